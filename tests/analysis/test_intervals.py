import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wfjax
from wfjax.analysis.intervals import amount_quantile, count_quantile, moment_band
from wfjax.models.prediction import count_covariance, expected_cells

CHANCES = st.sampled_from([0.005, 0.05, 0.1, 0.51, 0.9, 0.975])


@given(st.floats(0.01, 1e6), st.floats(1.01, 300), CHANCES)
def test_quantiles_are_scipys(mean, ratio, chance):
    moments = np.array([mean]), np.array([mean * ratio])
    assert count_quantile(*moments, chance) == stats.nbinom.ppf(chance, mean / (ratio - 1), 1 / ratio)
    assert count_quantile(moments[0], moments[0], chance) == pytest.approx(stats.poisson.ppf(chance, mean), rel=1e-5)
    assert amount_quantile(*moments, chance) == pytest.approx(stats.gamma.ppf(chance, mean / ratio, scale=ratio))


@given(st.integers(1, 5000), st.floats(0.011, 0.89), CHANCES)
def test_less_variance_than_poisson_is_binomial(units, share, chance):
    mean = np.array([units * share])
    assert count_quantile(mean, mean * (1 - share), chance) == stats.binom.ppf(chance, units, share)


@given(st.floats(1e-6, 1e7), st.floats(0, 50), st.booleans())
def test_intervals_nest_and_are_never_negative(mean, squared_cv, counts):
    band = moment_band(np.array([mean]), np.array([mean + squared_cv * mean**2]), [20, 50, 80, 95, 99.9], counts=counts)
    assert (np.diff([0, *band.lo[::-1, 0], *band.hi[:, 0]]) >= 0).all()


@given(st.floats(0.01, 1e6), st.floats(1e-3, 0.19))
def test_the_median_is_scipys_where_nothing_is_shifted(mean, squared_cv):
    means = np.array([mean])
    excess = squared_cv * means**2
    counts = stats.nbinom(1 / squared_cv, 1 / (1 + squared_cv * mean))
    amounts = stats.gamma(1 / squared_cv, scale=squared_cv * mean)
    assert moment_band(means, means + excess, [90]).median == counts.median()
    assert moment_band(means, excess, [90], counts=False).median == pytest.approx(amounts.median())


@pytest.mark.parametrize(("units", "share"), [(1, 0.3), (1, 0.7), (10, 0.26), (4000, 0.013)])
def test_the_median_of_few_units_is_the_binomials(units, share):
    mean = np.array([units * share])
    assert moment_band(mean, mean * (1 - share), [90]).median == stats.binom.median(units, share)


@given(st.floats(0, 1e7), st.floats(0, 2), st.floats(0, 50), st.floats(0.01, 99.9), st.booleans())
def test_the_median_is_inside_any_interval_and_the_same_for_all(mean, noise, squared_cv, level, counts):
    moments = np.array([mean]), np.array([noise * mean + squared_cv * mean**2])
    band = moment_band(*moments, [level], counts=counts)
    assert 0 <= band.lo[0] <= band.median <= band.hi[0]
    assert band.median == moment_band(*moments, [95], counts=counts).median


def test_the_median_is_last_in_each_table_and_never_above_the_units():
    world = wfjax.datasets.simulate(4, 6, repairable=False, units=3, first_year=0.9)
    forecast = wfjax.fit(world.portfolio(), "run-rate").forecast(120)
    for name in ("forecast", "totals", "portfolio"):
        table = forecast.to_frame(name)
        assert table.columns[-2:] == ["hi_95", "median"]
        assert table["median"].is_between(table["lo_80"], table["hi_80"]).all()
    assert (forecast.totals.median <= np.ceil(forecast.moments.units)).all()


def test_a_large_count_with_a_wide_interval_is_nearly_lognormal():
    band, spread = moment_band(np.array([5000.0]), np.array([3 * 5000.0**2]), [90]), np.sqrt(np.log(4))
    np.testing.assert_allclose(
        [band.lo[0, 0], band.hi[0, 0]], stats.lognorm.interval(0.9, spread, scale=2500), rtol=0.08
    )
    assert band.median == pytest.approx(2500, rel=0.05)


@pytest.mark.usefixtures("x64")
def test_moments_of_non_repairable_units_match_simulation():
    rates, future = np.array([0.05, 0.3, 0.2, 0.4, 0.1]), np.zeros((3, 5))
    future[[0, 1, 2], [2, 3, 4]], future[[1, 2], [0, 1]] = 100, 40
    random, counts = np.random.default_rng(0), np.zeros((3, 200_000))
    for first, age, units in [(0, 2, 100), (1, 0, 40)]:
        for step in range(first, 3):
            failed = random.binomial(units, -np.expm1(-rates[age + step - first]), counts.shape[1])
            counts[step], units = counts[step] + failed, units - failed
    cells = expected_cells(rates, future, repairable=False)
    np.testing.assert_allclose(cells.sum(axis=1), counts.mean(axis=1), rtol=0.003)
    np.testing.assert_allclose(count_covariance(cells, future, repairable=False), np.cov(counts), atol=0.2)
