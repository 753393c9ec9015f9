"""Constrained maximum likelihood: an NHPP whose coming claim rates stay within bounds.

A product has been seen at T ages, with n[k] units at risk and d[k] claims. r[k] is the increase of the curve's
cumulative intensity over age cell k. For the next K ages, the bounds come from older products:

    maximise     sum over k <= T of (d[k] log(n[k] r[k]) - n[k] r[k] - log d[k]!)       (the log of Eq. 3)
    subject to   lower[k] <= r[k] <= upper[k], for k = T + 1, ..., T + K                (Eq. 4)

Source: Wu and Akbarov (2012), "Forecasting warranty claims for recently launched products", Reliability Engineering and
System Safety 106, 160-164.

Departures: the paper has one cohort of repairable units, and here the likelihood is that of `wfjax.models.likelihood`.
It names no solver. Ours is an augmented Lagrangian, on the logs of the constraints. It gives no intervals. Ours rest on
the Fisher information, sum n r' r'^T / r with r' the gradient of r, so the bounds play no part in their covariance.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from wfjax.models.curves.base import Coordinates, Curve
from wfjax.models.history import AgeTotals, History, age_edges
from wfjax.models.likelihood import Scalar, period_constants, unit_time
from wfjax.models.parameters import delta_method
from wfjax.models.poisson.objective import nhpp_loss
from wfjax.models.poisson.process import PoissonFit, PoissonProcess
from wfjax.models.prediction import Future, Prediction
from wfjax.solvers.box import Starts, best_place
from wfjax.solvers.constrained import ConstrainedSolution, minimize_constrained
from wfjax.solvers.small_linalg import invert_free


class RateBounds(NamedTuple):
    """Limits of the claims per unit in each age cell. A lower one of 0 and an infinite upper one are no limits."""

    lower: Float[Array | np.ndarray, "... age"]
    upper: Float[Array | np.ndarray, "... age"]


class BoundedFit(NamedTuple):
    """A constrained estimate. `feasible` is false if the solver found no curve within the bounds."""

    process: PoissonFit
    feasible: Bool[Array, ""]
    held: Bool[Array, ""]  # true if a bound keeps the curve from the plain estimate
    rates: Float[Array, " age"]  # at the ages of the bounds


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BoundedProcess:
    """The model behind `launch-cmle`. Once fitted, it forecasts as the plain NHPP does."""

    curve: Curve

    lanes: ClassVar[int] = 1

    def fit(self, history: History, bounds: RateBounds) -> BoundedFit:
        """Solve from each of the curve's starts, and keep the best solution that meets the bounds."""
        totals = history.by_age()
        starts = self.curve.starts(totals)

        def solve(start: Starts) -> ConstrainedSolution:
            box = (start.lower, start.upper)
            return minimize_constrained(_loss, _violations, start.params, box, self.curve, totals, bounds)

        tried = jax.lax.map(solve, starts)
        best = best_place(jnp.where(tried.feasible, tried.value, jnp.inf), tried.converged)
        found = ConstrainedSolution(*(field[best] for field in tried))

        point = found.params
        lower = starts.lower[best]
        upper = starts.upper[best]
        jacobian = jax.jacfwd(self.curve.rates)(point, totals.edges)
        rates = self.curve.rates(point, totals.edges)
        time = unit_time(totals.exposure, totals.claims, totals.repairable)
        information = (jacobian.T * time / rates) @ jacobian
        # Where the data says nothing of a parameter, its box still limits the variance.
        box_precision = jnp.maximum(upper - lower, 1) ** -2
        covariance = invert_free(information + jnp.diag(box_precision), upper > lower)
        parameters, standard_errors = delta_method(self.curve.natural, point, covariance)
        process = PoissonFit(
            parameters=parameters,
            standard_errors=standard_errors,
            theta=jnp.ones_like(found.value),
            log_likelihood=period_constants(history).sum() - found.value,
            # Without a claim the likelihood has no peak.
            converged=found.converged & (totals.claims.sum() > 0),
            at_bound=((point <= lower) | (point >= upper)).any(),
            steps=found.steps,
            point=point,
            covariance=covariance,
        )
        bounded_rates = self.curve.rates(point, age_edges(len(bounds.lower), totals.timing))
        return BoundedFit(process, found.feasible, (found.multipliers > 0).any(), bounded_rates)

    def predict(self, fitted: BoundedFit, history: History, future: Future) -> Prediction:
        return PoissonProcess(self.curve).predict(fitted.process, history, future)

    def fitted_claims(self, fitted: BoundedFit, history: History) -> Float[Array, "period age"]:
        return PoissonProcess(self.curve).fitted_claims(fitted.process, history)

    def describe(self, fitted: BoundedFit) -> dict[str, Scalar]:
        columns = PoissonProcess(self.curve).describe(fitted.process)
        return {name: column for name, column in columns.items() if name != "theta"} | {"held": fitted.held}


def _loss(point: Coordinates, curve: Curve, totals: AgeTotals, _: RateBounds) -> Scalar:
    return nhpp_loss(point, curve, totals)


def _violations(point: Coordinates, curve: Curve, totals: AgeTotals, bounds: RateBounds) -> Float[Array, " constraint"]:
    """Return how far the rates pass their bounds. On the log scale that is relative, and nearly linear."""
    log_rates = jnp.log(curve.rates(point, age_edges(len(bounds.lower), totals.timing)))
    no_lower = bounds.lower == 0
    no_upper = bounds.upper == np.inf
    below = jnp.log(jnp.where(no_lower, 1, bounds.lower)) - log_rates
    above = log_rates - jnp.log(jnp.where(no_upper, 1, bounds.upper))
    # Where there is no limit these would be minus infinity, which neither the solver nor a gradient can use.
    return jnp.where(jnp.append(no_lower, no_upper), -100, jnp.maximum(jnp.append(below, above), -100))
