"""`dynamic`: a Poisson process with a named curve, times a gamma factor that drifts over calendar time.

With units at risk n, the curve's rates r, cohort factors f and a yearly wave s, period t expects

    mu[t] = s[t] sum_k n[t, k] f[t - k] r[k]

at a factor of 1. Given the earlier periods, its total is negative binomial, with the shape a[t] of `gamma_filter` and
the mean mu[t] a[t] / b[t]. Its split between ages is multinomial. With no drift, this is the mixed Poisson process of
`models/likelihood.py`. The fit is the posterior mode under the pooled prior, with Laplace's approximation about it.

Harvey, A. C. and Fernandes, C. (1989). Time series models for count or qualitative observations. Journal of Business &
Economic Statistics 7, 407-417.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from wfjax.models.curves.base import Curve
from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.clumps import ClumpEvidence
from wfjax.models.drifting.cohort_effects import Cells, CohortEffects, update_effects
from wfjax.models.drifting.gamma_filter import ByPeriod, filter_factor
from wfjax.models.drifting.outlook import Attrition, Calibration, at_mean_level, outlook
from wfjax.models.drifting.pooled import FitSummary, PooledPrior, Trial
from wfjax.models.history import AgeTotals, History, age_edges
from wfjax.models.likelihood import (
    Rates,
    Scalar,
    check_likelihood,
    log_mixing_integral,
    mixed_claim_terms,
    period_constants,
    unit_time,
)
from wfjax.models.parameters import delta_method, parameter_columns
from wfjax.models.prediction import Future, Prediction
from wfjax.models.prior import Block, Normal, row_variances, tied_block
from wfjax.solvers.arrays import float_array
from wfjax.solvers.box import Starts, minimize_from
from wfjax.solvers.logarithm import log
from wfjax.solvers.small_linalg import invert

# The curve's coordinates, then the logs of the mixing and of the monthly drift, then a yearly cosine and sine.
Point = Float[Array, " coefficient"]
MIXING = -4
DRIFT = -3
WAVE = slice(-2, None)

# Weak priors and bounds of the coordinates after the curve's. They are guesses; the portfolio corrects the priors.
MIXING_BLOCK = Block((np.log(50.0),), (0.5,), (0.5,))
DRIFT_BLOCK = Block((np.log(0.05),), (1.5,), (0.6,))
SEASON_BLOCK = tied_block(2, 0.05, 0.05)
LOWER = (np.log(0.1), np.log(1e-4), -3.0, -3.0)
UPPER = (np.log(1e4), np.log(2.0), 3.0, 3.0)
# Times that the mode and the cohort factors are each found, given the other. A guess at enough.
ROUNDS = 3


def dynamic_log_likelihood(
    rates: Rates, mixing: ArrayLike, drift: ArrayLike, history: History, season: ByPeriod | None = None
) -> Scalar:
    """Return the log-likelihood of a Poisson process whose gamma factor drifts, after Harvey and Fernandes (1989).

    It is the sum of each period's log probability given the periods before it.

    Args:
        rates: The increase of the cumulative intensity over each age cell, of shape `(age,)`.
        mixing: A positive number. The factor starts as Gamma(mixing, mixing).
        drift: Per period, the factor's squared coefficient of variation grows by the square of this. At 0 the result
            is that of `mnhpp_log_likelihood`.
        history: One product's units at risk and claims.
        season: A factor on each period's intensity, of shape `(period,)`; by default 1.

    Returns:
        A scalar, differentiable in every argument.

    Examples:
        Claims that double each period are likelier with drift than without:

        >>> import jax.numpy as jnp
        >>> from wfjax import pure
        >>> history = pure.History(exposure=1000 * jnp.eye(4), claims=jnp.diag(jnp.array([5.0, 10, 20, 40])))
        >>> rates = jnp.full(4, 0.01)
        >>> [round(float(pure.dynamic_log_likelihood(rates, 5.0, drift, history))) for drift in (0.0, 0.5)]
        [-30, -16]
    """
    rates, history, season = check_likelihood(rates, history, season, "season")
    mixing = float_array(mixing, "mixing", ())
    drift = float_array(drift, "drift", ())
    claims = history.claims.sum(axis=1)
    expected = unit_time(history.exposure, history.claims, history.repairable) @ rates * season
    kernel = _period_terms(claims, expected, season, mixing, drift) + mixed_claim_terms(rates, history.by_age()).sum()
    return kernel + period_constants(history).sum()


def _period_terms(
    claims: ByPeriod, expected: ByPeriod, season: ByPeriod, mixing: ArrayLike, drift: ArrayLike
) -> Scalar:
    """Return the terms of the log-likelihood in which the factor or the season appears."""
    shapes, means = (values[:-1] for values in filter_factor(claims, expected, mixing, drift))
    return (log_mixing_integral(shapes, claims, means * expected) + claims * log(means * season)).sum()


class DynamicFit(NamedTuple):
    posterior: Normal
    parameters: Float[Array, " parameter"]
    standard_errors: Float[Array, " parameter"]
    prior_sensitivity: Float[Array, "coefficient coefficient"]  # the Jacobian of the estimate in the prior's mean
    converged: Bool[Array, ""]
    effects: CohortEffects
    attrition: Attrition
    summary: FitSummary


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dynamic:
    """A `PooledModel`."""

    clock: Clock
    calibration: Calibration
    shared_covariance: Float[Array, "coefficient coefficient"]
    curve: Curve

    lanes: ClassVar[int] = 16
    forecaster_weights: ClassVar[Float[np.ndarray, " forecaster"]] = np.ones(1)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.curve.prior_block(float(self.clock.months)), MIXING_BLOCK, DRIFT_BLOCK, SEASON_BLOCK

    @property
    def member_count(self) -> int:
        return 1

    def fit(self, history: History, prior: PooledPrior) -> DynamicFit:
        totals = history.by_age()
        claims = history.claims.sum(axis=1)
        time = unit_time(history.exposure, history.claims, history.repairable)
        mean, prior_covariance = map(jnp.asarray, prior.coefficients)
        precision = invert(prior_covariance)
        starts = self.curve.starts(totals)
        lower = jnp.append(starts.lower.min(axis=0), np.array(LOWER))
        upper = jnp.append(starts.upper.max(axis=0), np.array(UPPER))

        def refine(state: tuple[Point, CohortEffects], _: None) -> tuple[tuple, tuple]:
            start, effects = state
            data = (self, totals, time * effects.by_cell(), claims, mean, precision)
            found = minimize_from(_loss, Starts(start[None], lower[None], upper[None]), *data)
            expected = time * self.rates(found.params, history.edges)
            better = update_effects(effects, expected, history.claims, prior.cohort_variance)
            return (found.params, better), (found, effects)

        first = (jnp.clip(mean, lower, upper), CohortEffects.none(history.claims, prior.cohort_variance))
        _, rounds = jax.lax.scan(refine, first, length=ROUNDS)
        found, effects = jax.tree.map(lambda leaf: leaf[-1], rounds)

        # Where the likelihood is not concave, the prior's own covariance stands.
        covariance = invert(found.curvature)
        sound = (jnp.diag(covariance) > 0).all() & (jnp.diag(covariance) < 4 * jnp.diag(prior_covariance)).all()
        posterior = Normal(found.params, jnp.where(sound, covariance, prior_covariance))

        # Its claims come one at a time.
        no_clumps = ClumpEvidence(*jnp.zeros(2, claims.dtype))
        parameters, errors = delta_method(self._natural, found.params, posterior.covariance)
        return DynamicFit(
            posterior=posterior,
            parameters=parameters,
            standard_errors=errors,
            prior_sensitivity=posterior.covariance @ precision,
            converged=found.converged,
            effects=effects,
            attrition=prior.attrition,
            summary=FitSummary(posterior, jnp.zeros(1, claims.dtype), effects.evidence, no_clumps),
        )

    def predict(self, fitted: DynamicFit, history: History, future: Future) -> Prediction:
        point, covariance = map(jnp.asarray, fitted.posterior)
        steps = np.arange(len(future))
        time = unit_time(history.exposure, history.claims, history.repairable) * fitted.effects.by_cell()
        edges = age_edges(future.shape[1], history.timing)

        def log_means(point: Point) -> tuple[Array, tuple[Future, Scalar]]:
            shapes, means = self._filtered(point, time, history)
            hazards = means[-1] * season_factors(point, self.clock, steps + 1)[:, None] * self.rates(point, edges)
            return jnp.log((future * hazards).sum(axis=1) + 1e-30), (hazards, 1 / shapes[-1])

        jacobian, (hazards, factor_variance) = jax.jacfwd(log_means, has_aux=True)(point)
        # The factor is uncertain now, and goes on as a random walk.
        walk = factor_variance + period_drift(point, self.clock) ** 2 * np.minimum.outer(steps, steps)
        return outlook(
            hazards,
            jacobian @ covariance @ jacobian.T + walk,
            row_variances(jacobian @ fitted.prior_sensitivity, self.shared_covariance),
            future,
            fitted.effects,
            fitted.attrition,
            self.calibration,
            history.repairable,
        )

    def trial(self, fitted: DynamicFit, history: History, future: Future) -> Trial:
        prediction = self.predict(fitted, history, future)
        return Trial(prediction, prediction.mean[None], jnp.ones((), future.dtype))

    def fitted_claims(self, fitted: DynamicFit, history: History) -> Cells:
        """The curve alone, at the product's mean level: drift and batches then show as residuals."""
        rates = self.rates(jnp.asarray(fitted.posterior.mean), history.edges)
        return at_mean_level(unit_time(history.exposure, history.claims, history.repairable) * rates, history)

    def describe(self, fitted: DynamicFit) -> dict[str, Array]:
        names = (*self.curve.parameters, "mixing", "drift", "seasonality")
        others = {"batch_spread": fitted.effects.variance**0.5, "attrition": fitted.attrition.rate}
        return parameter_columns(names, fitted.parameters, fitted.standard_errors, **others)

    def rates(self, point: Point, edges: Float[np.ndarray, " edge"]) -> Float[Array, " edge-1"]:
        return self.curve.rates(point[: self.curve.size], edges)

    def _natural(self, point: Point) -> Float[Array, " parameter"]:
        cosine, sine = point[WAVE]
        amplitude = jnp.sqrt(cosine**2 + sine**2 + 1e-30) * self.clock.seasonal
        own = self.curve.natural(point[: self.curve.size])
        return jnp.concatenate([own, jnp.exp(point[MIXING : DRIFT + 1]), amplitude[None]])

    def _filtered(self, point: Point, time: Cells, history: History) -> tuple[Array, Array]:
        """Return the factor's shapes and means."""
        expected = time @ self.rates(point, history.edges) * season_factors(point, self.clock, history.past_steps)
        claims = history.claims.sum(axis=1)
        return filter_factor(claims, expected, jnp.exp(point[MIXING]), period_drift(point, self.clock))


def period_drift(point: Point, clock: Clock) -> Scalar:
    """Return the factor's relative step per period."""
    return jnp.exp(point[DRIFT]) * jnp.sqrt(clock.months)


def season_factors(point: Point, clock: Clock, steps: Int[np.ndarray, " step"]) -> Float[Array, " step"]:
    """Return the yearly wave's factor on the claims of these periods."""
    return jnp.exp(clock.waves(steps, 1) @ point[WAVE])


def _loss(
    point: Point, model: Dynamic, totals: AgeTotals, time: Cells, claims: ByPeriod, mean: Point, precision: Array
) -> Scalar:
    """Return the negative log posterior, up to a constant."""
    rates = model.rates(point, totals.edges)
    season = season_factors(point, model.clock, np.arange(1 - len(claims), 1))
    by_period = _period_terms(
        claims, time @ rates * season, season, jnp.exp(point[MIXING]), period_drift(point, model.clock)
    )
    return (point - mean) @ precision @ (point - mean) / 2 - by_period - mixed_claim_terms(rates, totals).sum()
