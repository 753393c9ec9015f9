"""What every comparison model promises. All data here has one timing and one padded size, to share programs."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wfjax
from wfjax.analysis import groups

ON_RATES = ["run-rate", "loglog", "arima", "tsvr", "svr", "mlp"]
ON_COUNTS = [
    ("run-rate", None),
    ("loglog", None),
    ("chain-ladder", None),
    ("arima", None),
    ("tsvr", None),
    ("wsvr", None),
    ("svr", None),
    ("mlp", "rates"),
    ("rbfn", "counts"),
]


def rate_table(series):
    rows = [(name, age + 1, float(rate)) for name, rates in series.items() for age, rate in enumerate(rates)]
    return pl.DataFrame(rows, schema=["product", "age", "rate"], orient="row")


def bands(forecast):
    return np.stack([forecast.by_period.mean, forecast.by_period.lo[0], forecast.by_period.hi[0]], axis=1)


@pytest.fixture(scope="module")
def simulation():
    return wfjax.datasets.simulate(40, 30, horizon=6, drift=0.07, timing="end")


@pytest.mark.parametrize(("model", "form"), ON_COUNTS)
def test_forecasts_are_close_and_intervals_of_totals_hold(simulation, model, form):
    forecast = wfjax.fit(simulation.portfolio(), model, form=form).forecast(6, 90)
    outcome, (mean, lo, hi, _) = simulation.outcome.sum(axis=1), forecast.totals
    assert set(forecast.to_frame("fits").select("model", "status").rows()) == {(model, "ok")}
    assert (forecast.by_period.mean > 0).all()
    assert np.abs(mean - outcome).sum() < 0.35 * outcome.sum()
    assert ((lo <= outcome) & (outcome <= hi)).mean() >= 0.8
    assert (hi - lo).sum() < 1.5 * outcome.sum()


@pytest.mark.parametrize(("model", "form"), ON_COUNTS)
def test_a_forecast_depends_on_neither_neighbours_nor_place(simulation, model, form):
    portfolio, rows = simulation.portfolio().select(np.arange(6)), np.array([5, 2])
    whole, part = (wfjax.fit(data, model, form=form).forecast() for data in (portfolio, portfolio.select(rows)))
    np.testing.assert_allclose(bands(part), bands(whole)[rows], rtol=1e-9)


def test_a_forecast_does_not_depend_on_padding(simulation, monkeypatch):
    portfolio = simulation.portfolio().select(np.arange(4))
    usual = wfjax.fit(portfolio, "chain-ladder").forecast()
    monkeypatch.setattr(groups, "padded_sizes", lambda _, rows: [(31, rows)] if len(rows) else [])
    tight = wfjax.fit(portfolio, "chain-ladder").forecast()
    assert tight.fit.groups[0].size == 31
    np.testing.assert_allclose(bands(tight), bands(usual), rtol=1e-7)


@pytest.mark.parametrize("model", ON_RATES)
def test_awkward_rates_get_a_sensible_forecast_or_a_named_fallback(model):
    series = {
        "constant": [0.002] * 20,
        "zero": [0] * 20,
        "one age": [0.004],
        "intermittent": [0, 0, 0, 0.01] * 6,
        "died out": [0.01] * 4 + [0] * 20,
        "late start": [np.nan] * 20 + [0.003],
    }
    forecast = wfjax.fit(wfjax.read(rate_table(series)), model).forecast(12, 90)
    means = dict(zip(series, forecast.by_period.mean, strict=True))
    used = {name: rest for name, *rest in forecast.to_frame("fits").select("product", "model", "status").rows()}
    assert np.isfinite(bands(forecast)).all()
    for name, level in {"constant": 0.002, "zero": 0, "one age": 0.004, "late start": 0.003}.items():
        np.testing.assert_allclose(means[name], level, rtol=1e-6)
    assert 0.01 < means["intermittent"].sum() < 0.06
    assert 0 < means["died out"].mean() < 0.002
    assert used["constant"] == used["intermittent"] == used["died out"] == [model, "ok"]
    assert used["zero"] == ["run-rate", "no claims"]
    assert used["one age"] == used["late start"] == ["run-rate", "ok" if model == "run-rate" else "short history"]


def test_products_with_too_few_counts_fall_back_by_name():
    series = {"none": [0] * 20, "few": [0] * 19 + [2], "short": [4, 5, 6], "steady": [5] * 20}
    table = rate_table(series).select("product", "age", at_risk=1000, claims="rate")
    forecast = wfjax.fit(wfjax.read(table), "wsvr").forecast()
    assert forecast.to_frame("fits").select("model", "status").rows() == [
        ("constant-rate", "no claims"),
        ("constant-rate", "few claims"),
        ("run-rate", "short history"),
        ("wsvr", "ok"),
    ]
    np.testing.assert_allclose(forecast.by_period.mean[2:], 5)


@pytest.mark.parametrize("model", ["arima", "tsvr", "wsvr"])
def test_no_claims_are_forecast_once_cover_has_ended(simulation, model):
    portfolio = simulation.portfolio().select(np.arange(2))
    sales = replace(portfolio.sales, details={"cover": np.full(len(portfolio.sales), 3.0)})
    covered = replace(portfolio, sales=sales, claims=portfolio.claims.take(portfolio.claims.age <= 3))
    means = wfjax.fit(covered, model).forecast().by_period.mean
    assert (means[:, :3] > 0).all()
    assert (means[:, 3:] == 0).all()


@pytest.mark.parametrize("model", ["arima", "tsvr"])
@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(8, 40), st.sampled_from([2.0**-20, 2.0**10]))
def test_the_unit_of_a_rate_does_not_matter(model, seed, length, unit):
    rates = np.random.default_rng(seed).gamma(2, size=length)
    found = bands(wfjax.fit(wfjax.read(rate_table({"plain": rates, "scaled": rates * unit})), model).forecast())
    np.testing.assert_allclose(found[1], found[0] * unit, rtol=1e-6)
