"""The structural model of `blend`: a dynamic Poisson regression, averaged over ways to drift.

A cell with n units at risk for w months, in calendar period t and at age k, has Poisson claims with the mean

    n[t, k] w[k] f[t - k] exp(g[t - k] + profile[k] + season[t] + level[t])

    profile    a flexible curve in log age                      `profile`
    season     two yearly harmonics                             `Clock.waves`
    f          a gamma factor for each sale period              `cohort_effects`
    g          a step or a drift along the sale periods         `redesign`
    level      a random walk, a damped trend and shocks         `kalman`

The coefficients of the profile and the season have a normal prior, learned from the other products. A fit has three
steps:

1. The split of each period's claims between ages updates the profile, f and g, whatever the level does.
2. The periods' totals go through a bank of Kalman filters. Member j gets a weight in proportion to its prior
   probability, which is how common it is in the portfolio, times the likelihood of its one-period forecasts, in which
   older ones count for less. The mixture of their states is collapsed to one normal with the same mean and covariance.
3. A plain power law without drift (`power_law`) draws that mean toward its own, by its posterior probability.

The combination is our own. Step 2 adapts, with quadratic likelihoods in place of conjugate updates, the dynamic
generalised linear model and the multi-process model of:

West, M. and Harrison, J. (1997). Bayesian Forecasting and Dynamic Models, 2nd edition, chapters 12 and 14. Springer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.models.drifting import profile
from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.cohort_effects import Cells, CohortEffects
from wfjax.models.drifting.gamma_filter import ByPeriod
from wfjax.models.drifting.kalman import LOADINGS, MEMBERS, MOVING, decays, innovations, run_filters
from wfjax.models.drifting.pooled import PooledPrior
from wfjax.models.drifting.power_law import plain_power_law
from wfjax.models.likelihood import Scalar
from wfjax.models.prediction import Future
from wfjax.models.prior import Normal, row_variances, tied_block

# The harmonics and their weak prior are guesses. A portfolio without seasons shrinks them away.
HARMONICS = 2
BLOCKS = (*profile.BLOCKS, tied_block(2 * HARMONICS, 0.05, 0.05))
# The state is the profile's coefficients, the season's, and then the moving ones.
FIXED = profile.SIZE + 2 * HARMONICS
SEASON = slice(profile.SIZE, FIXED)
# The variance that a step adds to the log level. It need only be large.
STEP_VARIANCE = 0.25
# How far a curve can be trusted beyond the ages seen, under each member. A plain power law has 1. A judgement.
STEADINESS = tuple(0.5 * (MEMBERS.step + MEMBERS.shock <= 0.03))


class Structure(NamedTuple):
    """The fitted structural model."""

    state: Normal  # for the first coming period
    posterior: Normal  # of the fixed coefficients, before the plain power law moves them
    prior_mean: Float[Array, " term"]  # of the profile's coefficients
    by_prior: Float[Array, "state fixed"]  # the Jacobian of the state's mean in the prior's
    steady_covariance: Float[Array, "main main"]  # see `Profile`
    weights: Float[Array, " member"]
    scores: Float[Array, " member+1"]  # see `FitSummary.member_scores`
    plain_chance: Scalar
    effects: CohortEffects  # its factors have g in them
    design_change: Scalar  # the factor from the oldest cohorts to the newest
    design_deviations: Float[Array, " cohort"]  # of g


class Projection(NamedTuple):
    """The structural model's coming claims per unit, before the cohorts' factors."""

    levels: Float[Array, " horizon"]
    rates: Float[Array, " later_age"]  # per month
    rows: Float[Array, "horizon state"]  # the gradient of each period's log claims in the state
    log_covariance: Float[Array, "horizon horizon"]


def fit_structure(
    basis: profile.Basis,
    time: Cells,
    claims: Cells,
    steps: ByPeriod,
    clock: Clock,
    prior: PooledPrior,
    links: profile.Links | None = None,
) -> Structure:
    """`time` is in unit-months. `steps` is 1 in the periods where the level starts anew."""
    by_age = profile.fit_profile(basis, time, claims, clock.months, prior.coefficients, prior.cohort_variance, links)
    rows = jnp.concatenate([by_age.jacobian, clock.waves(np.arange(1 - len(claims), 1), HARMONICS)], axis=1)
    filtered = run_filters(by_age.after_splits, by_age.observations, rows, STEP_VARIANCE * steps, clock.months)

    # Weigh the members. The plain power law is a special case of the first, which has no drift.
    without_drift = Normal(filtered.mean[:FIXED, 0], filtered.covariance[:FIXED, :FIXED, 0])
    plain, log_bayes_factor = plain_power_law(prior.coefficients, without_drift)
    scores = jnp.append(filtered.log_likelihoods, filtered.log_likelihoods[0] + log_bayes_factor)
    log_odds = scores + jnp.log(prior.member_weights)
    weights = jax.nn.softmax(log_odds[:-1])
    plain_chance = jax.nn.softmax(log_odds)[-1] * (1 - steps.max())

    # Collapse the filters to one normal.
    mean = filtered.mean @ weights
    within = filtered.covariance @ weights
    apart = filtered.mean - mean[:, None]
    between = (apart * weights) @ apart.T

    # The plain curve moves the mean but narrows no interval, since a clean past does not vouch for new ages.
    to_plain = jnp.pad(plain.mean, (0, MOVING)) - mean
    plain_covariance = plain.covariance[: profile.MAIN, : profile.MAIN]
    return Structure(
        state=Normal(mean + plain_chance * to_plain, within + between + plain_chance * jnp.outer(to_plain, to_plain)),
        posterior=Normal(mean[:FIXED], within[:FIXED, :FIXED]),
        prior_mean=jnp.asarray(prior.coefficients.mean[: profile.SIZE]),
        by_prior=within[:, :FIXED] @ by_age.prior_precision,
        steady_covariance=by_age.steady_covariance + plain_chance * (plain_covariance - by_age.steady_covariance),
        weights=weights,
        scores=scores,
        plain_chance=plain_chance,
        effects=by_age.effects,
        design_change=by_age.design_change,
        design_deviations=by_age.design_deviations,
    )


def seasons(fitted: Structure, clock: Clock, steps: Int[np.ndarray, " step"]) -> Float[Array, " step"]:
    """Return the season's factor on the claims, `steps` periods after the last known one."""
    return jnp.exp(clock.waves(steps, HARMONICS) @ fitted.state.mean[SEASON])


def project(
    fitted: Structure, basis: Float[Array, "later_age term"], time: Future, seen: profile.AgesSeen, clock: Clock
) -> Projection:
    """`time` is in unit-months, times the cohorts' factors."""
    mean, covariance = fitted.state
    steps = np.arange(len(time))

    # An uncertain profile raises the mean rate, as a lognormal's variance does. Drift leaves it where it is.
    log_variance = jnp.tanh(row_variances(basis[:, : profile.MAIN], fitted.steady_covariance))
    log_rates = basis @ mean[: profile.SIZE]
    steadiness = jnp.maximum(fitted.plain_chance, fitted.weights @ np.array(STEADINESS))
    log_rates = profile.careful_rates(log_rates, basis @ fitted.prior_mean, seen, steadiness, clock.months)
    rates = jnp.exp(log_rates + log_variance / 2)

    sums = time @ (rates[:, None] * basis)
    by_profile = sums / jnp.maximum(sums[:, :1], 1e-30)
    by_moving = np.array(LOADINGS) * decays(clock.months) ** steps[:, None]
    rows = jnp.concatenate([by_profile, clock.waves(steps + 1, HARMONICS), by_moving], axis=1)
    levels = jnp.exp(rows[:, profile.SIZE :] @ mean[profile.SIZE :])
    log_covariance = rows @ covariance @ rows.T + _coming_drift(by_moving, fitted.weights, clock.months)
    return Projection(levels, rates, rows, log_covariance)


def level_columns(fitted: Structure, clock: Clock) -> dict[str, Float[Array, " product"]]:
    """Return columns of fits.csv. `fitted` has a first axis of products."""
    mean = fitted.state.mean
    weights = fitted.weights
    xp = mean.__array_namespace__()  # NumPy for a portfolio's tables, where JAX would compile each step
    trend_memory = MEMBERS.trend_memory**clock.months
    return {
        "level": xp.exp(mean[:, FIXED:] @ np.array(LOADINGS)),  # today's, as a multiple of that at launch
        "trend": mean[:, FIXED + 1] * (1 / trend_memory - 1),  # its growth per period
        "drift": weights @ np.array(MEMBERS.step),
        "shocks": weights @ np.array(MEMBERS.shock),
        # The amplitude of the first harmonic.
        "seasonality": xp.hypot(mean[:, profile.SIZE], mean[:, profile.SIZE + HARMONICS]) * clock.seasonal,
    }


def _coming_drift(
    by_moving: Float[Array, "horizon moving"], weights: Float[Array, " member"], months: Scalar
) -> Float[Array, "horizon horizon"]:
    """Return the covariance of the log levels that innovations still to come will add."""
    horizon = len(by_moving)
    added, blip_variance = (part @ weights for part in innovations(months))
    # The effect, on each coming period, of the innovation that enters before each later one.
    since = np.arange(horizon)[:, None] - np.arange(1, horizon)
    responses = by_moving[np.maximum(since, 0)] * (since >= 0)[..., None]
    lasting = (responses @ added).reshape(horizon, -1) @ responses.reshape(horizon, -1).T
    return lasting + blip_variance * np.eye(horizon)
