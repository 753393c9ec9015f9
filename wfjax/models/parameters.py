"""From a solver's coordinates to the parameters that users know, with their standard errors."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from wfjax.models.prior import row_variances

Parameters = Float[Array, " parameter"]
# The columns with which fits.csv starts.
LABELS = ("product", "model", "curve", "status")


def delta_method(
    natural: Callable[[Array], Parameters],
    point: Float[Array, " coordinate"],
    covariance: Float[ArrayLike, "coordinate coordinate"],
) -> tuple[Parameters, Parameters]:
    """Return `natural(point)`, and its standard errors to first order: the roots of the diagonal of `J C J'`."""
    jacobian = jax.jacfwd(natural)(point)
    variances = row_variances(jacobian, covariance)
    # The root has no derivative at 0, where a parameter is held fixed.
    fixed = variances == 0
    return natural(point), jnp.where(fixed, 0, jnp.sqrt(jnp.where(fixed, 1, variances)))


def parameter_columns(
    names: Sequence[str],
    values: Float[Array | np.ndarray, "*product parameter"],
    errors: Float[Array | np.ndarray, "*product parameter"],
    **others: Any,
) -> dict[str, Any]:
    """Return columns of fits.csv: each parameter with its standard error, and then `others`.

    The curve's parameters come first in `names`. A user may have given one the name of another column, and it is then
    set apart by a prefix.
    """
    columns = {}
    for place, name in enumerate(names):
        is_taken = name in (*LABELS, *names[place + 1 :], *others)
        column = f"curve_{name}" if is_taken else name
        columns[column] = values[..., place]
        columns[f"{column}_se"] = errors[..., place]
    return columns | others
