"""Weights that favour recent periods."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def recency_weights(period_numbers: Float[Array, " period"], theta: ArrayLike) -> Float[Array, " period"]:
    """Return Akbarov and Wu's weights: proportional to `1 - (1 - theta)^t`, and summing to 1.

    Periods are numbered from 1, and one numbered 0 gets no weight. `theta = 1` weights all alike.
    """
    fading = jnp.asarray(theta) < 1
    faded = -jnp.expm1(period_numbers * jnp.log1p(-jnp.where(fading, theta, 0.5)))
    weights = jnp.where(fading, faded, period_numbers > 0)
    return weights / jnp.maximum(weights.sum(), jnp.finfo(weights.dtype).tiny)
