"""Curves of the form H = G(z), with z = intercept + shape * log(age): the usual lifetime distributions."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.curves.base import Ages, Coordinates, Curve, boxed
from wfjax.models.history import AgeTotals
from wfjax.solvers.box import Starts
from wfjax.solvers.jets import Jet, elementwise_jet
from wfjax.solvers.logarithm import log1p

STEEPEST_SHAPE = 10.0


@jax.tree_util.register_static
@dataclass(frozen=True, repr=False)
class LogLinearCurve(Curve):
    name: str
    link: Callable[[Array], Array]
    rough_inverse: Callable[[Array], Array]  # only starting values use it
    flattest_shape: float
    stretch: float  # change of z for a unit change of log H, at usual claim rates
    parameters: tuple[str, ...] = ("scale", "shape")

    @property
    def deviations(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return (2.5 * self.stretch, 0.4 * self.stretch), (self.stretch, 0.3 * self.stretch)

    def cumulative(self, point: Coordinates, age: Ages) -> Float[Array, " age"]:
        return self.link(point[0] + point[1] * (np.log(age) if isinstance(age, np.ndarray) else jnp.log(age)))

    def cumulative_jet(self, point: Coordinates, age: Float[np.ndarray, " age"]) -> Jet:
        # Both coordinates act through z, so the link's two derivatives give all five.
        log_age = np.log(np.where(age > 0, age, 1))
        value, slope, bend = elementwise_jet(self.link, point[0] + point[1] * log_age)
        factors = log_age ** np.array([0, 0, 1, 0, 1, 2])[:, None] * (age > 0)
        return [row * factor for row, factor in zip((value, slope, slope, bend, bend, bend), factors, strict=True)]

    def natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        return jnp.stack([jnp.exp(-point[0] / point[1]), point[1]])

    def coordinates(self, natural: Float[Array, " parameter"]) -> Coordinates:
        return jnp.stack([-natural[1] * jnp.log(natural[0]), natural[1]])

    def starts(self, totals: AgeTotals) -> Starts:
        """Draw a line through two points of the probability plot: at a third of the claims, and near their end."""
        ends = np.maximum(totals.edges[1:], 0.5)
        ages = np.arange(len(ends))
        before = totals.claims @ (ages[:, None] < ages)
        reached = [before <= share * totals.claims.sum() for share in (0.3, 0.95)]
        hazard = totals.claims / jnp.maximum(totals.exposure, 1e-9)
        floor = 1e-3 / (totals.exposure.max() + 1)
        early, late = (self.rough_inverse(jnp.where(up_to, hazard, 0).sum() + floor) for up_to in reached)
        young, old = (jnp.log(jnp.where(up_to, ends, 0.5).max()) for up_to in reached)
        shape = jnp.clip((late - early + 0.005) / (old - young + 0.01), self.flattest_shape, 4)
        point = jnp.stack([late - shape * old, shape])
        return boxed(point, (-100, self.flattest_shape), (30, STEEPEST_SHAPE))

    def __repr__(self) -> str:
        return f"<{self.name} curve>"


def _weibull(z: Array) -> Array:
    return jnp.exp(z)


def _weibull_inverse(cumulative: Array) -> Array:
    return jnp.log(cumulative)


def _inverse_weibull(z: Array) -> Array:
    # -log(1 - exp(-u)), in a form that is accurate at both ends. The limits keep derivatives finite.
    limit = 0.28 * -np.log(jnp.finfo(z.dtype).tiny)
    return log1p(1 / jnp.expm1(jnp.exp(-jnp.clip(z, -np.log(limit), limit))))


def _lognormal(z: Array) -> Array:
    # The tail probability underflows past the limit, where its leading terms take over.
    limit = 20.0 if z.dtype == jnp.float64 else 7.0
    tail = 0.5 * jax.lax.erfc(jnp.minimum(jnp.where(z < 0, -z, z), limit) * 0.5**0.5)
    far = jnp.maximum(z, limit)
    odds = jnp.where(z < 0, tail, 1 - tail) / jnp.where(z < 0, 1 - tail, tail * limit / far)
    return log1p(odds) + (far**2 - limit**2) / 2


def _loglogistic(z: Array) -> Array:
    return log1p(jnp.exp(jnp.minimum(z, 30))) + jnp.maximum(z - 30, 0)


def _log_odds(cumulative: Array) -> Array:
    return cumulative + jnp.log(-jnp.expm1(-cumulative))


def _inverse_weibull_inverse(cumulative: Array) -> Array:
    return -jnp.log(log1p(1 / jnp.expm1(jnp.minimum(cumulative, 30))))


def _lognormal_inverse(cumulative: Array) -> Array:
    odds = _log_odds(cumulative)
    return odds / jnp.sqrt(2.55 + 0.5 * jnp.abs(odds))


weibull = LogLinearCurve("weibull", _weibull, _weibull_inverse, 0.05, 1.0)
inverse_weibull = LogLinearCurve("inverse-weibull", _inverse_weibull, _inverse_weibull_inverse, 0.02, 0.3)
lognormal = LogLinearCurve("lognormal", _lognormal, _lognormal_inverse, 0.02, 0.45)
loglogistic = LogLinearCurve("loglogistic", _loglogistic, _log_odds, 0.05, 1.0)
