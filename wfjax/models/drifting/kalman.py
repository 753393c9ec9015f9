"""Kalman filters of the log claim level, one for each way in which it might drift.

The log of period t's expected claims is read as

    y[t] = row[t] @ fixed + destination[t] - remaining[t] + shock[t] + blip[t]

`fixed` are the coefficients of the age profile and the season. The other terms are a local level with a damped trend,
written so that each only decays: where the level is heading, how far the trend has still to take it, a shock that
fades, and noise that lasts one period. With m months in a period, phi = 0.8^m, rho = 0.5^m and c = m / (1 - phi):

    destination[t + 1] = destination[t] + N(0, m step^2) + c z[t]        z[t] ~ N(0, m trend^2)
    remaining[t + 1]   = phi (remaining[t] + c z[t])
    shock[t + 1]       = rho shock[t] + N(0, (1 - rho^2) size^2 / 2)     blip[t] ~ N(0, size^2 / 2)

A member is one choice of (step, trend, size). Where `spikes` has found a step, the destination gets further variance
just before that period. Counts are not normal, so each period's Poisson log-likelihood in y[t] enters as a quadratic,
in information form; a period without exposure then changes nothing. Running a bank of filters and weighting them by
their forecasts is, but for our discount of old forecasts, the multi-process model of class I in:

West, M. and Harrison, J. (1997). Bayesian Forecasting and Dynamic Models, 2nd edition, chapter 12. Springer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.likelihood import Scalar
from wfjax.models.prior import Normal
from wfjax.solvers.logarithm import log

# The states that move, and how each enters the level: destination, remaining and shock.
MOVING = 3
LOADINGS = (1.0, -1.0, 1.0)


class Members(NamedTuple):
    """Each member's standard deviations on the log scale, and the shares per month that all have in common."""

    step: Float[Array | np.ndarray, " member"]  # of the level, per month
    trend: Float[Array | np.ndarray, " member"]  # of its growth rate, per month
    shock: Float[Array | np.ndarray, " member"]  # that passes: half of its variance lasts one period only
    trend_memory: float = 0.8
    shock_memory: float = 0.5
    score_memory: float = 0.98  # a member is judged more on its recent forecasts


# From no drift, which must come first, to violent drift. The grid and the memories are judgements, made with the
# simulated regimes and the real data of docs/accuracy.md in view.
_WALKS = [(0, 0, 0), (0.03, 0, 0), (0.08, 0, 0), (0.2, 0, 0.05)]
_SHOCKS = [(0, 0, 0.1), (0.04, 0, 0.22), (0.12, 0, 0.5)]
_TRENDS = [(0.01, 0.015, 0.05)]
MEMBERS = Members(*np.array([*_WALKS, *_SHOCKS, *_TRENDS]).T)


class Observations(NamedTuple):
    """Each period's log-likelihood as a quadratic: `score * x - precision * x^2 / 2`, where x = y - `centre`."""

    centre: Float[Array, " period"]
    score: Float[Array, " period"]
    precision: Float[Array, " period"]


class Filtered(NamedTuple):
    """The state is that of the first coming period: the fixed coefficients, then the moving ones."""

    mean: Float[Array, "state member"]
    covariance: Float[Array, "state state member"]
    log_likelihoods: Float[Array, " member"]  # of the one-period forecasts, discounted by `score_memory`


def decays(months: Scalar) -> Float[Array, " moving"]:
    """Return the diagonal of the moving states' transition matrix."""
    return jnp.asarray([1.0, MEMBERS.trend_memory, MEMBERS.shock_memory]) ** months


def innovations(months: Scalar) -> tuple[Float[Array, "moving moving member"], Float[Array, " member"]]:
    """Return the covariance that each period adds to the moving states, and the variance of its blip."""
    memory = decays(months)
    trend_loadings = jnp.array([1, memory[1], 0]) * months / (1 - memory[1])
    half_shock = MEMBERS.shock**2 / 2
    from_trend = jnp.outer(trend_loadings, trend_loadings)[..., None] * MEMBERS.trend**2 * months
    from_step = np.diag([1.0, 0, 0])[..., None] * MEMBERS.step**2 * months
    from_shock = np.diag([0, 0, 1.0])[..., None] * half_shock * (1 - memory[2] ** 2)
    return from_trend + from_step + from_shock, half_shock


def run_filters(
    prior: Normal,
    observations: Observations,
    rows: Float[Array, "period fixed"],
    step_variances: Float[Array, " period"],
    months: Scalar,
) -> Filtered:
    """Run all members side by side. `prior` is of the fixed coefficients, and the moving states start at 0."""
    fixed = len(prior.mean)
    count = len(MEMBERS.step)
    decay = jnp.append(jnp.ones(fixed, rows.dtype), decays(months))
    added, blip_variance = innovations(months)
    added = jnp.pad(added, ((fixed, 0), (fixed, 0), (0, 0)))
    rows = jnp.concatenate([rows, jnp.broadcast_to(np.array(LOADINGS), (len(rows), MOVING))], axis=1)
    # The level does not drift through the padding before a product's launch.
    started = jnp.cumsum(observations.precision) > 0
    destination = np.diag(np.arange(fixed + MOVING) == fixed)[..., None]
    coming_steps = jnp.append(step_variances[1:], 0)

    def step(state: tuple[Array, Array, Array], period: tuple) -> tuple[tuple, None]:
        mean, covariance, log_likelihoods = state
        (centre, score, precision), row, running, coming_step = period

        # Forecast y.
        cross_covariance = jnp.tensordot(row, covariance, 1)
        forecast = row @ mean - centre
        variance = row @ cross_covariance + blip_variance

        # Update on the observation. `kept` is the share of the forecast's variance that is left after it.
        kept = 1 / (1 + precision * variance)
        residual = score - precision * forecast
        log_likelihood = (forecast * (score + residual) + residual**2 * variance * kept + log(kept)) / 2
        mean = mean + cross_covariance * (residual * kept)
        covariance = covariance - cross_covariance[:, None] * (cross_covariance * (precision * kept))

        # Move to the next period.
        mean = decay[:, None] * mean
        covariance = jnp.outer(decay, decay)[..., None] * covariance + running * added + coming_step * destination
        log_likelihoods = MEMBERS.score_memory**months * log_likelihoods + log_likelihood
        return (mean, covariance, log_likelihoods), None

    mean = jnp.broadcast_to(jnp.pad(prior.mean, (0, MOVING))[:, None], (fixed + MOVING, count))
    covariance = jnp.broadcast_to(jnp.pad(prior.covariance, (0, MOVING))[..., None], added.shape)
    first = (mean, covariance, jnp.zeros(count, rows.dtype))
    last, _ = jax.lax.scan(step, first, (observations, rows, started, coming_steps))
    return Filtered(*last)
