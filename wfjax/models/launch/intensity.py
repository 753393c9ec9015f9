"""The likelihood of `launch`: a curve times smooth departures from it, by age and by date.

    log rate[t, k] = log r[k] + departures[k] + level[t] + season[t]

r is the curve's rate. The departures are the first cell and the ramps of `drifting/profile.py`. The level is a random
walk back from 0 at the present, drawn straight between a few dates. Each period also has its own gamma factor, so its
total is negative binomial and its split between ages multinomial.

The coordinates are the curve's, the departures by age, the level's past steps, and a yearly cosine and sine.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.curves.base import Coordinates, Curve, smallest_rate
from wfjax.models.drifting import profile
from wfjax.models.drifting.clock import Clock
from wfjax.models.history import History, age_edges
from wfjax.models.likelihood import Scalar, log_mixing_integral, unit_time
from wfjax.models.prior import Block, tied_block
from wfjax.solvers.newton import Quadratic

Edges = Float[np.ndarray, " edge"]
Point = Float[Array, " coefficient"]
Matrix = Float[Array, "coefficient coefficient"]

# Months before the last known period, and guesses at the monthly step, which the references correct.
DRIFT_KNOTS = np.array([0, 3, 6, 12, 24, 48, 96])
DATE_BLOCKS = (tied_block(len(DRIFT_KNOTS) - 1, 0.008, 0.025), tied_block(2, 0.05, 0.05))
BY_DATE = sum(len(block.mean) for block in DATE_BLOCKS)
# The latest stretch of drift. Its variance is the random walk's in a month.
LATEST_DRIFT = -BY_DATE


class Periods(NamedTuple):
    """Each period's expected claims, and the Jacobian of their logarithm."""

    expected: Float[Array, " period"]
    jacobian: Float[Array, "period coefficient"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Intensity:
    curve: Curve
    clock: Clock

    @property
    def blocks(self) -> tuple[Block, ...]:
        return prior_blocks(self.curve, float(self.clock.months))

    def by_age(self, point: Point, edges: Edges) -> tuple[Float[Array, " edge-1"], Float[Array, "edge-1 aged"]]:
        """Return the log rates at today's level, and their Jacobian in the coordinates that act by age."""
        size = self.curve.size
        departures = profile.age_basis(edges, self.clock.months)[:, len(profile.BLOCKS[0].mean) :]
        jacobian, log_rates = jax.jacfwd(lambda x: (self._log_curve(x, edges),) * 2, has_aux=True)(point[:size])
        return log_rates + departures @ point[size:-BY_DATE], jnp.concatenate([jacobian, departures], axis=1)

    def by_date(self, steps: np.ndarray) -> Float[Array, "step dated"]:
        """Return the Jacobian of the log level, `steps` periods after the last known one."""
        lengths = np.diff(DRIFT_KNOTS)
        passed = jnp.clip(-steps[:, None] * self.clock.months - DRIFT_KNOTS[:-1], 0, lengths)
        return jnp.concatenate([passed / np.sqrt(lengths), self.clock.waves(steps, 1)], axis=1)

    def over_dates(self, point: Point, history: History, ages: int) -> tuple[Array, Float[Array, "age coefficient"]]:
        """Return log rates and their Jacobian, averaged over the past dates at which units were of each age."""
        log_rates, aged = self.by_age(point, age_edges(ages, history.timing))
        exposure = jnp.pad(history.exposure, ((0, 0), (0, ages - len(history.exposure))))
        units = jnp.maximum(exposure.sum(axis=0), smallest_rate(point))
        dated = exposure.T @ self.by_date(history.past_steps) / units[:, None]
        return log_rates + dated @ point[-BY_DATE:], jnp.concatenate([aged, dated], axis=1)

    def hessians(self, point: Point, edges: Edges) -> Float[Array, "edge-1 own own"]:
        """Return the second derivatives of the log rates, which only the curve's own coordinates have."""
        return jax.jacfwd(jax.jacfwd(self._log_curve))(point[: self.curve.size], edges)

    def past_rates(self, point: Point, history: History) -> Float[Array, "period age"]:
        levels = self.by_date(history.past_steps) @ point[-BY_DATE:]
        return jnp.outer(jnp.exp(levels), jnp.exp(self.by_age(point, history.edges)[0]))

    def loss(self, point: Point, history: History, shock: Scalar) -> tuple[Quadratic, Periods]:
        """Return the negative log-likelihood, when each period also has a gamma factor of variance `shock`."""
        log_rates, aged = self.by_age(point, history.edges)
        dated = self.by_date(history.past_steps)
        time = hazard_time(history)
        rates = jnp.exp(log_rates)
        levels = jnp.exp(dated @ point[-BY_DATE:])
        claims = history.claims.sum(axis=1)
        by_age = history.claims.sum(axis=0)

        sums = time @ rates
        average = time @ (rates[:, None] * aged) / jnp.maximum(sums, smallest_rate(point))[:, None]
        expected = levels * sums
        jacobian = jnp.concatenate([average, dated], axis=1)
        factors = (1 + shock * claims) / (1 + shock * expected)
        value = by_age @ log_rates + claims @ jnp.log(levels) + log_mixing_integral(1 / shock, claims, expected).sum()
        score = jnp.concatenate([by_age @ aged, claims @ dated]) - (factors * expected) @ jacobian

        # The split of a period's claims between ages is free of its factor. The total is not.
        split = (aged.T * ((factors * levels) @ time * rates)) @ aged - (average.T * factors * expected) @ average
        totals = (jacobian.T * factors * expected / (1 + shock * expected)) @ jacobian
        return Quadratic(-value, -score, jnp.pad(split, (0, BY_DATE)) + totals), Periods(expected, jacobian)

    def _log_curve(self, point: Coordinates, edges: Edges) -> Float[Array, " edge-1"]:
        return jnp.log(self.curve.rates(point, edges))


def prior_blocks(curve: Curve, months: float) -> tuple[Block, ...]:
    """Return the weak prior of the coordinates, for periods of `months`."""
    return (curve.prior_block(months), *profile.BLOCKS[1:], *DATE_BLOCKS)


def hazard_time(history: History) -> Float[Array, "period age"]:
    return unit_time(history.exposure, history.claims, history.repairable)
