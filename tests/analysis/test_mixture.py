"""Intervals after a spike that may last, against simulations of the two scenarios."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wfjax
from wfjax.analysis.forecast.jumps import largest_jumps
from wfjax.analysis.forecast.moments import Moments
from wfjax.analysis.groups import Group
from wfjax.analysis.intervals import moment_band
from wfjax.models.prediction import Prediction

DRAWS = 200_000
RATE = 0.01
SQUARED_CV = 0.004


def mixture_band(usual, chance, factor, squared_cv, levels, counts=True):
    mean = np.array([[usual * (1 + chance * (factor - 1))]])
    between = chance * (1 - chance) * ((factor - 1) * usual) ** 2
    variance = counts * mean + squared_cv * (mean**2 + between) + between
    moments = Moments.zeros(1, 1)._replace(
        mean=mean, variance=variance, chance=np.array([chance]), factor=np.array([factor])
    )
    jump, _ = largest_jumps(moments, counts * mean, np.zeros(1, dtype=int))
    return moment_band(mean[0], variance[0], levels, counts=counts, jump=jump.take(0))


def draw_levels(random, chance, factor, squared_cv):
    return np.where(random.random(DRAWS) < chance, factor, 1) * random.gamma(1 / squared_cv, squared_cv, DRAWS)


def assert_quantiles(found, draws, probabilities=(0.05, 0.5, 0.95), slack=0.004):
    for value, probability in zip(found, probabilities, strict=True):
        assert (draws < value).mean() - slack <= probability <= (draws <= value).mean() + slack


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("factor", [0.1, 0.8, 1.3, 8, 40])
@pytest.mark.parametrize(("usual", "squared_cv"), [(0.4, 0.1), (20, 0.15), (5000, 0.001)])
@pytest.mark.parametrize("chance", [0.01, 0.1, 0.3])
def test_the_band_is_that_of_the_simulated_mixture(chance, usual, squared_cv, factor, counts):
    random = np.random.default_rng(0)
    draws = usual * draw_levels(random, chance, factor, squared_cv)
    band = mixture_band(usual, chance, factor, squared_cv, [80, 95], counts)
    found = np.concatenate([band.lo[:, 0], band.median, band.hi[:, 0]])
    assert_quantiles(found, random.poisson(draws) if counts else draws, (0.1, 0.025, 0.5, 0.9, 0.975))


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("squared_cv", [0.01, 2])
def test_a_vanishing_chance_leaves_the_usual_band(squared_cv, counts):
    usual = mixture_band(300, 0, 1, squared_cv, [90], counts)
    for found, expected in zip(mixture_band(300, 1e-8, 40, squared_cv, [90], counts), usual, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@given(st.floats(0, 1e7), st.floats(0, 0.3), st.floats(0, 100), st.floats(0, 50), st.floats(0.01, 99.9), st.booleans())
def test_the_band_is_ordered_finite_and_not_negative(usual, chance, factor, squared_cv, level, counts):
    band = mixture_band(usual, chance, factor, squared_cv, [level], counts)
    found = np.concatenate([band.lo[0], band.median, band.hi[0]])
    assert 0 <= found[0] <= found[1] <= found[2] < np.inf
    assert not counts or (found == np.round(found)).all()


@jax.tree_util.register_static
@dataclass(frozen=True)
class Spiked:
    """A known rate, times a gamma level, times a spike. `fitted` is the spike's chance and factor."""

    lanes: ClassVar[int] = 1

    def predict(self, fitted: Any, history: Any, future: Any) -> Prediction:
        chance, factor = fitted
        usual = RATE * future.sum(axis=1)
        level = 1 + chance * (factor - 1)
        square = (1 + chance * (factor**2 - 1)) * (1 + SQUARED_CV)
        return Prediction(level * usual, jnp.diag(level * usual) + (square - level**2) * jnp.outer(usual, usual))

    def open_spike(self, fitted: Any) -> Any:
        return *fitted, np.ones(len(fitted[0]))


def spiked_fit(portfolio, chances, factors):
    fit = wfjax.fit(portfolio, "run-rate")
    rows = np.arange(len(chances))
    fitted = np.array(chances, dtype=float), np.array(factors, dtype=float)
    status = np.full(len(rows), "ok", dtype=object)
    return replace(fit, groups=[Group("spiked", Spiked(), rows, fit.groups[0].size, fitted, status, {})])


def ends(frame, row):
    return frame.select("lo_90", "median", "hi_90").row(row)


def draw_claims(random, mean, chance, factor):
    return random.poisson(mean / (1 + chance * (factor - 1)) * draw_levels(random, chance, factor, SQUARED_CV))


def test_a_portfolio_of_one_product_has_its_interval():
    portfolio = wfjax.datasets.simulate(1, 24, warranty=12).portfolio()
    forecast = spiked_fit(portfolio, [0.1], [8]).forecast(6, level=90)
    overall = forecast.to_frame("portfolio").drop("period")
    assert overall[:-1].equals(forecast.to_frame().drop("product", "period"))
    assert overall[-1].equals(forecast.to_frame("totals").drop("product"))
    usual = overall["mean"][-1] / 1.7
    assert ends(overall, -1) == pytest.approx((0.87 * usual, usual, 8 * usual), rel=0.1)


def test_a_sum_keeps_its_largest_jump():
    spikes = [(0.2, 1.05), (0.1, 8), (0, 1)]
    portfolio = wfjax.datasets.simulate(3, 24, warranty=12).portfolio()
    forecast = spiked_fit(portfolio, *zip(*spikes, strict=True)).forecast(6, level=90)
    random = np.random.default_rng(0)
    totals = forecast.to_frame("totals")
    draws = [draw_claims(random, mean, *spike) for mean, spike in zip(totals["mean"], spikes, strict=True)]
    for row, own in enumerate(draws):
        assert_quantiles(ends(totals, row), own)
    assert_quantiles(ends(forecast.to_frame("portfolio"), -1), sum(draws), slack=0.008)


def test_the_reserve_has_the_scenarios_in_discounted_money():
    portfolio = wfjax.datasets.simulate(1, 24, warranty=12).portfolio()
    reserve = wfjax.reserve(spiked_fit(portfolio, [0.1], [8]), cost=80, discount=30, level=90)
    runoff = reserve.to_frame("runoff")
    random = np.random.default_rng(0)
    claims = random.poisson(np.outer(runoff["claims"] / 1.7, draw_levels(random, 0.1, 8, SQUARED_CV)))
    costs = claims * (runoff["mean"] / runoff["claims"]).to_numpy()[:, None]
    assert_quantiles(ends(reserve.to_frame("reserve_total"), 0), costs.sum(axis=0), slack=0.015)
    assert ends(runoff, 0) == pytest.approx(np.quantile(costs[0], [0.05, 0.5, 0.95]), rel=0.02)


def test_subsystems_and_unreported_claims_share_the_scenarios(tmp_path):
    fleet = wfjax.datasets.simulate_fleet(curves={"engine": (0.2, 1.4), "paint": (0.3, 0.9)}, mileage_limit=None)
    portfolio = wfjax.read(fleet.claims.drop("unit", "age", "mileage"), fleet.sales, warranty=24, reporting_lag=1)

    def results(chance, factor):
        fit = spiked_fit(portfolio, [chance, 0], [factor, 1])
        forecast = fit.forecast(6, level=90)
        reserve = wfjax.reserve(fit, cost=80, level=90)
        reserve.to_html(tmp_path / "reserve.html")
        return forecast.to_frame("totals"), forecast.to_frame("ibnr"), reserve.to_frame()

    for spiked, usual in zip(results(0.1, 8), results(0, 1), strict=True):
        lo, median, hi = ends(spiked, 0)
        assert (lo, median) == pytest.approx(ends(usual, 0)[:2], rel=0.015)
        assert hi == pytest.approx(4.5 * usual["mean"][0], rel=0.01)


def test_a_shared_shock_grows_with_the_spike_in_a_sum():
    random = np.random.default_rng(0)
    shock = random.normal(1, 0.1, DRAWS)
    lasts = random.random(DRAWS) < 0.2
    draws = random.poisson(shock * (np.where(lasts, 8000, 1000) + 3000))
    mean = np.array([[2400.0], [3000.0]])
    moments = Moments.zeros(2, 1)._replace(
        mean=mean,
        variance=mean + 0.01 * mean**2 + np.array([[1.01 * 0.16 * 7000**2], [0]]),
        shared=0.1 * mean,
        chance=np.array([0.2, 0]),
        factor=np.array([8.0, 1]),
    )
    jump, _ = largest_jumps(moments, mean, np.zeros(2, dtype=int))
    assert jump.mean.item() == pytest.approx(7000)
    assert jump.variance.item() == pytest.approx(draws[lasts].var() - draws[~lasts].var(), rel=0.02)
