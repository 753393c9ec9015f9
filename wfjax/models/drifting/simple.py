"""The simple forecasters of `blend`: a curve by age times a discounted level, as in a well-kept spreadsheet.

With y[t] claims where the curve expects e[t], and weights w[t] that halve with each half-life into the past,

    level = (sum w y + 1) / (sum w e + 1 / the level of all periods)

Periods before the last step in the level have no weight. None of the curves follows a trend beyond the ages seen:

    flat      the same rate at every age, so that this is the run rate
    held      the product's age profile, kept at its last rate beyond its oldest age
    fading    the same, but falling slowly from there, as early failures die away
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.models.drifting.cohort_effects import Cells
from wfjax.models.drifting.gamma_filter import ByPeriod
from wfjax.models.likelihood import Scalar


class Forecaster(NamedTuple):
    curve: int  # its place in the result of `simple_curves`
    half_life: float  # months


# Each curve has a short memory and a long one. Chosen on the real fleets of docs/accuracy.md, where other half-lives,
# kernel-smoothed curves and the portfolio's curve did no better.
FLAT, HELD, FADING = range(3)
FORECASTERS = (
    Forecaster(FLAT, 1.5),
    Forecaster(FLAT, 12),
    Forecaster(HELD, 1.5),
    Forecaster(HELD, 48),
    Forecaster(FADING, 1.5),
    Forecaster(FADING, 12),
)
CURVES = tuple(each.curve for each in FORECASTERS)
HALF_LIVES = np.array([each.half_life for each in FORECASTERS])
# The fading rate goes as age to the power of minus this, like a Weibull of shape 0.7. A judgement.
FADE = 0.3


def simple_curves(
    log_rates: Float[Array, " any_age"], aging: Float[Array, " any_age"], oldest: Int[Array, ""]
) -> Float[Array, "forecaster any_age"]:
    """Return each forecaster's rates, up to a factor. `aging` is how far the log age lies beyond that of `oldest`."""
    held = jnp.where(np.arange(len(log_rates)) > oldest, log_rates[oldest], log_rates)
    return jnp.exp(jnp.stack([jnp.zeros_like(held), held, held - FADE * aging]))[np.array(CURVES)]


def simple_levels(
    curves: Float[Array, "forecaster age"], time: Cells, claims: ByPeriod, current: ByPeriod, months: Scalar
) -> Float[Array, " forecaster"]:
    """`time` has the seasons and the cohorts' factors in it. `current` is 1 since the last step, and 0 before."""
    expected = curves @ time.T
    overall = (claims.sum() + 0.5) / jnp.maximum(expected.sum(axis=1), 1e-12)
    weights = current * 0.5 ** (np.arange(len(claims))[::-1] * months / HALF_LIVES[:, None])
    return (weights @ claims + 1) / ((weights * expected).sum(axis=1) + 1 / overall)
