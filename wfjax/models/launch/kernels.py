"""Reshape a normal prior into a mixture with one kernel on each reference, of the same mean and covariance.

Products come in clusters and with long tails. Under the mixture, the references that best explain a product's first
claims say most about its later ones. The kernels shrink toward the mean, to keep the covariance.

This is the kernel density estimate with shrinkage of West, M. (1993), Approximating posterior distributions by
mixtures, Journal of the Royal Statistical Society B 55, 409-422. Write the normal prior as x = mean + scale z + e, with
z standard normal. The mixture puts z on the references' places instead, so it reweights the normal posterior by

    weight[j] * p(z = place[j] | claims) / p(z = place[j])
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.likelihood import Scalar
from wfjax.models.prior import Normal, row_variances
from wfjax.solvers.small_linalg import invert


class Kernels(NamedTuple):
    """Kernel j lies at `scale @ places[j]` from the prior's mean, in its first coordinates."""

    places: Float[Array | np.ndarray, "... kernel own"]  # of mean 0 and unit covariance
    weights: Float[Array | np.ndarray, "... kernel"]  # 0 for padding
    scale: Float[Array | np.ndarray, "... own own"]


def no_kernels(size: int, count: int = 1) -> Kernels:
    """Kernels that all lie at the centre leave the prior normal."""
    return Kernels(np.zeros((count, size)), np.ones(count), np.zeros((size, size)))


def under_kernels(prior: Normal, posterior: Normal, kernels: Kernels) -> tuple[Normal, Scalar]:
    """Return the posterior's moments under the mixture, and what that adds to the log probability of the data.

    Both are exact if the likelihood that led from `prior` to `posterior` is normal.
    """
    places, weights, scale = map(jnp.asarray, kernels)
    identity = jnp.eye(len(scale), dtype=scale.dtype)
    # The normal prior is the mixture whose places are standard normal. This is their posterior under it.
    loading = invert(jnp.asarray(prior.covariance))[:, : len(scale)] @ scale
    centre = (posterior.mean - prior.mean) @ loading
    across = posterior.covariance @ loading
    place_covariance = identity - scale.T @ loading[: len(scale)] + loading.T @ across
    precision = invert(place_covariance)

    apart = places - centre
    gains = ((places**2).sum(axis=1) - row_variances(apart, precision) - log_determinant(place_covariance)) / 2
    scores = gains + jnp.log(weights / weights.sum())
    chances = jax.nn.softmax(scores)
    regression = across @ precision
    moved = chances @ apart
    between = (apart.T * chances) @ apart - jnp.outer(moved, moved)
    covariance = posterior.covariance + regression @ (between - place_covariance) @ regression.T
    return Normal(posterior.mean + regression @ moved, covariance), jax.nn.logsumexp(scores)


def log_determinant(matrix: Float[Array | np.ndarray, "n n"]) -> Scalar:
    """Eliminate row by row, since LAPACK cannot run in lanes. The matrix must be positive definite."""

    def eliminate(rest: Array, place: Array) -> tuple[Array, Scalar]:
        row = rest[place]
        return rest - jnp.outer(row, row / row[place]), row[place]

    return jnp.log(jax.lax.scan(eliminate, jnp.asarray(matrix), jnp.arange(len(matrix)))[1]).sum()
