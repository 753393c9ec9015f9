"""Spikes and steps, against a plain loop and in cases whose answer is evident."""

from math import log, sqrt

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wfjax.models.drifting import spikes as rule
from wfjax.models.drifting.spikes import Spikes, find_spikes

pytestmark = pytest.mark.usefixtures("x64")
PERIODS = 60
USUAL = 100.0
WEEK, MONTH, QUARTER = 12 / 52, 1.0, 3.0
jitted = jax.jit(find_spikes)


def periods_to_confirm(months):
    return max(rule.CONFIRMING_PERIODS, round(rule.CONFIRMING_PERIODS / months))


def slow_spikes(claims, expected, months):
    guess = rule.GUESS_PERIODS * np.array([rule.LEAST_DEVIATION**2, 1])
    errors = guess
    level_claims = level_expected = 0.0
    run, run_side, factor = [], 0, 1.0
    undoable_side = step_start = step_period = former_rate = 0
    news, sides, long_spike = [], np.zeros(len(claims)), np.zeros(len(claims), bool)
    left_out, log_steps, forecasts = np.zeros(len(claims), bool), np.zeros(len(claims)), np.zeros(len(claims))
    for period, (count, exposure) in enumerate(zip(claims, expected, strict=True)):
        seen = np.count_nonzero(expected[:period])
        rate = (level_claims + 0.5) / level_expected if seen else 0
        forecast = forecasts[period] = rate * exposure
        noise = 1 + forecast / (level_claims + 0.5)
        variance = noise + forecast * max(errors[0] / errors[1], rule.LEAST_DEVIATION**2)
        z = 2 * (sqrt(count + 3 / 8) - sqrt(forecast + 3 / 8)) / sqrt(variance)

        errors = rule.ERROR_MEMORY * errors + (1 - rule.ERROR_MEMORY) * guess
        usual = exposure == 0 or seen < rule.SETTLING_PERIODS or abs(z) <= rule.THRESHOLD
        if forecast > 0 and (usual or not run or np.sign(z) != run_side):
            weight = (forecast / (forecast + rule.INFORMATIVE_CLAIMS * noise)) ** 2
            square = (min(z**2, rule.LARGEST_SQUARE) * variance - noise) / forecast
            errors = np.maximum(errors + weight * np.array([square, 1]), 0)

        if usual:
            kept = 0.5 ** (months / rule.LEVEL_HALF_LIFE)
            level_claims, level_expected = kept * level_claims + count, kept * level_expected + exposure
            run = []
            continue

        side = np.sign(z)
        run = [*run, period] if side == run_side else [period]
        run_side = side
        left_out[period] = True
        factor = (claims[run].sum() + 0.5) / expected[run].sum() / rate
        sides[period] = side
        former = former_rate * exposure
        past_former = (
            side * 2 * (sqrt(count + 3 / 8) - sqrt(former + 3 / 8)) / sqrt(1 + former * rule.LEAST_DEVIATION**2)
        )
        undoes = side == -undoable_side and (period - 1 - step_period) * months < rule.UNDOING_MONTHS
        undoes = undoes and past_former < rule.THRESHOLD
        if len(run) == 1 and not undoes:
            news.append(period)
        if not undoes and len(run) < periods_to_confirm(months) * (1 if claims[run].any() else rule.GAP_PATIENCE):
            continue

        left_out[run] = False
        log_steps[run[0]] = log(factor)
        level_claims, level_expected = claims[run].sum(), expected[run].sum()
        if not undoes:
            undoable_side, step_start, step_period, former_rate = side, run[0], period, rate
        elif past_former > -rule.THRESHOLD:
            undoable_side = 0
            log_steps[step_start : period + 1] = 0
            left_out[step_start:period] = long_spike[step_start:period] = True
            forecasts[step_start:period] = former_rate * expected[step_start:period]
        run = []

    def is_recent(period):
        return 0 <= (len(claims) - 1 - period) * months < 24

    year = round(12 / months)
    echoes = any(is_recent(period + year) and sides[period + year] == sides[period] for period in news)
    if echoes or sum(map(is_recent, news)) >= rule.HABIT:
        left_out[:], log_steps[:], run = False, 0, []

    factor = factor if run else 1.0
    share = len(run) / periods_to_confirm(months)
    plain, chance = np.interp(
        [share, share + (months == QUARTER and bool(run)) / 3], np.linspace(0, 1, 4), rule.LASTING_CHANCES
    )
    if chance * (factor - 1) > plain * rule.PLAUSIBLE_EXCESS:
        chance = plain * rule.PLAUSIBLE_EXCESS / (factor - 1)

    weights, excess = np.zeros((2, len(claims)))
    for period in np.flatnonzero(expected):
        weights[period] = 0.5 ** ((len(claims) - 1 - period) * months / rule.RECURRENCE_HALF_LIFE)
        if left_out[period] and period not in run and not long_spike[period]:
            excess[period] = min(max(claims[period] / max(forecasts[period], 0.5) - 1, 0), rule.LARGEST_EXCESS)
    weights /= weights.sum() + rule.GUESS_PERIODS
    largest = np.convolve(weights * excess, np.ones(periods_to_confirm(months) - 1)).max()
    mean_excess = sum(weights * excess) - largest
    return Spikes(left_out, log_steps, claims, forecasts, len(run), chance, factor, mean_excess, weights @ excess**2)


def assert_alike(found, wanted, rtol=1e-7, atol=1e-9):
    for name, one, other in zip(Spikes._fields, found, wanted, strict=True):
        np.testing.assert_allclose(np.asarray(one, float), np.asarray(other, float), rtol, atol, err_msg=name)


def ending_in(*factors, months=MONTH):
    """Find the spikes of a steady product whose last periods have these multiples of the usual claims."""
    claims = USUAL * np.append(np.ones(PERIODS - len(factors)), factors)
    return jitted(claims, np.ones(PERIODS), months)


def places(values):
    """Count from the end, where the last period is -1."""
    return (np.flatnonzero(values) - PERIODS).tolist()


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10_000),
    usual=st.sampled_from([0.3, 20, 3000]),
    months=st.sampled_from([WEEK, MONTH, QUARTER]),
    launch=st.integers(0, 20),
)
def test_the_pass_is_the_plain_loop(seed, usual, months, launch):
    random = np.random.default_rng(seed)
    expected = random.uniform(0.5, 2, PERIODS) * (np.arange(PERIODS) >= launch) * (random.random(PERIODS) > 0.03)
    factors = np.ones(PERIODS)
    for start in [*random.integers(PERIODS, size=3), PERIODS - random.integers(4)]:
        factors[start : start + random.choice([1, 2, 5, 20])] *= random.choice([0.05, 0.3, 3, 8, 40])
    claims = random.poisson(usual * expected * factors).astype(float)
    assert_alike(jitted(claims, expected, months), slow_spikes(claims, expected, months))


@pytest.mark.parametrize("usual", [0, 0.2, 5, 1e5])
def test_poisson_noise_is_seldom_unusual(usual):
    draws = np.random.default_rng(0).poisson(usual, (50, PERIODS)).astype(float)
    found = [jitted(claims, np.ones(PERIODS), MONTH) for claims in draws]
    assert np.mean([each.left_out for each in found]) < 0.005
    assert not np.any([each.log_steps for each in found])


@pytest.mark.parametrize("factor", [5, 0.05])
def test_a_spike_or_a_dip_is_left_out_and_does_not_move_the_level(factor):
    found = ending_in(factor, 1, 1)
    assert (places(found.left_out), places(found.log_steps)) == ([-3], [])
    assert found.expected[-2] == pytest.approx(found.expected[-3])
    assert (found.open_periods, found.lasting_chance, found.lasting_factor) == (0, 0, 1)
    assert (found.variance > 0) == (factor > 1)


def test_spikes_that_recur_raise_the_mean_more_than_a_lone_one():
    lone, recurring = ending_in(5, *[1] * 13), ending_in(*[5, *[1] * 13] * 3)
    assert 0 <= lone.mean_excess < recurring.mean_excess < 4 / 12


@pytest.mark.parametrize("months", [WEEK, MONTH, QUARTER])
@pytest.mark.parametrize("factor", [5, 0.05])
def test_an_open_spike_grows_likelier_to_last_until_it_is_a_step(factor, months):
    needed = periods_to_confirm(months)
    chance = 0
    for length in range(1, needed):
        found = ending_in(*[factor] * length, months=months)
        assert (places(found.left_out), places(found.log_steps)) == (list(range(-length, 0)), [])
        assert (found.open_periods, found.variance) == (length, 0)
        assert found.lasting_factor == pytest.approx(factor, rel=0.15)
        assert chance < found.lasting_chance < 1
        chance = found.lasting_chance

    found = ending_in(*[factor] * needed, months=months)
    assert (places(found.left_out), places(found.log_steps), found.lasting_chance) == ([], [-needed], 0)
    assert np.exp(found.log_steps[-needed]) == pytest.approx(factor, rel=0.05)


def test_a_recall_that_has_ended_is_left_out_whole():
    length = periods_to_confirm(MONTH) + 2
    found = ending_in(*[10] * length, 1)
    assert (places(found.left_out), places(found.log_steps)) == (list(range(-length - 1, -1)), [])
    assert found.expected[-2] == pytest.approx(USUAL, rel=0.02)
    assert found.mean_excess == 0


def test_a_recall_that_tapers_off_is_followed_down():
    found = ending_in(*[8] * 5, 2)
    assert places(found.log_steps) == [-6, -1]
    assert np.exp(found.log_steps.sum()) == pytest.approx(2, rel=0.05)


def test_empty_months_are_a_gap_and_not_a_step():
    found = ending_in(0, 0, 0, 4, 1)
    assert (places(found.left_out), places(found.log_steps)) == ([-5, -4, -3, -2], [])


def test_a_sharp_season_is_neither_spikes_nor_steps():
    found = ending_in(*[*[6] * 6, *[1] * 6] * 3)
    assert (places(found.left_out), places(found.log_steps), found.lasting_chance) == ([], [], 0)


@pytest.mark.parametrize(("step", "last"), [(5, 0), (0.2, 4)])
def test_a_period_far_from_the_old_level_does_not_undo_a_step(step, last):
    found = ending_in(*[step] * (periods_to_confirm(MONTH) + 2), last)
    assert (places(found.left_out), len(places(found.log_steps))) == ([-1], 1)


def test_an_old_step_is_not_undone_at_once():
    found = ending_in(*[10] * (periods_to_confirm(MONTH) + round(rule.UNDOING_MONTHS)), 1)
    assert (places(found.left_out), len(places(found.log_steps))) == ([-1], 1)


def test_a_products_first_periods_are_never_unusual():
    expected = (np.arange(PERIODS) >= PERIODS - rule.SETTLING_PERIODS).astype(float)
    claims = expected * np.append(np.full(PERIODS - 1, USUAL), 100 * USUAL)
    assert not jitted(claims, expected, MONTH).left_out.any()


EVENTFUL = USUAL * np.array([*[1] * 20, 6, *[1] * 14, *[10] * 6, *[1] * 18, 9.0])


def test_padding_and_the_scale_of_the_expected_claims_change_nothing():
    padded = jitted(np.pad(EVENTFUL, (7, 0)), np.pad(np.full(PERIODS, 1e-4), (7, 0)), MONTH)
    assert_alike([part[7:] if part.ndim else part for part in padded], jitted(EVENTFUL, np.ones(PERIODS), MONTH))


@pytest.mark.parametrize(("claims", "expected"), [(0, 0), (0, 1e6), (1, 1e-6), (1e5, 1e7)])
def test_single_precision_agrees_even_without_units_or_claims(claims, expected):
    arguments = (claims * EVENTFUL, np.full(PERIODS, float(expected)), MONTH)
    with jax.enable_x64(False):
        found = jitted(*arguments)
    assert all(np.isfinite(part).all() for part in found)
    assert_alike(found, jitted(*arguments), rtol=1e-4, atol=1e-5)
