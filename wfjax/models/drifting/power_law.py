"""The structural model's special case in which a product follows a plain power law, with no bend, ramps or seasons.

Its first cell keeps a rate of its own. The case sets some coefficients to 0, so its Bayes factor is the Savage-Dickey
density ratio:

    p(data | plain) / p(data | full) = posterior density of those coefficients at 0 / their prior density at 0

Dickey, J. M. (1971). The weighted likelihood ratio, linear hypotheses on normal location parameters. Annals of
Mathematical Statistics 42, 204-223.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from wfjax.models.drifting.profile import BEND, MAIN
from wfjax.models.likelihood import Scalar
from wfjax.models.prior import Normal


def plain_power_law(prior: Normal, posterior: Normal) -> tuple[Normal, Scalar]:
    """Return the posterior in that case, and its log Bayes factor."""
    both = jax.tree.map(lambda *pair: jnp.stack(pair), prior, posterior)
    conditioned, log_densities = jax.vmap(_given_zeros)(both)
    return Normal(conditioned.mean[1], conditioned.covariance[1]), log_densities[1] - log_densities[0]


def _given_zeros(normal: Normal) -> tuple[Normal, Scalar]:
    """Condition on each departure being zero, and return the log density of that, up to a constant."""

    def condition(state: Normal, place: Array) -> tuple[Normal, Scalar]:
        row = state.covariance[place]
        value = state.mean[place]
        gain = row / row[place]
        after = Normal(state.mean - gain * value, state.covariance - jnp.outer(gain, row))
        return after, -(value**2 / row[place] + jnp.log(row[place])) / 2

    conditioned, log_densities = jax.lax.scan(condition, normal, jnp.array([BEND, *range(MAIN, len(normal.mean))]))
    return conditioned, log_densities.sum()
