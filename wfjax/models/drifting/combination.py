"""Combine the forecasters of `blend` in a weighted geometric mean, for each coming period.

Let x[j] be the log of simple forecaster j's claims over the structural model's, whose own x is 0. Then

    log(combined / structural) = sum_j w[j] x[j]

The portfolio gives two sets of weights, from the forecasters' past errors near at hand and far ahead, and the lead
sets the mix of the two. Each weight is then multiplied by a Student t density of x[j], on the scale of the structural
model's own uncertainty: where a product's claims pin its curve down, a forecaster that ignores that counts for less.
How far the forecasters disagree adds to the variance.

Bates, J. M. and Granger, C. W. J. (1969). The combination of forecasts. Operational Research Quarterly 20, 451-468.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.drifting.simple import FORECASTERS
from wfjax.models.likelihood import Scalar

# Before any errors are seen the structural model, which is last, has a third of the weight. Fitting these weights to
# real fleets did worse on the fleet that was left out.
PRIOR_WEIGHTS = np.append(np.ones(len(FORECASTERS)), len(FORECASTERS) / 2) / (1.5 * len(FORECASTERS))
# The leads in months up to which the near weights hold, and from which the far ones do. Judgements, as is the next.
NEAR = 3.0
FAR = 15.0
DEGREES_OF_FREEDOM = 4.0
# Added to the density, whose peak is 1, since the structural model can be sure and wrong. Chosen on the real fleets.
LEAST_DENSITY = 0.3


class Combined(NamedTuple):
    log_ratios: Float[Array, " horizon"]  # to the structural model's claims
    disagreement: Float[Array, "horizon horizon"]  # the forecasters' weighted covariance, on the log scale


def combine(
    log_ratios: Float[Array, "forecaster horizon"],
    variances: Float[Array, " horizon"],
    near_and_far: Float[Array, "2 forecaster"],
    months: Scalar,
) -> Combined:
    """`log_ratios` are x, and `variances` are those of the structural model's log claims."""
    leads = np.arange(1, log_ratios.shape[1] + 1) * months
    farness = jnp.clip(jnp.log(leads / NEAR) / np.log(FAR / NEAR), 0, 1)
    weights = near_and_far.T @ jnp.stack([1 - farness, farness])
    weights = weights * (LEAST_DENSITY + student_density(log_ratios, variances))
    weights = weights / weights.sum(axis=0)

    mean = (weights * log_ratios).sum(axis=0)
    deviations = jnp.sqrt(weights + 1e-30) * (log_ratios - mean)
    return Combined(mean, deviations.T @ deviations)


def student_density(
    log_ratios: Float[Array, "*forecaster horizon"], variances: Float[Array, " horizon"]
) -> Float[Array, "*forecaster horizon"]:
    """Return how plausible each log ratio is, as a share of the density's peak."""
    squares = log_ratios**2 / (variances + 1e-9)
    return (1 + squares / DEGREES_OF_FREEDOM) ** (-(DEGREES_OF_FREEDOM + 1) / 2)
