"""`launch`: a product's posterior under its references' prior, or a far wider one if its claims show it is unlike them.

The likelihood is that of `intensity`. The prior of its coordinates is a robust mixture,

    (1 - e) * (the references' prior, with `kernels`) + e * N(the same mean, their covariance + the weak default's)

with e = 2%. Each part's posterior and marginal likelihood come from Laplace's approximation, with the mean moved from
the mode by the third derivatives. The two are then collapsed to one normal. With p the wide part's posterior
probability, its weight there is max(p - e, 0) / (1 - e), so that it counts only once the claims favour it. The model is
our own. For the approximation, see Tierney, L. and Kadane, J. B. (1986), Accurate approximations for posterior moments
and marginal densities, Journal of the American Statistical Association 81, 82-86.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from wfjax.models.curves.base import smallest_rate
from wfjax.models.drifting.cohort_effects import CohortEffects
from wfjax.models.drifting.outlook import Attrition, Calibration, outlook
from wfjax.models.history import History, age_edges
from wfjax.models.launch.intensity import BY_DATE, LATEST_DRIFT, Intensity, Matrix, Point, hazard_time
from wfjax.models.launch.kernels import Kernels, log_determinant, under_kernels
from wfjax.models.likelihood import Scalar
from wfjax.models.parameters import delta_method, parameter_columns
from wfjax.models.prediction import Future, Prediction
from wfjax.models.prior import Normal, row_variances
from wfjax.solvers.newton import Quadratic
from wfjax.solvers.scoring import minimize_by_scoring
from wfjax.solvers.small_linalg import invert

# e: the chance, before any claims are seen, that a product is unlike its references. A guess.
UNLIKE_CHANCE = 0.02
# A guess at the variance of each period's own factor, for when no references have shown it.
GUESSED_SHOCK = 0.01


class LaunchPrior(NamedTuple):
    """What its references say of one product."""

    belief: Normal
    kernels: Kernels | None  # only fitting needs them
    shared_covariance: Matrix  # the part of the belief's covariance that is about the references' mean
    shared_drift: Scalar  # the monthly variance of the drift that all products have in common
    shock: Scalar  # the variance of each period's own factor
    attrition: Attrition


class Update(NamedTuple):
    """What a product's claims make of one prior."""

    posterior: Normal
    log_marginal: Scalar  # the log probability of the claims, up to a constant
    converged: Bool[Array, ""]
    # The log-likelihood as a quadratic about 0.
    score: Point
    information: Matrix
    shock_evidence: Float[Array, " 2"]  # an estimate of the shocks' variance times its precision, and the precision


class LaunchFit(NamedTuple):
    prior: LaunchPrior
    posterior: Normal
    unlike: Scalar  # the chance that the product is unlike its references
    drift: Scalar  # the monthly variance of its level
    parameters: Float[Array, " parameter"]
    standard_errors: Float[Array, " parameter"]
    converged: Bool[Array, ""]
    update: Update | None  # from the likelier prior; only learning needs it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Launch:
    intensity: Intensity
    widening: Matrix  # added to the prior covariance of a product unlike its references

    lanes: ClassVar[int] = 4

    def fit(self, history: History, prior: LaunchPrior) -> LaunchFit:
        curve = self.intensity.curve
        mean, covariance = prior.belief
        starts = curve.starts(history.by_age())
        unlimited = jnp.full(len(mean) - curve.size, jnp.inf, starts.lower.dtype)
        box = jnp.append(starts.lower.min(axis=0), -unlimited), jnp.append(starts.upper.max(axis=0), unlimited)

        # One loop serves both priors, so that the solver compiles once.
        covariances = jnp.stack([covariance, covariance + self.widening])
        both = jax.lax.map(lambda own: self._update(history, Normal(mean, own), prior.shock, box), covariances)
        normal, wide = (Normal(*(pair[place] for pair in both.posterior)) for place in range(2))
        alike, gain = under_kernels(prior.belief, normal, prior.kernels)  # type: ignore[arg-type]
        log_odds = both.log_marginal[1] - both.log_marginal[0] - gain + np.log(UNLIKE_CHANCE / (1 - UNLIKE_CHANCE))
        unlike = jax.nn.sigmoid(log_odds)

        # Only a chance that the claims have raised counts: the wide prior would swamp a forecast without history.
        share = jnp.maximum(unlike - UNLIKE_CHANCE, 0) / (1 - UNLIKE_CHANCE)
        apart = wide.mean - alike.mean
        mixed = (1 - share) * (alike.covariance + share * jnp.outer(apart, apart)) + share * wide.covariance
        mixed_mean = jnp.clip(alike.mean + share * apart, *box)

        own = slice(curve.size)
        parameters, errors = delta_method(curve.natural, mixed_mean[own], mixed[own, own])
        likelier = jax.tree.map(lambda pair: pair[(unlike > 0.5).astype(int)], both)
        return LaunchFit(
            prior=prior._replace(kernels=None),
            posterior=Normal(mixed_mean, mixed),
            unlike=unlike,
            drift=(covariance - prior.shared_covariance + share * self.widening)[LATEST_DRIFT, LATEST_DRIFT],
            parameters=parameters,
            standard_errors=errors,
            converged=likelier.converged,
            update=likelier,
        )

    def predict(self, fitted: LaunchFit, history: History, future: Future) -> Prediction:
        mean, covariance = fitted.posterior
        prior = fitted.prior
        months = self.intensity.clock.months
        steps = np.arange(1, len(future) + 1)
        rates, by_age = self._mean_rates(fitted.posterior, age_edges(future.shape[1], history.timing))
        by_date = self.intensity.by_date(steps)
        over_ages = future @ (rates[:, None] * by_age) / jnp.maximum(future @ rates, smallest_rate(rates))[:, None]
        jacobian = jnp.concatenate([over_ages, by_date], axis=1)

        walk = (fitted.drift + prior.shared_drift) * months * np.minimum.outer(steps, steps)
        by_prior_mean = (1 - fitted.unlike) * jacobian @ covariance @ invert(jnp.asarray(prior.belief.covariance))
        return outlook(
            jnp.outer(jnp.exp(by_date @ mean[-BY_DATE:]), rates),
            jacobian @ covariance @ jacobian.T + walk + prior.shock * np.eye(len(steps)),
            row_variances(by_prior_mean, prior.shared_covariance) + prior.shared_drift * months * steps,
            future,
            CohortEffects.none(history.claims, jnp.zeros_like(prior.shock)),
            prior.attrition,
            Calibration(jnp.ones_like(months), jnp.zeros_like(months), jnp.ones((2, 1), months.dtype)),
            history.repairable,
        )

    def fitted_claims(self, fitted: LaunchFit, history: History) -> Float[Array, "period age"]:
        return hazard_time(history) * self.intensity.past_rates(jnp.asarray(fitted.posterior.mean), history)

    def describe(self, fitted: LaunchFit) -> dict[str, Array]:
        others = {"unlike": fitted.unlike, "drift": fitted.drift**0.5, "shocks": fitted.prior.shock**0.5}
        return parameter_columns(self.intensity.curve.parameters, fitted.parameters, fitted.standard_errors, **others)

    def log_rates(self, belief: Normal, history: History, ages: int) -> Normal:
        """Return each age's log rate and its variance, over the dates at which the product's units reach that age."""
        log_rates, jacobian = self.intensity.over_dates(jnp.asarray(belief.mean), history, ages)
        return Normal(log_rates, row_variances(jacobian, belief.covariance))

    def _update(self, history: History, prior: Normal, shock: Scalar, box: tuple[Point, Point]) -> Update:
        """Laplace's approximation, moved from the posterior's mode toward its mean."""
        precision = invert(jnp.asarray(prior.covariance))

        def quadratic(point: Point) -> Quadratic:
            value, gradient, curvature = self.intensity.loss(point, history, shock)[0]
            from_prior = precision @ (point - prior.mean)
            return Quadratic(
                value + (point - prior.mean) @ from_prior / 2, gradient + from_prior, curvature + precision
            )

        found = minimize_by_scoring(quadratic, jnp.asarray(prior.mean), box)
        covariance = invert(found.curvature)
        likelihood, (expected, jacobian) = self.intensity.loss(found.params, history, shock)
        mean = jnp.clip(found.params - covariance @ self._skew(found.params, covariance, history, shock), *box)

        # A moment estimate of the shocks' variance, from each period's residual and what its leverage leaves of it.
        leverages = expected / (1 + shock * expected) * row_variances(jacobian, covariance)
        freedom = jnp.maximum(1 - leverages, 0)
        residuals = history.claims.sum(axis=1) - expected
        weights = freedom / (1 + shock * expected) ** 2 / 2
        shocks = jnp.stack([weights @ (residuals**2 - expected * freedom), weights @ (expected**2 * freedom)])

        log_marginal = -found.value - (log_determinant(found.curvature) + log_determinant(prior.covariance)) / 2
        score = likelihood.curvature @ mean + precision @ (mean - prior.mean)
        return Update(Normal(mean, covariance), log_marginal, found.converged, score, likelihood.curvature, shocks)

    def _skew(self, mode: Point, covariance: Matrix, history: History, shock: Scalar) -> Point:
        """Return the loss's gradient averaged over the posterior, from its third derivatives at the mode."""
        cells = hazard_time(history) * self.intensity.past_rates(mode, history)
        weights = 1 / (1 + shock * cells.sum(axis=1)) @ cells
        jacobian = self.intensity.over_dates(mode, history, len(weights))[1]
        hessians = self.intensity.hessians(mode, history.edges)
        own = self.intensity.curve.size
        across = jnp.einsum("a,aij,aj->i", weights, hessians, jacobian @ covariance[:, :own])
        along = (weights * _log_mean_excess(jacobian, hessians, covariance)) @ jacobian
        return along + jnp.pad(across, (0, len(mode) - own))

    def _mean_rates(self, posterior: Normal, edges: np.ndarray) -> tuple[Array, Array]:
        """Return the posterior mean of each age's rate, and the Jacobian of its log."""
        mean, covariance = map(jnp.asarray, posterior)
        log_rates, jacobian = self.intensity.by_age(mean, edges)
        excess = _log_mean_excess(jacobian, self.intensity.hessians(mean, edges), covariance[:-BY_DATE, :-BY_DATE])
        return jnp.exp(log_rates + excess), jacobian


def _log_mean_excess(
    jacobian: Float[Array, "age coefficient"], hessians: Float[Array, "age own own"], covariance: Matrix
) -> Float[Array, " age"]:
    """Return log E[rate] less the log rate at the mean, to second order, but never so large that a tail sets it."""
    own = hessians.shape[-1]
    from_curvature = (hessians * covariance[:own, :own]).sum(axis=(1, 2))
    return jnp.tanh((row_variances(jacobian, covariance) + from_curvature) / 2)
