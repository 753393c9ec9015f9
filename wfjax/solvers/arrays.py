"""A user's numbers as the arrays of a public pure function. Shapes are always checked, and values unless traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.errors import InputError
from wfjax.settings import Count, Number


def float_array(value: Any, name: str, shape: tuple[int | None, ...] | None = None, dtype: Any = None) -> Array:
    """Return a number, a list or an array as floats. In a `shape`, None stands for any length.

    Floats keep their precision, unless `dtype` is given: `float` is the precision that the caller has set.
    """
    try:
        # The copy keeps JAX from remembering a NumPy array in another precision.
        array = jnp.asarray(value if isinstance(value, jax.Array | list | tuple) else np.array(value))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: this is not an array of numbers") from error
    if shape == () and array.shape == (1,):
        array = array[0]
    if shape is not None and not _fits(array.shape, shape):
        wanted = f"shape {str(shape).replace('None', 'n')}" if shape else "one number"
        raise InputError(f"{name}: give {wanted}, not an array of shape {array.shape}; jax.vmap takes several")
    return array.astype(dtype or jnp.result_type(array, float))


def _fits(shape: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    return len(shape) == len(wanted) and all(want in (None, have) for have, want in zip(shape, wanted, strict=True))


def one_number(value: Any, name: str, allowed: Number, *, or_infinite: bool = False) -> Float[Array, ""]:
    """Return one real setting. If it is traced, its range is for the caller to check."""
    number = float_array(value, name, (), float)
    if not isinstance(value, jax.core.Tracer) and not (or_infinite and value == np.inf):
        allowed.check(value, name)
    return number


def one_count(value: Any, name: str, allowed: Count) -> Int[Array, ""]:
    """Return one whole number that sets no shape, and so may be traced."""
    count = float_array(value, name, (), float)
    if not isinstance(value, jax.core.Tracer):
        allowed.check(value, name)
    elif not jnp.issubdtype(jnp.result_type(value), jnp.integer):
        raise InputError(f"{name}: it is a whole number, so give it as an integer")
    return count.astype(int)
