"""What is learned from a portfolio's past forecasts: the origins, the forecasters' weights and the intervals' width."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wfjax
from wfjax.analysis.pooling import calibration, past, weighting
from wfjax.analysis.pooling.calibration import PastForecasts, error_correlation, track_record, variance_scale
from wfjax.analysis.pooling.past import PastTrial, periods_back
from wfjax.analysis.pooling.weighting import forecaster_weights

PRIOR = np.array([0.2, 0.3, 0.5])


def trial_of(forecasts, claims):
    """Make a trial from single periods' forecasts, by product, forecaster and lead."""
    mean = forecasts.mean(axis=1).cumsum(axis=1)
    return PastTrial(
        mean, 2 * mean, mean**0.5, forecasts.cumsum(axis=2), claims.cumsum(axis=1), np.ones((len(mean), 1))
    )


def portfolio_of(periods, period):
    every = {"week": "1w", "month": "1mo", "quarter": "3mo"}[period]
    dates = pl.date_range(pl.date(2001, 1, 1), pl.date(2060, 1, 1), every, eager=True)[:periods]
    claims = pl.DataFrame({"sale_date": dates[0], "claim_date": dates, "claims": 1})
    return wfjax.read(claims, pl.DataFrame({"sale_date": dates, "units": 100}), period=period, timing="start")


@pytest.mark.parametrize(("period", "months"), [("week", 12 / 52), ("month", 1), ("quarter", 3)])
@pytest.mark.parametrize("periods", [past.FEWEST_PERIODS, past.FEWEST_PERIODS + 1, 7, 150])
def test_origins_reach_as_far_back_as_the_history_and_the_limits_allow(period, months, periods):
    portfolio = portfolio_of(periods, period)
    backs = periods_back(portfolio)
    earliest = min(round(past.LONGEST_MONTHS / months), past.LONGEST_PERIODS, periods - past.FEWEST_PERIODS)
    assert max(backs, default=0) == earliest
    assert backs == sorted(set(backs), reverse=True)
    assert len(backs) <= len(past.SHARES_BACK)
    for back in backs:
        assert back >= 1
        assert portfolio.known_at(portfolio.last_period - back).observed_periods.max() >= past.FEWEST_PERIODS


def slow_weights(origins, months):
    losses = np.zeros((2, len(PRIOR)))
    effective_products = []
    for forecasts, claims in origins:
        start = 0
        for window in past.WINDOW_MONTHS:
            end = min(max(round(window / months), 1), claims.shape[1])
            if end == start:
                continue
            is_near = round(end * months, 6) <= weighting.NEAR_MONTHS
            for product, forecaster in np.ndindex(forecasts.shape[:2]):
                error = abs(forecasts[product, forecaster, start:end].sum() - claims[product, start:end].sum())
                noise = forecasts[product, :, start:end].mean(axis=0).sum() + weighting.NOISE_CLUMPS
                error = (error**2 + noise) ** 0.5 - noise**0.5
                losses[0, forecaster] += error / (end - start) ** 0.5 * (1 if is_near else weighting.OTHER_REACH)
                losses[1, forecaster] += error / (end - start) ** 0.5 * (weighting.OTHER_REACH if is_near else 1)
            start = end
        sizes = forecasts.mean(axis=1).sum(axis=1) + claims.sum(axis=1)
        effective_products.append(1 / ((sizes / sizes.sum()) ** 2).sum())
    weights = PRIOR * losses ** (-weighting.SHARPNESS * np.mean(effective_products) ** 0.5)
    return weights / weights.sum(axis=1, keepdims=True)


@given(
    seed=st.integers(0, 1000),
    leads=st.lists(st.integers(1, 40), min_size=1, max_size=3),
    months=st.sampled_from([12 / 52, 1.0, 3.0]),
)
def test_weights_are_those_of_a_loop_over_the_stretches(seed, leads, months):
    random = np.random.default_rng(seed)
    origins = [(random.gamma(5, 2, (4, len(PRIOR), lead)), random.poisson(10, (4, lead))) for lead in leads]
    found = forecaster_weights([trial_of(*origin) for origin in origins], PRIOR, months)
    np.testing.assert_allclose(found, slow_weights(origins, months), rtol=1e-6)


@pytest.mark.parametrize("products", [None, 0, 3])
def test_without_trials_products_or_claims_the_weights_are_the_prior(products):
    trials = [] if products is None else [trial_of(np.zeros((products, len(PRIOR), 6)), np.zeros((products, 6)))]
    np.testing.assert_allclose(forecaster_weights(trials, PRIOR, 1.0), [PRIOR, PRIOR])
    assert variance_scale(PastForecasts.of(trials, 1.0)) == 1
    assert error_correlation(trials, 1.0, 1.0) == pytest.approx(calibration.CORRELATIONS.mean())


def test_a_forecaster_that_is_right_takes_nearly_all_the_weight():
    claims = np.random.default_rng(0).poisson(100, (50, 24))
    forecasts = np.broadcast_to([[100.0], [130], [70]], (50, 3, 24))
    assert (forecaster_weights([trial_of(forecasts, claims)], PRIOR, 1.0)[:, 0] > 0.99).all()


def overdispersed(scale):
    """Return forecasts that state a relative variance which is `scale` times too small."""
    random = np.random.default_rng(0)
    mean = random.uniform(5, 200, 5000)
    return PastForecasts(mean, mean + mean**2 / 25, random.poisson(mean * random.gamma(25 / scale, scale / 25, 5000)))


@pytest.mark.parametrize("scale", [0.5, 1, 4])
def test_calibration_finds_how_much_too_narrow_the_intervals_were(scale):
    # Student's t reads errors with light tails as a little wider than they are.
    assert 0.9 * scale < variance_scale(overdispersed(scale)) < 1.4 * scale


def test_one_wild_error_does_not_widen_every_interval():
    usual = PastForecasts(*(values[:200] for values in overdispersed(1)))
    wild = usual._replace(outcome=usual.outcome * np.append(1000, np.ones(199)))
    assert variance_scale(wild) == pytest.approx(variance_scale(usual), rel=0.15)


def test_past_forecasts_are_counted_in_clumps():
    random = np.random.default_rng(0)
    trial = trial_of(random.gamma(5, 2, (4, 3, 12)), random.poisson(10, (4, 12)))
    clumped = PastTrial(*(values * 7**power for values, power in zip(trial, [1, 2, 1, 1, 1, 1], strict=True)))
    np.testing.assert_allclose(PastForecasts.of([clumped], 1.0), PastForecasts.of([trial], 1.0))


def test_the_track_record_is_that_of_randomised_negative_binomial_intervals():
    cases = overdispersed(4)
    record = track_record(cases, 4.0)
    np.testing.assert_allclose(record["held"], calibration.LEVELS, atol=0.015)

    stated = stats.nbinom(25, 25 / (25 + cases.mean))
    places = stated.cdf(cases.outcome) - np.linspace(0.005, 0.995, 100)[:, None] * stated.pmf(cases.outcome)
    held = [(np.abs(places - 0.5) < level / 2).mean() for level in calibration.LEVELS]
    np.testing.assert_allclose(record["held_before"], held, atol=1e-3)


@pytest.mark.parametrize(
    ("correlation", "scale", "clump"), [(0, 1, 1), (0.1, 1, 1), (0.5, 1, 1), (0.1, 3, 1), (0.1, 1, 20)]
)
def test_the_correlation_of_products_errors_is_found_from_the_portfolios_totals(correlation, scale, clump):
    random = np.random.default_rng(0)
    mean = np.full((100, 1), 200.0)
    shared = 0.2 * mean
    log_variance = np.log1p(scale * 0.2**2)
    trials = []
    for _ in range(400):
        errors = correlation**0.5 * random.normal() + (1 - correlation) ** 0.5 * random.normal(size=mean.shape)
        outcome = clump * random.poisson(mean / clump * np.exp(log_variance**0.5 * errors - log_variance / 2))
        trials.append(
            PastTrial(mean, clump * mean + shared**2, shared, mean[:, None], outcome, np.full((100, 1), clump))
        )
    assert error_correlation(trials, scale, 1.0) == pytest.approx(correlation, rel=0.35, abs=0.015)


def test_rare_claims_do_not_reward_a_forecaster_that_is_too_low():
    random = np.random.default_rng(0)
    means = np.broadcast_to(random.uniform(0.01, 0.1, (2000, 1)), (2000, 24))
    trial = trial_of(means[:, None] * np.array([0.7, 1, 1.3])[:, None], random.poisson(means))
    assert weighting.forecaster_weights([trial], np.ones(3) / 3, 1.0).argmax(axis=1).tolist() == [1, 1]
