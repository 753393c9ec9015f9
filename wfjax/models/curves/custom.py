"""A user's own JAX function as a curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.errors import InputError
from wfjax.models.curves.base import Ages, Coordinates, Curve, boxed
from wfjax.models.history import AgeTotals
from wfjax.solvers.box import Starts

DEFAULT_RANGE = 1e8


@jax.tree_util.register_static
@dataclass(frozen=True)
class CustomCurve(Curve):
    name: str
    function: Callable[..., Array]
    parameters: tuple[str, ...]
    start: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def cumulative(self, point: Coordinates, age: Ages) -> Float[Array, " age"]:
        return self.function(jnp.asarray(age), **dict(zip(self.parameters, self.natural(point), strict=True)))

    def natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        return jnp.stack([jnp.exp(x) if low > 0 else x for x, low in zip(point, self.lower, strict=True)])

    def coordinates(self, natural: Float[Array, " parameter"]) -> Coordinates:
        return jnp.stack([jnp.log(x) if low > 0 else x for x, low in zip(natural, self.lower, strict=True)])

    def starts(self, totals: AgeTotals) -> Starts:
        given = (self.start, self.lower, self.upper)
        return boxed(*(self.coordinates(jnp.asarray(values, totals.claims.dtype)) for values in given))


def custom_curve(
    function: Callable[..., Array],
    start: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Curve:
    """Make a curve of `function(age, **parameters)`, the cumulative intensity at positive ages.

    `start` names the parameters and gives a typical value of each. One without `bounds` is taken as positive.
    """
    bounds = dict(bounds or {})
    if not start or set(bounds) - set(start):
        raise InputError("curve: `start` must name every parameter, those in `bounds` too")
    for name, value in start.items():
        if name not in bounds and value <= 0:
            raise InputError(f"curve: {name} starts at {value}, so it needs bounds")
        low, high = bounds.setdefault(name, (value / DEFAULT_RANGE, value * DEFAULT_RANGE))
        if not low <= value <= high:
            raise InputError(f"curve: {name} starts at {value}, outside its bounds of {low} to {high}")
    with jax.ensure_compile_time_eval():
        probe = np.asarray(function(jnp.array([0.5, 1.0, 2.0, 6.0]), **start))
    if probe.shape != (4,) or not (np.diff(probe, prepend=0) >= 0).all() or not 0 < probe[-1] < np.inf:
        raise InputError("curve: at `start`, the function must give a finite cumulative intensity that rises with age")
    lower, upper = (tuple(float(bounds[name][side]) for name in start) for side in (0, 1))
    name = getattr(function, "__name__", "custom").replace("<lambda>", "custom")
    return CustomCurve(name, function, tuple(start), tuple(map(float, start.values())), lower, upper)
