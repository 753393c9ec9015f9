import numpy as np
import polars as pl
import pytest

import wfjax
from benchmarks.regimes import REGIMES, judge
from wfjax.datasets.published import luxury_car_ages


@pytest.mark.parametrize("regime", [name for name in REGIMES if name != "plain NHPP"])
def test_intervals_hold_in_each_simulated_regime(regime):
    assert judge(regime, "auto", products=400).held >= 0.85


def test_little_is_lost_where_a_plain_nhpp_is_the_truth():
    ours, truth = judge("plain NHPP", "auto", products=400), judge("plain NHPP", "nhpp", products=400, curve="weibull")
    assert ours.error <= 1.1 * truth.error
    assert 0.85 <= ours.held <= 0.96


def test_a_lone_young_product_on_a_clean_curve_is_followed_to_the_end_of_cover():
    errors = []
    for seed in range(6):
        settings = {"cohorts": 6, "units": 20_000, "first_year": 0.2, "warranty": 48, "seed": seed}
        world = wfjax.datasets.simulate(1, 12, horizon=36, **settings)
        errors.append(wfjax.fit(world.portfolio()).forecast(36).to_frame()["mean"].sum() / world.outcome.sum() - 1)
    assert np.abs(errors).mean() < 0.04


def test_a_steep_start_is_not_carried_on_for_ever():
    ages = pl.DataFrame({"age": [0, 1, 2], "at_risk": 100_000, "claims": [1, 100, 800]})
    means = wfjax.fit(wfjax.read(ages, timing="start")).forecast().to_frame()["mean"]
    assert 800 < means[-1] < 8 * 800


def test_the_luxury_cars_remaining_claims_are_inside_their_intervals():
    ages, outcomes = luxury_car_ages(7)
    totals = wfjax.fit(wfjax.read(ages, timing="start")).forecast(level=90).to_frame("totals")
    assert [lo <= outcomes[name] <= hi for name, _, lo, hi, _ in totals.iter_rows()] == [True] * 3


def test_shared_shocks_widen_the_portfolios_interval():
    def relative_width(**regime):
        fit = wfjax.fit(wfjax.datasets.simulate(400, 36, **regime).portfolio())
        _, mean, lo, hi, _ = fit.forecast(level=90).to_frame("portfolio").row(-1)
        return (hi - lo) / mean

    assert relative_width(shared_drift=0.05) > 3 * relative_width()


def test_a_product_without_history_takes_after_its_family():
    worlds = {name: wfjax.datasets.simulate(12, 30, first_year=rate) for name, rate in {"a": 0.01, "b": 0.1}.items()}
    claims = pl.concat(world.claims.with_columns(pl.col("product") + name) for name, world in worlds.items())
    sales = [world.sales.with_columns(pl.col("product") + name, family=pl.lit(name)) for name, world in worlds.items()]
    new = pl.DataFrame({"product": ["new a", "new b"], "sale_month": "2024-07", "units": 1000, "family": ["a", "b"]})
    totals = (
        wfjax.fit(wfjax.read(claims, pl.concat([*sales, new], how="vertical_relaxed"))).forecast().to_frame("totals")
    )
    np.testing.assert_allclose(totals.filter(pl.col("product").str.starts_with("new"))["mean"], [10, 100], rtol=0.4)


@pytest.mark.parametrize("drift", [0.0, 0.1])
def test_the_dynamic_model_finds_the_drift(drift):
    world = wfjax.datasets.simulate(60, 36, drift=drift, units=2000, first_year=0.05)
    fits = wfjax.fit(world.portfolio(), "dynamic", curve="weibull").to_frame()
    assert fits["drift"].median() == pytest.approx(drift, abs=0.025)
