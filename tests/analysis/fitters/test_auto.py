import numpy as np
import polars as pl
import pytest

import wfjax
from benchmarks import changes, fleets
from benchmarks.fleet_data import bundled_cars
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
    assert 400 < means[-1] < 8 * 800


def test_the_luxury_cars_remaining_claims_are_inside_their_intervals():
    ages, outcomes = luxury_car_ages(7)
    totals = wfjax.fit(wfjax.read(ages, timing="start")).forecast(level=95).to_frame("totals")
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


@pytest.mark.parametrize("change", [{}, {"factor": 2.5}, {"months": 20, "gradual": True}])
def test_planned_units_take_after_the_newest_design(change):
    changed, others = changes.after_redesign(changes.World(), **change)
    assert np.abs(changed - 1).mean() < 0.12
    assert np.abs(others - 1).mean() < 0.04


def test_a_last_month_that_spikes_is_named_and_moves_the_interval_more_than_the_mean():
    mean, lo, hi, fit = changes.after_spike(changes.World(), months=1)
    assert (mean < 2).all()
    assert np.median(lo) == pytest.approx(1, abs=0.15)
    assert np.median(hi) == pytest.approx(8, rel=0.15)
    named = fit.to_frame("spikes").filter("open").select("product", "period", "kind").rows()
    assert named == [(f"P{number:02d}", "2023-12", "spike") for number in range(changes.CHANGED)]


@pytest.mark.parametrize(("months", "ago", "level"), [(3, 0, 8), (1, 3, 1), (4, 1, 1)])
def test_a_lasting_step_is_followed_and_a_passing_one_is_not(months, ago, level):
    assert np.median(changes.after_spike(changes.World(), months, ago).mean) == pytest.approx(level, rel=0.1)


def test_claims_in_clumps_say_no_more_than_single_ones():
    world = wfjax.datasets.simulate(60, 36, staggered=True, drift=0.03)
    means, widths = changes.in_clumps(world.claims, world.sales, as_of=world.as_of)
    assert (np.abs(means - 1) < 0.08).mean() >= 0.9
    assert 0.8 < np.median(widths) < 1.3


def test_wear_out_is_followed_once_it_shows():
    worlds = [wfjax.datasets.simulate(1, 42, wear_out=1, units=2000, first_year=0.05, seed=seed) for seed in range(4)]
    ratios = [wfjax.fit(world.portfolio()).forecast().totals.mean[0] / world.outcome.sum() for world in worlds]
    np.testing.assert_allclose(ratios, 1, atol=0.15)


def test_a_named_curve_serves_a_slow_start_but_not_a_product_with_a_spike():
    world = wfjax.datasets.simulate(30, 12, curve="inverse-weibull", units=5000, cohorts=1, first_year=(0.03, 0.1))
    spike = (pl.col("product") == "P01") & (pl.col("claim_month") == world.as_of)
    claims = world.claims.with_columns(claims=pl.col("claims") * pl.when(spike).then(8).otherwise(1))
    fit = wfjax.fit(wfjax.read(claims, world.sales, timing="spread"))
    assert fit.to_frame()["model"].to_list()[:3] == ["blend", "dynamic", "dynamic"]
    assert fit.to_frame("spikes")["product"][0] == "P01"
    assert len(fit.to_frame("track_record")) == 3
    means = fit.forecast().totals.mean
    assert means[1:].sum() == pytest.approx(world.outcome[1:].sum(), rel=0.15)


def test_on_the_real_cars_the_default_beats_the_run_rate_near_and_far():
    table = fleets.scores(fleets.backtest(bundled_cars(), origins=8))
    assert table["reach"].to_list() == ["near", "far"]
    assert table["vs run rate"].max() < 0.95
