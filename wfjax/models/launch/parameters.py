"""A curve's parameters as users know them."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from wfjax.models.curves.base import Coordinates, Curve

Parameters = Float[Array, " parameter"]


def natural_parameters(
    curve: Curve, point: Coordinates, covariance: Float[Array, "coordinate coordinate"]
) -> tuple[Parameters, Parameters]:
    """Return the parameters at `point`, and their standard errors to first order."""
    slopes = jax.jacfwd(curve.natural)(point)
    return curve.natural(point), jnp.sqrt(((slopes @ covariance) * slopes).sum(axis=1))
