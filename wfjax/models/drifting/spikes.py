"""Tell spikes from lasting steps in a product's claims by period, in one pass from the oldest period to the latest.

The pass keeps a local level, a discounted ratio of claims to the expected ones, and the variance s^2 of its relative
errors. With y claims where the level expects m, and Y claims behind the level, a period is unusual if |z| > THRESHOLD:

    z = 2 (sqrt(y + 3/8) - sqrt(m + 3/8)) / sqrt(1 + m / Y + m s^2)

An unusual period does not move the level. What follows it decides what it was:

    the claims come back                          a spike, or a dip: the period is left out of the fit
    three months, and three periods, on one side  a step: the level starts again from them
    one period part of the way back from a step   a step too, at once, as when a recall tapers off
    one period all the way back from it           the step was a long spike, and its periods are left out
    nothing yet                                   an open spike: left out, but it may last

Surprises that keep coming are the product's nature, such as a sharp season or claims entered in lots. If one comes
again a year later, or there are several in two years, no period of that product is unusual.

The rule is our own. The root is Anscombe's: Anscombe, F. J. (1948). The transformation of Poisson, binomial and
negative-binomial data. Biometrika 35, 246-254.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from wfjax.models.drifting.gamma_filter import ByPeriod
from wfjax.models.likelihood import Scalar

# Thresholds of 2.5 and 5 both did worse on the real fleets of docs/accuracy.md. The other constants are judgements.
THRESHOLD = 3.5
# A product's first periods are never unusual, since its curve is steepest there.
SETTLING_PERIODS = 4
LEVEL_HALF_LIFE = 3.0  # months
# The level's relative errors have at least this standard deviation. That guess counts for three periods.
LEAST_DEVIATION = 0.15
GUESS_PERIODS = 3.0
ERROR_MEMORY = 0.95
# An error says something of s once the count is well above this, and counts for at most three standard deviations.
INFORMATIVE_CLAIMS = 11.0
LARGEST_SQUARE = 9.0
CONFIRMING_PERIODS = 3  # and as many months
UNDOING_MONTHS = 12.0
# Periods without any claim are more often a gap in the records than a step, so they need this many times as long.
GAP_PATIENCE = 3.0
# This many surprises in two years are a habit.
HABIT = 4
# The chance that an open spike lasts, after none, a third, two thirds and all of the periods that would confirm it.
LASTING_CHANCES = (0, 0.11, 0.3, 0.5)
# No open spike raises the mean more than one with this excess over the level. Larger ones are less likely to last.
PLAUSIBLE_EXCESS = 7.0
# Past spikes foretell others, with this half-life in months. None counts for a larger excess than this.
RECURRENCE_HALF_LIFE = 36.0
LARGEST_EXCESS = 5.0


class Spikes(NamedTuple):
    left_out: Bool[Array, " period"]
    log_steps: ByPeriod  # the log of each step's factor, in its first period
    claims: ByPeriod
    expected: ByPeriod  # the claims that the local level foretold
    open_periods: Scalar  # the last ones, that make an open spike
    lasting_chance: Scalar  # of an open spike, or 0
    lasting_factor: Scalar  # its size as a multiple of the level, or 1
    mean_excess: Scalar  # that coming spikes will add to a period, as a share of the level
    variance: Scalar  # of that share


class _State(NamedTuple):
    level: Float[Array, " 2"]  # discounted sums of claims and of expected claims
    errors: Float[Array, " 2"]  # discounted sums of squared relative errors and of their weights
    run: Scalar  # unusual periods in a row, negative if they are low
    run_sums: Float[Array, " 2"]  # their claims and expected claims
    before: Scalar  # the rate before the last step
    since: Scalar  # periods since that step began
    undoable: Scalar  # months for which the last step can be undone at once, negative if it went down
    periods: Scalar  # with units at risk


class _Period(NamedTuple):
    """What the pass knew at the end of each period."""

    side: ByPeriod  # 1 or -1 if it was unusual, and otherwise 0
    is_news: Bool[Array, " period"]  # it began a run, and undid no step
    forecast: ByPeriod
    factor: ByPeriod  # of its run over the level
    step_length: ByPeriod  # of the run that it confirmed as a step
    spike_length: ByPeriod  # of the step that it showed to be a long spike
    before: ByPeriod  # the rate before that step


def find_spikes(claims: ByPeriod, expected: ByPeriod, months: Scalar) -> Spikes:
    """`claims` are in clumps. `expected` need only be in proportion to the usual claims."""
    confirming = jnp.maximum(CONFIRMING_PERIODS, jnp.round(CONFIRMING_PERIODS / months))
    run, periods = _scan(claims, expected, months, confirming)
    places = np.arange(len(claims))
    later = places - places[:, None]

    recent = places[::-1] * months < 24
    a_year_on = later == jnp.round(12 / months)
    echoes = (a_year_on & (periods.side[:, None] * periods.side > 0) & periods.is_news[:, None] & recent).any()
    erratic = echoes | ((periods.is_news & recent).sum() >= HABIT)

    # A step is confirmed in its run's last period, and a long spike in the period after it.
    in_step = ((later >= 0) & (later < periods.step_length)).any(axis=1)
    log_steps = ((later == periods.step_length - 1) * (periods.step_length > 0) * jnp.log(periods.factor)).sum(axis=1)
    ends_it = (later > 0) & (later <= periods.spike_length)
    in_long_spike = ends_it.any(axis=1)
    log_steps = jnp.where(erratic | in_long_spike | (periods.spike_length > 0), 0, log_steps)
    left_out = ~erratic & (in_long_spike | ((periods.side != 0) & ~in_step))
    forecasts = jnp.where(in_long_spike, (ends_it * periods.before).sum(axis=1) * expected, periods.forecast)

    open_periods = jnp.abs(run) * ~erratic
    factor = jnp.where(open_periods > 0, periods.factor[-1], 1)
    thirds = 3 * open_periods / confirming
    largest_rise = PLAUSIBLE_EXCESS * _lasting_chance(thirds)
    # A whole quarter says more than a month, and counts for one more third.
    chance = _lasting_chance(thirds + (open_periods > 0) * (months >= 3))
    chance = jnp.minimum(chance, largest_rise / jnp.maximum(factor - 1, 1e-9))

    passed = left_out & ~in_long_spike & (places[::-1] >= open_periods)
    excess = passed * jnp.clip(claims / jnp.maximum(forecasts, 0.5) - 1, 0, LARGEST_EXCESS)
    weights = (expected > 0) * 0.5 ** (places[::-1] * months / RECURRENCE_HALF_LIFE)
    weights = weights / (weights.sum() + GUESS_PERIODS)
    # One spike may be an accident, so only the others raise the mean. All of them widen the interval.
    largest = (((later >= 0) & (later < confirming - 1)) @ (weights * excess)).max()
    mean_excess = jnp.maximum(weights @ excess - largest, 0)
    variance = weights @ excess**2
    return Spikes(left_out, log_steps, claims, forecasts, open_periods, chance, factor, mean_excess, variance)


def _scan(claims: ByPeriod, expected: ByPeriod, months: Scalar, confirming: Scalar) -> tuple[Scalar, _Period]:
    """Return the run of unusual periods that is still open at the end, and what was found in each period."""
    zero = jnp.zeros((), claims.dtype)
    guess = GUESS_PERIODS * jnp.array([LEAST_DEVIATION**2, 1], claims.dtype)

    def advance(state: _State, period: Float[Array, " 2"]) -> tuple[_State, _Period]:
        count, exposure = period
        at_risk = exposure > 0

        # Compare the period with the level.
        forecast = _rate(state.level) * exposure * (state.periods > 0)
        noise = 1 + forecast / (state.level[0] + 0.5)
        variance = noise + forecast * jnp.maximum(state.errors[0] / state.errors[1], LEAST_DEVIATION**2)
        miss = _miss(count, forecast)
        unusual = at_risk & (state.periods >= SETTLING_PERIODS) & (miss**2 > THRESHOLD**2 * variance)
        side = unusual * jnp.sign(miss)

        # Extend the run of unusual periods, and see whether it makes a step.
        goes_on = side * state.run > 0
        run = goes_on * state.run + side
        run_sums = goes_on * state.run_sums + unusual * period
        former = state.before * exposure
        past_former = side * _miss(count, former) / jnp.sqrt(1 + former * LEAST_DEVIATION**2)
        undoes = (side * state.undoable < 0) & (past_former < THRESHOLD)
        restores = undoes & (past_former > -THRESHOLD)
        is_new_step = ~undoes & (jnp.abs(run) >= jnp.where(run_sums[0] > 0, 1, GAP_PATIENCE) * confirming)
        confirmed = undoes | is_new_step
        factor = jnp.where(unusual, _rate(run_sums) / _rate(state.level), 1)

        # A run is one surprise, or it would soon pass for noise.
        weight = ~goes_on * (forecast / (forecast + INFORMATIVE_CLAIMS * noise)) ** 2
        square = (jnp.minimum(miss**2, LARGEST_SQUARE * variance) - noise) / jnp.maximum(forecast, 1e-9)
        errors = ERROR_MEMORY * state.errors + (1 - ERROR_MEMORY) * guess + weight * jnp.stack([square, 1])
        level = jnp.where(unusual, state.level, 0.5 ** (months / LEVEL_HALF_LIFE) * state.level + period)
        undoable = jnp.sign(state.undoable) * jnp.maximum(jnp.abs(state.undoable) - months, 0)
        after = _State(
            level=jnp.where(confirmed, run_sums, level),
            errors=jnp.maximum(errors, 0),
            run=run * ~confirmed,
            run_sums=run_sums,
            before=jnp.where(is_new_step, _rate(state.level), state.before),
            since=jnp.where(is_new_step, jnp.abs(run), state.since + 1),
            undoable=jnp.where(is_new_step, side * UNDOING_MONTHS, undoable * ~restores),
            periods=state.periods + at_risk,
        )
        is_news = unusual & ~goes_on & ~undoes
        lengths = jnp.abs(run) * confirmed, state.since * restores
        return after, _Period(side, is_news, forecast, factor, *lengths, state.before)

    first = _State(0 * guess, guess, zero, 0 * guess, zero, zero, zero, zero)
    last, periods = jax.lax.scan(advance, first, jnp.stack([claims, expected], axis=1))
    return last.run, periods


def _lasting_chance(thirds: Scalar) -> Scalar:
    """Interpolate `LASTING_CHANCES`, and keep to the last one after that."""
    thirds = jnp.minimum(thirds, 3)
    return jnp.maximum(1 - jnp.abs(thirds - np.arange(len(LASTING_CHANCES))), 0) @ np.array(LASTING_CHANCES)


def _miss(count: Scalar, expected: Scalar) -> Scalar:
    """Return the difference on a scale where Poisson noise has a variance of 1."""
    return 2 * (jnp.sqrt(count + 3 / 8) - jnp.sqrt(expected + 3 / 8))


def _rate(sums: Float[Array, " 2"]) -> Scalar:
    """Half a claim keeps the rate above 0."""
    return (sums[0] + 0.5) / jnp.maximum(sums[1], 1e-12)
