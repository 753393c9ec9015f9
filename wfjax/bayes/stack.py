"""`stack`, which `auto` fits with `bayes=True`: a sampled posterior as one more forecaster beside the default's.

In each coming period, let x be the log of the posterior's mean claims over the default's, and s the standard deviation
of the default's log claims beyond count noise, or 0.2 if that is less. The two are combined as
`models/drifting/combination.py` combines forecasters:

    log(stacked mean / default's mean) = w x,    w / (1 - w) = W / (1 - W) * (1 + x^2 / (4 s^2))^(-5/2)

The posterior has its full weight W where the two agree, and loses it as they part. So w x is at most about s / 6, and
the stack stays within 3.3% of the default, even where the posterior takes a recall for a new level, or runs away at
long range. The relative spread is the default's, with its clumps, its spikes and its calibration.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.bayes.prediction import Draws, Posterior
from wfjax.models.drifting.combination import student_density
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.prediction import Future, Prediction, by_cohort

ByLead = Float[Array, " horizon"]

# W, and the largest s. Both were chosen with the cars, complaints, drives and nodes of docs/accuracy.md in view. With
# no limit on s, the posterior added 11% to the nodes' error at long range.
POSTERIOR_WEIGHT = 0.25
LARGEST_DEVIATION = 0.2


class StackFit(NamedTuple):
    default: Any  # the default model's fit
    draws: Draws
    weight: Scalar  # W, or 0 if the chains cannot be trusted


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stack:
    default: Any  # `Blend`, or the `Dynamic` that `auto` chose
    posterior: Posterior

    lanes: ClassVar[int] = 1

    def predict(self, fitted: StackFit, history: History, future: Future) -> Prediction:
        mean, covariance, shared = self.default.predict(fitted.default, history, future)
        chance, factor, clump_size = self.open_spike(fitted)
        systematic = covariance - clump_size * jnp.diag(mean)
        # An open spike's two scenarios are no reason to listen to the posterior, which knows only one.
        scenarios = (1 + chance * (factor**2 - 1)) / (1 + chance * (factor - 1)) ** 2
        variances = jnp.log1p(jnp.maximum(jnp.diag(systematic), 0) / (mean**2 + 1e-30)) - jnp.log(scenarios)

        sampled = self.posterior.paths(fitted.draws, history, future)[0].mean(axis=0)
        stacked = stacked_means(mean, sampled, variances, fitted.weight)
        if not history.repairable:
            units = by_cohort(future).max(axis=0).sum()
            stacked = jnp.clip(units - (stacked.cumsum() - stacked), 0, stacked)
        ratios = (stacked + 1e-30) / (mean + 1e-30)
        covariance = jnp.outer(ratios, ratios) * systematic + clump_size * jnp.diag(stacked)
        return Prediction(stacked, covariance, ratios * shared)

    def open_spike(self, fitted: StackFit) -> tuple[Any, Any, Any]:
        if hasattr(self.default, "open_spike"):
            return self.default.open_spike(fitted.default)
        ones = np.ones(np.shape(fitted.weight), np.float32)
        return 0 * ones, ones, ones

    def fitted_claims(self, fitted: StackFit, history: History) -> Float[Array, "period age"]:
        return self.default.fitted_claims(fitted.default, history)


def stacked_means(default: ByLead, sampled: ByLead, variances: ByLead, weight: Scalar) -> ByLead:
    """`variances` are s^2 before its limit, and `weight` is W. A sampled mean that is not finite has no weight."""
    log_ratios = jnp.log(sampled + 1e-30) - jnp.log(default + 1e-30)
    log_ratios = jnp.where(jnp.isfinite(log_ratios), log_ratios, 0)
    say = weight * student_density(log_ratios, jnp.clip(variances, 0, LARGEST_DEVIATION**2))
    return default * jnp.exp(say / (say + 1 - weight) * log_ratios)
