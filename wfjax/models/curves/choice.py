"""Several curves behind one compiled program."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.models.curves.base import Ages, Coordinates, Curve
from wfjax.models.history import AgeTotals
from wfjax.solvers.box import Starts
from wfjax.solvers.jets import Jet


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CurveChoice(Curve):
    """The curve at `index`, which may be traced. Each has one start, and one or two parameters padded to two."""

    curves: tuple[Curve, ...] = field(metadata={"static": True})
    index: Int[Array | np.ndarray, ""]
    # True if the index will be mapped. JAX cannot transpose a switch that is mapped after it is differentiated.
    mapped: bool = field(default=False, metadata={"static": True})

    name = "choice"
    parameters = ("first", "second")

    def _chosen(self, function: Callable[[Curve], Any]) -> Any:
        switch = partial(jax.lax.switch, branches=[partial(function, curve) for curve in self.curves])
        if not self.mapped:
            return switch(self.index)
        return jax.tree.map(lambda leaf: leaf[0], jax.vmap(switch)(self.index[None]))

    def cumulative(self, point: Coordinates, age: Ages) -> Float[Array, "*age"]:
        return self._chosen(lambda curve: curve.cumulative(point[: curve.size], age))

    def cumulative_jet(self, point: Coordinates, age: Float[np.ndarray, " age"]) -> Jet:
        def padded_jet(curve: Curve) -> Jet:
            rows = curve.cumulative_jet(point[: curve.size], age)
            zeros = jnp.zeros_like(rows[0])
            return rows if curve.size == 2 else [rows[0], rows[1], zeros, rows[2], zeros, zeros]

        return self._chosen(padded_jet)

    def natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        return self._chosen(lambda curve: _padded(curve.natural(point[: curve.size])))

    def coordinates(self, natural: Float[Array, " parameter"]) -> Coordinates:
        return self._chosen(lambda curve: _padded(curve.coordinates(natural[: curve.size])))

    def starts(self, totals: AgeTotals) -> Starts:
        return self._chosen(lambda curve: jax.tree.map(_padded, curve.starts(totals)))


def _padded(values: Float[Array, "... n"]) -> Float[Array, "... 2"]:
    if values.shape[-1] > 2:
        raise TypeError("a choice of curves takes only those with one or two parameters")
    return values if values.shape[-1] == 2 else jnp.concatenate([values, jnp.zeros_like(values)], axis=-1)
