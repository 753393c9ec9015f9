"""What a curve is: a cumulative intensity, its parameters, and where to start looking for them."""

from abc import ABC, abstractmethod

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from wfjax.models.history import AgeTotals
from wfjax.models.prior import Block
from wfjax.solvers.box import Starts
from wfjax.solvers.jets import Jet, jet

# Solvers work in coordinates of each curve's choosing, in which its likelihood is close to quadratic.
Coordinates = Float[Array, " coordinate"]
Ages = Float[Array | np.ndarray, " age"]
TYPICAL_RATE = 0.003  # claims per unit and month


class Curve(ABC):
    """Expected claims per unit up to an age, in periods. Call it as `curve(age, scale=..., shape=...)`."""

    name: str
    parameters: tuple[str, ...]

    def __call__(self, age: ArrayLike, **parameters: ArrayLike) -> Array:
        if set(parameters) != set(self.parameters):
            raise TypeError(f"the {self.name} curve takes {', '.join(self.parameters)}")
        natural = jnp.stack([jnp.asarray(parameters[name], float) for name in self.parameters])
        age = jnp.asarray(age, float)
        return jnp.where(age > 0, self.cumulative(self.coordinates(natural), jnp.where(age > 0, age, 1)), 0)

    @property
    def size(self) -> int:
        return len(self.parameters)

    def rates(self, point: Coordinates, edges: Float[np.ndarray, " age+1"]) -> Float[Array, " age"]:
        """Return each cell's increase of the cumulative intensity. It is never quite 0, so its log is safe."""
        cumulative = self.cumulative(point, np.where(edges > 0, edges, 1)) * (edges > 0)
        return jnp.maximum(cumulative[1:] - cumulative[:-1], smallest_rate(point))

    def cumulative_jet(self, point: Coordinates, age: Float[np.ndarray, " age"]) -> Jet:
        """Return the cumulative intensity with its first and second derivatives, and 0 at age 0."""
        return jet(lambda x: self.cumulative(x, np.where(age > 0, age, 1)) * (age > 0), point)

    def prior_block(self, months: float) -> Block:
        """Return a weak prior of the coordinates: about the start for typical data, with periods of `months`."""
        with jax.enable_x64():
            units = np.full(12, 1000.0)
            typical = self.starts(AgeTotals(units, units * TYPICAL_RATE * months)).params  # type: ignore[arg-type]
        between_portfolios, between_products = self.deviations
        return Block(tuple(np.median(typical, axis=0).tolist()), between_portfolios, between_products)

    @property
    def deviations(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Guess how the coordinates vary between portfolios, and between the products of one."""
        return (2.5,) * self.size, (1.0,) * self.size

    @abstractmethod
    def cumulative(self, point: Coordinates, age: Ages) -> Float[Array, " age"]:
        """Return the cumulative intensity at positive ages."""

    @abstractmethod
    def natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        """Return the values of `parameters`."""

    @abstractmethod
    def coordinates(self, natural: Float[Array, " parameter"]) -> Coordinates:
        """Invert `natural`."""

    @abstractmethod
    def starts(self, totals: AgeTotals) -> Starts:
        """Return starting points from the data, and their bounds."""


def smallest_rate(like: Array) -> float:
    return float(jnp.finfo(like.dtype).tiny) ** 0.3


def boxed(points: Float[Array, "... coordinate"], lower: object, upper: object) -> Starts:
    points = jnp.atleast_2d(points)
    low, high = (jnp.broadcast_to(jnp.asarray(bound, points.dtype), points.shape) for bound in (lower, upper))
    return Starts(jnp.clip(points, low, high), low, high)


def mean_rate(totals: AgeTotals) -> Float[Array, ""]:
    """Return claims per unit and period, kept above 0."""
    return (totals.claims.sum() + 1e-3) / ((totals.exposure * np.diff(totals.edges)).sum() + 1e-9)
