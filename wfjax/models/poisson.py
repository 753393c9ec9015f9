"""Akbarov and Wu's four models: NHPP and gamma-mixed NHPP, each with or without recency weights."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from wfjax.models.curves.base import Coordinates, Curve
from wfjax.models.estimation import MIXING_STARTS, Estimate, estimate_mnhpp, estimate_nhpp
from wfjax.models.history import History, age_edges
from wfjax.models.likelihood import Scalar, period_constants, unit_time
from wfjax.models.prediction import Future, Prediction, count_covariance, expected_cells
from wfjax.models.weights import recency_weights
from wfjax.solvers.box import SolverName

ThetaRule = Literal["forecast", "likelihood"]
THETA_RULES = ("forecast", "likelihood")
THETA_GRID = (1.0, 0.3, 0.1, 0.02)
VALIDATION_PERIODS = 6
FEWEST_CLAIMS = 3


class PoissonFit(NamedTuple):
    parameters: Float[Array, " parameter"]  # the curve's, in its order, then the mixing if there is one
    standard_errors: Float[Array, " parameter"]
    theta: Scalar
    log_likelihood: Scalar  # with weights that average 1
    converged: Bool[Array, ""]
    at_bound: Bool[Array, ""]  # true if one of the curve's parameters is
    steps: Int[Array, ""]
    point: Coordinates  # the parameters and their covariance in the solver's coordinates
    covariance: Float[Array, "coordinate coordinate"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PoissonProcess:
    """`theta` sets the recency weights, and 1 is unweighted. With a `theta_rule` it is chosen from a grid instead."""

    curve: Curve
    mixed: bool = field(default=False, metadata={"static": True})
    theta: ArrayLike = 1.0
    theta_rule: ThetaRule | None = field(default=None, metadata={"static": True})
    solver: SolverName = field(default="newton", metadata={"static": True})

    lanes: ClassVar[int] = 32

    def fit(self, history: History) -> PoissonFit:
        numbers = history.period_numbers
        theta = jnp.asarray(self.theta, numbers.dtype)
        if self.theta_rule:
            theta = self._choose_theta(*jax.lax.stop_gradient((history, numbers)))
        weights = recency_weights(numbers, theta) * numbers[-1]
        found = self._estimate(history, weights)

        # Weights of any scale give the same estimate. This one makes the curvature that of its sampling variance.
        claims = history.claims.sum(axis=1) + 1e-9
        covariance = found.covariance * ((weights**2 * claims).sum() + 1e-30) / ((weights * claims).sum() + 1e-30)
        slopes = jax.jacfwd(self._natural)(found.point)
        errors = jnp.sqrt(((slopes @ covariance) * slopes).sum(axis=1))
        return PoissonFit(
            parameters=self._natural(found.point),
            standard_errors=jnp.where(errors > 0, errors, jnp.nan),
            theta=theta,
            log_likelihood=found.kernel + weights @ period_constants(history),
            converged=found.converged,
            at_bound=found.at_bound[: self.curve.size].any(),
            steps=found.steps,
            point=found.point,
            covariance=covariance,
        )

    def predict(self, fitted: PoissonFit, history: History, future: Future) -> Prediction:
        """The covariance adds count noise, the parameters' uncertainty (to first order) and the gamma factor's."""
        totals, edges = history.by_age(), age_edges(future.shape[1], history.timing)
        time, claims = unit_time(totals.exposure, totals.claims, history.repairable), totals.claims.sum()

        def means(moves: Float[Array, " coordinate+1"]) -> tuple[Array, Future]:
            point = fitted.point + moves[:-1]
            rates = self.curve.rates(point[: self.curve.size], edges)
            factor = self._factor(point, claims, time @ rates[: len(time)]) * (1 + moves[-1])
            cells = expected_cells(factor * rates, future, history.repairable)
            return cells.sum(axis=1), cells

        slopes, cells = jax.jacfwd(means, has_aux=True)(jnp.zeros(len(fitted.point) + 1, future.dtype))
        covariance = count_covariance(cells, future, history.repairable)
        covariance += slopes[:, :-1] @ fitted.covariance @ slopes[:, :-1].T
        if self.mixed:
            covariance += jnp.outer(slopes[:, -1], slopes[:, -1]) / (fitted.parameters[-1] + claims)
        return Prediction(cells.sum(axis=1), covariance)

    def describe(self, fitted: PoissonFit) -> dict[str, Scalar]:
        columns = {}
        for place, name in enumerate(self.curve.parameters + ("mixing",) * self.mixed):
            columns |= {name: fitted.parameters[..., place], f"{name}_se": fitted.standard_errors[..., place]}
        return columns | {"theta": fitted.theta, "log_likelihood": fitted.log_likelihood}

    def _estimate(self, history: History, weights: Array, mixing_starts: tuple[float, ...] = MIXING_STARTS) -> Estimate:
        if self.mixed:
            return estimate_mnhpp(self.curve, history, weights, self.solver, mixing_starts)
        return estimate_nhpp(self.curve, history.by_age(weights), self.solver)

    def _natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        return jnp.concatenate([self.curve.natural(point[: self.curve.size]), jnp.exp(point[self.curve.size :])])

    def _factor(self, point: Coordinates, claims: Scalar, expected: Scalar) -> ArrayLike:
        return (jnp.exp(point[-1]) + claims) / (jnp.exp(point[-1]) + expected) if self.mixed else 1.0

    def _choose_theta(self, history: History, numbers: Float[Array, " period"]) -> Scalar:
        """Score the whole grid at once. Ties, and products too small to judge, take the unweighted fit."""
        claims = history.claims.sum(axis=1)
        held_out = jnp.clip(numbers[-1] // 4, 0, VALIDATION_PERIODS) if self.theta_rule == "forecast" else 0
        training = numbers <= numbers[-1] - held_out
        training |= (claims * training).sum() < FEWEST_CLAIMS

        def badness(theta: Scalar) -> Scalar:
            weights = recency_weights(numbers * training, theta)
            if self.theta_rule == "likelihood":
                found = self._estimate(history, weights * numbers[-1])
                return -found.kernel / jnp.maximum(numbers[-1], 1) - weights @ period_constants(history)
            # One start is enough to rank the grid.
            point = self._estimate(history, weights * numbers[-1], MIXING_STARTS[:1]).point
            rates = self.curve.rates(point[: self.curve.size], history.edges)
            expected = unit_time(history.exposure, history.claims, history.repairable) @ rates
            rates *= self._factor(point, (claims * training).sum(), (expected * training).sum())
            forecast = history.exposure @ (rates if history.repairable else -jnp.expm1(-rates))
            return jnp.where(training, 0, (forecast - claims) ** 2).sum()

        grid = jnp.asarray(THETA_GRID, numbers.dtype)
        scores = jnp.nan_to_num(jax.vmap(badness)(grid), nan=jnp.inf)
        return grid[jnp.argmax(scores <= scores.min() + 1e-6 * jnp.abs(scores.min()))]
