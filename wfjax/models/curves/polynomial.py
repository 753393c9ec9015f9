"""A constant intensity, and one that rises in a straight line."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from wfjax.models.curves.base import Ages, Coordinates, Curve, boxed, mean_rate
from wfjax.models.history import AgeTotals
from wfjax.solvers.box import Starts

LOG_RATES = (-40.0, 25.0)
PIVOT_AGE = 12.0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Constant(Curve):
    """H = rate * age."""

    name: str = "constant"
    parameters: tuple[str, ...] = ("rate",)

    def cumulative(self, point: Coordinates, age: Ages) -> Float[Array, " age"]:
        return jnp.exp(point[0]) * age

    def natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        return jnp.exp(point)

    def coordinates(self, natural: Float[Array, " parameter"]) -> Coordinates:
        return jnp.log(natural)

    def starts(self, totals: AgeTotals) -> Starts:
        return boxed(jnp.log(mean_rate(totals)), *LOG_RATES)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Linear(Curve):
    """H = rate * age + slope * age^2 / 2. The slope is never negative, or the intensity would turn negative too.

    The coordinates are the log of the mean rate up to a pivot age, and the slope's share of it.
    """

    name: str = "linear"
    parameters: tuple[str, ...] = ("rate", "slope")

    @property
    def deviations(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return (2.5, 0.4), (1.0, 0.25)

    def cumulative(self, point: Coordinates, age: Ages) -> Float[Array, " age"]:
        return jnp.exp(point[0]) * ((1 - point[1]) * age + point[1] * (age**2 / PIVOT_AGE))

    def natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        return jnp.exp(point[0]) * jnp.stack([1 - point[1], 2 * point[1] / PIVOT_AGE])

    def coordinates(self, natural: Float[Array, " parameter"]) -> Coordinates:
        rise = natural[1] * PIVOT_AGE / 2
        return jnp.stack([jnp.log(natural[0] + rise), rise / (natural[0] + rise)])

    def starts(self, totals: AgeTotals) -> Starts:
        return boxed(jnp.stack([jnp.log(mean_rate(totals)), 0.3]), (LOG_RATES[0], 0), (LOG_RATES[1], 1))


constant = Constant()
linear = Linear()
