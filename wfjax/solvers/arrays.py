"""The check of a public pure function's array arguments. It reads only shapes, so it works under `jit`."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from wfjax.errors import InputError


def float_array(value: Any, name: str, shape: tuple[int | None, ...], dtype: Any = None) -> Array:
    """Return an argument as floats, if it has this shape. None stands for any length."""
    array = jnp.asarray(value)
    lengths = zip(array.shape, shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (None, length) for length, wanted in lengths):
        wanted = f"shape {str(shape).replace('None', 'n')}" if shape else "one number"
        raise InputError(f"{name}: expected {wanted}, but it has shape {array.shape}; use jax.vmap for several")
    return array.astype(dtype or jnp.result_type(array, float))
