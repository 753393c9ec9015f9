"""The constant-rate fallback starts from what the other products show."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wfjax
from wfjax.analysis.groups import fallback_groups
from wfjax.analysis.intervals import moment_band
from wfjax.analysis.rate_prior import learn_priors, rate_priors
from wfjax.data.grids import build_grids, time_at_risk
from wfjax.models.history import age_edges


def priors(claims, time, *kinships):
    return learn_priors(np.array(claims, float), np.array(time, float), list(map(np.array, kinships)))


def mean_of(prior):
    return prior.claims / prior.time


def with_new_product(world, claims=None, **options):
    """Add 10,000 units of a product that are sold in the last month, and enter service at its end."""
    new = pl.DataFrame({"product": "new", "sale_month": world.as_of, "units": 10_000})
    sales = pl.concat([world.sales, new], how="vertical_relaxed")
    return wfjax.read(world.claims if claims is None else claims, sales, as_of=world.as_of, timing="end", **options)


@pytest.fixture(scope="module")
def world():
    """Every product claims 0.01% a month."""
    return wfjax.datasets.simulate(30, 24, units=5000, first_year=0.0012, shape=1, timing="end")


@pytest.mark.parametrize("model", ["nhpp", "run-rate"])
def test_a_new_product_is_forecast_at_the_others_rate(world, model):
    options = {"curve": "weibull"} if model == "nhpp" else {}
    forecast = wfjax.fit(with_new_product(world), model, **options).forecast(12, 90)
    assert forecast.to_frame("fits").filter(product="new")["model"].item() == "constant-rate"
    total = forecast.to_frame("totals").filter(product="new").row(0, named=True)
    assert total["mean"] == pytest.approx(12, rel=0.2)
    assert total["lo_90"] < 12 < total["hi_90"] < 36


def test_later_claims_do_not_move_the_prior(world):
    more = world.claims.with_columns(
        pl.col("claims") * pl.when(pl.col("claim_month") > "2023-06").then(50).otherwise(1)
    )
    plain, spoiled = (with_new_product(world, claims) for claims in (world.claims, more))
    origin = plain.last_period - 6
    np.testing.assert_array_equal(rate_priors(plain.known_at(origin)), rate_priors(spoiled.known_at(origin)))
    assert (mean_of(rate_priors(spoiled)) > 10 * mean_of(rate_priors(plain))).all()


def test_subsystems_start_from_their_own_kind_and_a_product_without_claims_from_their_sum(world):
    fans = world.claims.with_columns(subsystem=pl.lit("fan"))
    pumps = world.claims.with_columns(pl.col("claims") * 3, subsystem=pl.lit("pump"))
    portfolio = with_new_product(world, pl.concat([fans, pumps]))
    due = [{"fan": 1e-4, "pump": 3e-4, "": 4e-4}[name] for name in portfolio.parts.subsystem]
    np.testing.assert_allclose(mean_of(rate_priors(portfolio)), due, rtol=0.2)


def test_a_family_counts_first_and_a_blank_is_none(world):
    portfolio = with_new_product(world)
    worse = np.arange(31) % 2 == portfolio.products.index("new") % 2
    claims = replace(portfolio.claims, count=portfolio.claims.count * np.where(worse, 100, 1)[portfolio.claims.product])
    portfolio = replace(portfolio, claims=claims)
    named = replace(portfolio, families=tuple(np.where(worse, "worse", "better")))
    np.testing.assert_allclose(mean_of(rate_priors(named)), np.where(worse, 1e-2, 1e-4), rtol=0.2)
    np.testing.assert_array_equal(rate_priors(replace(portfolio, families=("",) * 31)), rate_priors(portfolio))


def test_rates_alone_give_their_own_level():
    table = pl.DataFrame([{"product": f"P{n}", "age": age, "rate": 1e-4} for n in range(20) for age in range(1, 13)])
    (group,) = fallback_groups(wfjax.read(table), np.array([3]), "failed")
    assert group.fitted.rate == pytest.approx(1e-4, rel=0.2)


@pytest.mark.parametrize(("claims", "time", "most"), [(1e7, 1e9, 2.5e-4), (5, 10, 4e-4)], ids=["huge", "freak"])
def test_one_product_does_not_set_the_rate(claims, time, most):
    assert 1e-4 < mean_of(priors([0, claims, *[100] * 20], [0, time, *[1e6] * 20]))[0] < most


def test_without_other_claims_or_products_the_prior_is_half_a_claim():
    np.testing.assert_allclose(priors([0, 0], [0, 1e6]), [[0.5, 0.5], [1e6 + 50, 50]])
    np.testing.assert_allclose(priors([2], [1000]), [[0.5], [50]])


def test_a_bad_launch_is_not_held_down_by_sound_products():
    prior = priors([50, *[100] * 500], [500, *[1e6] * 500])
    posterior = (prior.claims[0] + 50) / (prior.time[0] + 500)
    assert posterior == pytest.approx(stats.chi2.ppf(0.05, 2 * 50) / 2 / 500)


@pytest.mark.parametrize("deviation", [0.5, 1.0, 1.3])
def test_intervals_hold_for_new_products(deviation):
    random = np.random.default_rng(0)
    rates = 1e-4 * random.lognormal(0, deviation, 4000)
    time = np.append(np.zeros(3000), 10 ** random.uniform(2, 6.5, 1000))
    prior = priors(random.poisson(rates * time), time)
    mean = 1e6 * mean_of(prior)
    band = moment_band(mean, mean + mean**2 / prior.claims, [90])
    outcome = random.poisson(1e6 * rates)
    assert 0.86 < ((band.lo <= outcome) & (outcome <= band.hi))[0, :3000].mean() < 0.94


TIMES = st.just(0) | st.floats(1e-3, 1e12)


@given(st.lists(st.tuples(st.integers(0, 2) | st.integers(0, 10**8), TIMES, st.integers(0, 2)), min_size=1, max_size=9))
def test_a_prior_is_always_proper(products):
    claims, time, families = map(np.array, zip(*products, strict=True))
    prior = np.array(priors(claims * (time > 0), time, families))
    assert (np.isfinite(prior) & (prior > 0)).all()


def dense_time(portfolio):
    size = int(portfolio.lengths.max())
    exposure = build_grids(portfolio, np.arange(len(portfolio.products)), size, 0).exposure
    return exposure.sum(axis=1) @ np.diff(age_edges(size, portfolio.timing))


@pytest.mark.parametrize("timing", ["start", "spread", "end"])
@pytest.mark.parametrize("repairable", [True, False])
def test_time_at_risk_is_that_of_the_grids(timing, repairable):
    world = wfjax.datasets.simulate(6, 20, staggered=True, warranty=7, timing=timing, repairable=repairable)
    portfolio = world.portfolio()
    planned = portfolio.known_at(portfolio.last_period - 5, planned_sales=True)
    for each in (portfolio, planned):
        np.testing.assert_allclose(time_at_risk(each), dense_time(each))


def test_time_at_risk_follows_mileage_lags_and_age_tables():
    fleet = wfjax.datasets.simulate_fleet(2000)
    claims = fleet.claims.select("sale_month", "claim_month", "claims")
    limits = {"warranty": 48, "mileage_limit": 20_000, "usage": 15_000, "reporting_lag": 2}
    limited = wfjax.read(claims, fleet.sales, as_of=fleet.as_of, **limits)
    table = wfjax.read(pl.DataFrame({"age": [2, 3, 5], "at_risk": [900, 800, 300], "claims": [1, 0, 2]}))
    for each in (limited, table):
        np.testing.assert_allclose(time_at_risk(each), dense_time(each), rtol=1e-3)
