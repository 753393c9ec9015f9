"""A user's numbers as the arrays of a public pure function. Shapes are always checked, and values unless traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.errors import InputError
from wfjax.settings import Count, Number


def float_array(value: Any, name: str) -> Float[Array, "..."]:
    """Return a number, a list or an array as floats, in the precision that the caller has set."""
    try:
        return jnp.asarray(value if isinstance(value, jax.Array | list | tuple) else np.asarray(value), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: this is not an array of numbers") from error


def one_number(value: Any, name: str, allowed: Number, *, or_infinite: bool = False) -> Float[Array, ""]:
    """Return one real setting. If it is traced, its range is for the caller to check."""
    number = _scalar(value, name)
    if not isinstance(value, jax.core.Tracer) and not (or_infinite and value == np.inf):
        allowed.check(value, name)
    return number


def one_count(value: Any, name: str, allowed: Count) -> Int[Array, ""]:
    """Return one whole number that sets no shape, and so may be traced."""
    count = _scalar(value, name)
    if not isinstance(value, jax.core.Tracer):
        allowed.check(value, name)
    elif not jnp.issubdtype(jnp.result_type(value), jnp.integer):
        raise InputError(f"{name}: it is a whole number, so give it as an integer")
    return count.astype(int)


def _scalar(value: Any, name: str) -> Float[Array, ""]:
    array = float_array(value, name)
    if array.ndim:
        raise InputError(f"{name}: give one number, not an array of shape {array.shape}; jax.vmap takes several")
    return array
