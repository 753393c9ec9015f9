"""From posterior draws of one product to draws of its expected claims in the coming periods.

For each draw of the coordinates, the gamma factor is drawn from its filtered distribution. Under drift it then follows
a lognormal random walk with mean 1. Part of each step is the same for all products, so that their draws can be added
up.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, UInt32

from wfjax.bayes.process import Process
from wfjax.models.drifting.outlook import LARGEST_RELATIVE_VARIANCE, Attrition, at_mean_level
from wfjax.models.history import History, age_edges
from wfjax.models.likelihood import Scalar, unit_time
from wfjax.models.prediction import Future, Prediction, by_cohort

Paths = Float[Array, "draw horizon"]
# Draws are lined up between products by their total over this many periods: the default horizon.
LINED_UP_PERIODS = 12
# NumPy's Poisson generator refuses much larger means.
MOST_CLAIMS = 1e15
# No more of a factor's variance than this is taken as common to all products. A guess.
LARGEST_SHARED_PART = 0.9


class Draws(NamedTuple):
    coordinates: Float[Array, "draw coordinate"]
    # A covariance with the coordinates, times this, gives loadings on the standardised errors of a shared prior.
    prior_loadings: Float[Array, "coordinate coordinate"]
    joint: Bool[Array, ""]  # true if the draws were made together with other products'
    attrition: Attrition
    name: UInt32[Array, ""]  # a hash, which gives the product random numbers of its own


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """Draw `n` of every product takes the same shared shocks, so draws can be added up over products."""

    process: Process
    seed: ArrayLike
    shared_offset: ArrayLike  # see `analysis/posterior/shared_errors.py`
    shared_step: ArrayLike

    lanes: ClassVar[int] = 1

    def paths(self, fitted: Draws, history: History, future: Future) -> tuple[Paths, Float[Array, " horizon"]]:
        """Return draws of the expected claims, and each period's relative variance that all products share."""
        process = self.process
        steps = np.arange(1, len(future) + 1)
        shared_keys = jax.random.split(jax.random.key(self.seed), 2)
        own_keys = jax.random.split(jax.random.fold_in(shared_keys[0], fitted.name), 4)
        # Planned cohorts lose units only once they are sold.
        waited = np.minimum(steps[:, None], np.arange(future.shape[1]))
        staying = future * jnp.exp(-fitted.attrition.rate * waited)

        def at(coordinates: Array) -> tuple[Array, Array, Scalar, Array]:
            _, means, variances = process.filtered(coordinates, history)
            rates = process.rates(coordinates, age_edges(future.shape[1], history.timing))
            levels = means[-1] * process.season(coordinates, steps)
            return jnp.minimum(rates, MOST_CLAIMS), levels, variances[-1], jnp.asarray(process.drift(coordinates))

        rates, factors, variances, drifts = jax.vmap(at)(fitted.coordinates)
        at_factor_1 = rates @ staying.T
        order, shared = _lined_up(fitted, at_factor_1 * factors, own_keys[0], shared_keys[0])
        rates, factors, variances, drifts, at_factor_1 = (
            x[order] for x in (rates, factors, variances, drifts, at_factor_1)
        )

        if process.mixed:
            # Today's factor is a shared lognormal times the product's own gamma, with the filter's variance in all.
            offset = jnp.minimum(self.shared_offset, LARGEST_SHARED_PART * variances)
            shape = (1 + offset) / (variances - offset)
            factors *= (jax.random.gamma(own_keys[1], shape) / shape)[:, None]
        if process.drifting:
            step = jnp.minimum(self.shared_step, LARGEST_SHARED_PART * drifts**2)
            shared_variances = jnp.log1p(jnp.where(steps == 1, offset[:, None], step[:, None]))
            own_variances = (jnp.log1p(drifts[:, None] ** 2) - shared_variances) * (steps > 1)
            moves = _log_factors(shared_keys[1], shared_variances) + _log_factors(own_keys[2], own_variances)
            mean_wait = rates.mean(axis=0) @ (staying * waited).T / (at_factor_1.mean(axis=0) + 1e-30)
            deviation = fitted.attrition.log_deviation(mean_wait)
            attrition_errors = jax.random.normal(own_keys[3], (len(rates), 1))
            factors *= jnp.exp(moves.cumsum(axis=1) + attrition_errors * deviation - deviation**2 / 2)
            shared += shared_variances.mean(axis=0).cumsum()
        expected = factors * at_factor_1 if history.repairable else _first_claims(rates, factors, staying)
        return jnp.minimum(expected, MOST_CLAIMS), shared

    def predict(self, fitted: Draws, history: History, future: Future) -> Prediction:
        expected, shared = self.paths(fitted, history, future)
        mean = expected.mean(axis=0)
        systematic = (expected - mean).T @ (expected - mean) / len(expected)
        noise = jnp.diag(mean)
        if history.repairable:
            # Intervals are made from these moments as from a negative binomial's, which a few huge draws would spoil.
            damping = jnp.sqrt(jnp.minimum(LARGEST_RELATIVE_VARIANCE * mean**2 / (jnp.diag(systematic) + 1e-30), 1))
            systematic = jnp.outer(damping, damping) * systematic
        else:
            noise -= (systematic + jnp.outer(mean, mean)) / jnp.maximum(by_cohort(future).max(axis=0).sum(), 1)
        shared_variance = jnp.minimum(mean**2 * shared, jnp.diag(systematic))
        return Prediction(mean, noise + systematic, jnp.sqrt(shared_variance))

    def fitted_claims(self, fitted: Draws, history: History) -> Float[Array, "period age"]:
        """The mean curve, at the product's mean level if it has a factor."""
        rates = jax.vmap(lambda coordinates: self.process.rates(coordinates, history.edges))(fitted.coordinates)
        expected = unit_time(history.exposure, history.claims, history.repairable) * rates.mean(axis=0)
        return at_mean_level(expected, history) if self.process.mixed else expected


def _lined_up(
    fitted: Draws, expected: Paths, own_key: Array, shared_key: Array
) -> tuple[Array, Float[Array, " horizon"]]:
    """Order the draws so that products which lean on one prior err together, and return the variance so shared.

    This is a Gaussian copula by ranks, so no product's own posterior changes.
    """
    draws = len(expected)
    mean = expected.mean(axis=0)
    centred = fitted.coordinates - fitted.coordinates.mean(axis=0)
    loadings = (expected - mean).T @ centred / draws @ fitted.prior_loadings
    totals = expected[:, :LINED_UP_PERIODS].sum(axis=1)
    correlations = loadings[:LINED_UP_PERIODS].sum(axis=0) / (totals.std() + 1e-30)
    rest = jnp.sqrt(jnp.maximum(1 - correlations @ correlations, 0))
    scores = jax.random.normal(shared_key, centred.shape) @ correlations + rest * jax.random.normal(own_key, (draws,))
    order = jnp.zeros(draws, int).at[jnp.argsort(scores)].set(jnp.argsort(totals))
    return jnp.where(fitted.joint, jnp.arange(draws), order), ((loadings / (mean[:, None] + 1e-30)) ** 2).sum(axis=1)


def _log_factors(key: Array, variances: Paths) -> Paths:
    """Draw the logs of factors with mean 1. A longer horizon leaves the earlier periods' as they are."""
    return jax.random.normal(key, variances.shape[::-1]).T * jnp.sqrt(variances) - variances / 2


def _first_claims(rates: Float[Array, "draw later_age"], factors: Paths, units: Future) -> Paths:
    """Follow each cohort of non-repairable units, whose claims leave fewer to claim later."""
    padded = jnp.pad(rates, ((0, 0), (len(units) - 1, 0)))

    def period(alive: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        step, factor, cohorts = inputs
        failing = alive * -jnp.expm1(-factor[:, None] * jax.lax.dynamic_slice_in_dim(padded, step, rates.shape[1], 1))
        return alive - failing, failing @ cohorts

    return jax.lax.scan(period, jnp.ones_like(rates), (jnp.arange(len(units)), factors.T, by_cohort(units)))[1].T
