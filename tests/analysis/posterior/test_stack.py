"""`auto` with `bayes=True`: the sampled posterior, stacked with the default."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import wfjax
from wfjax.analysis.forecast.moments import joint_variance
from wfjax.analysis.posterior.matched import Scatter, matched_paths
from wfjax.analysis.posterior.predictive import _failures
from wfjax.bayes.stack import POSTERIOR_WEIGHT, stacked_means
from wfjax.cli.forecast import print_summary
from wfjax.models.prediction import Prediction


@pytest.fixture(scope="module")
def portfolio():
    """Simulated drifting products. One ends on a recall, one has claims five at a time, and one is a month old."""
    world = wfjax.datasets.simulate(
        16, 36, staggered=True, drift=0.05, shared_drift=0.08, units=(300, 2000), warranty=12
    )
    *_, new, clumped, recalled = (
        world.claims.group_by("product").agg(pl.sum("claims")).sort("claims", "product")["product"]
    )
    product = pl.col("product")
    recall = (product == recalled) & (pl.col("claim_month") == world.as_of)
    factor = pl.when(recall).then(6).when(product == clumped).then(5).otherwise(1)
    sold = (product != new) | (pl.col("sale_month") == world.as_of)
    return wfjax.read(
        world.claims.with_columns(pl.col("claims") * factor).filter(sold), world.sales.filter(sold), warranty=12
    )


@pytest.fixture(scope="module")
def stacked(portfolio):
    return wfjax.fit(portfolio, bayes=True).forecast(12, 90)


def test_the_forecast_is_the_defaults_moved_toward_the_posteriors_but_not_by_a_recall(portfolio, stacked):
    default = wfjax.fit(portfolio).forecast(12, 90)
    alone = wfjax.fit(portfolio, "dynamic", bayes=True).forecast(12, 90)
    assert stacked.fit.draws().equals(alone.fit.draws())
    moved, offered = (np.log(each.moments.mean / default.moments.mean) for each in (stacked, alone))
    weights = moved / offered
    assert 0 < weights.min() <= weights.max() < POSTERIOR_WEIGHT + 1e-6
    assert np.median(weights) > POSTERIOR_WEIGHT / 3
    recalled = default.moments.chance.argmax()
    assert offered[recalled].min() > np.log(2)
    assert moved[recalled].max() < 0.02
    assert stacked.to_frame("spikes").equals(default.to_frame("spikes"))
    # The recall has a chance near the upper end's own, where a quantile of draws may fall in either scenario.
    others = np.arange(16) != recalled
    ours, theirs = ((each.totals.hi - each.totals.lo)[0, others] for each in (stacked, default))
    np.testing.assert_allclose(ours, theirs, rtol=0.2, atol=2)


def test_the_terminal_says_that_it_is_mostly_the_default(stacked, capsys):
    print_summary(stacked)
    assert "The forecast is mostly the default's." in " ".join(capsys.readouterr().out.split())


def test_the_fits_say_what_was_sampled(stacked, check_arviz):
    fits = stacked.to_frame("fits")
    said = fits.filter(status="ok").select("model", "sampled", "not_sampled", "max_posterior_weight")
    assert set(said.rows()) == {("stack", "dynamic", "blend", POSTERIOR_WEIGHT)}
    assert fits.filter(status="not converged")["max_posterior_weight"].sum() == 0
    check_arviz(stacked.fit)


def test_draws_intervals_moments_and_reserves_agree(stacked):
    draws, moments = stacked.draws(), stacked.moments
    assert moments.clump_size.max() > 3
    totals = draws.sum(axis=2)
    table = stacked.to_frame("totals")
    np.testing.assert_array_equal(table.select("lo_90", "median", "hi_90"), np.sort(totals, axis=0)[[49, 499, 950]].T)
    assert (np.abs(totals.mean(axis=0) - table["mean"].to_numpy()) < 0.12 * totals.std(axis=0)).all()
    np.testing.assert_allclose(totals.std(axis=0), moments.total_variance**0.5, rtol=0.15)
    np.testing.assert_allclose(draws.std(axis=0), moments.variance**0.5, rtol=0.2)
    calm = moments.chance == 0
    whole = joint_variance(moments.total_variance[calm], moments.shared[calm].sum(axis=1))
    assert whole > 1.3 * moments.total_variance[calm].sum()
    assert totals[:, calm].sum(axis=1).var() == pytest.approx(whole, rel=0.15)
    runoff = wfjax.reserve(stacked.fit, cost=1).to_frame("runoff")
    np.testing.assert_allclose(runoff["claims"], stacked.overall.mean[:12])


def test_a_shorter_horizon_has_the_same_first_draws(stacked):
    assert (stacked.fit.forecast(5).draws() == stacked.draws()[..., :5]).mean() > 0.99


def test_a_stated_belief_is_not_watered_down(portfolio, stacked):
    believed = wfjax.fit(portfolio, bayes=True, prior="0.1% in a year within a factor of 1.5")
    assert set(believed.to_frame()["model"]) == {"dynamic"}
    youngest = portfolio.lengths.argmin()
    assert believed.forecast(12).totals.mean[youngest] < 0.5 * stacked.totals.mean[youngest]


@pytest.mark.parametrize(("deviation", "largest"), [(0.05, 0.05 / 6), (3.0, 0.033)])
def test_no_posterior_moves_the_mean_by_more_than_is_documented(x64, deviation, largest):
    sampled = np.append(np.geomspace(1e-3, 1e9, 5000), [0, np.inf, np.nan])
    ones = np.ones(len(sampled))
    moved = np.abs(stacked_means(100 * ones, sampled, deviation**2 * ones, POSTERIOR_WEIGHT) / 100 - 1)
    assert 0.9 * largest < moved.max() < largest
    assert moved[-4:].max() < 1e-5


@pytest.mark.parametrize(("chance", "clump_size", "units"), [(0, 1, np.inf), (0.2, 4, np.inf), (0, 1, 400)])
def test_matched_draws_have_the_predictions_moments(chance, clump_size, units):
    mean = np.array([50.0, 40, 30, 0])
    steps = np.arange(4)
    within = 0.05 + 0.03 * np.minimum.outer(steps, steps)
    scenarios = stats.bernoulli(chance).var() * 2**2 / (1 + 2 * chance) ** 2
    squares = np.outer(mean, mean) * (1 + within) * (1 + scenarios)
    covariance = clump_size * np.diag(mean) + squares * (1 - 1 / units) - np.outer(mean, mean)
    prediction = Prediction(mean, covariance, 0.15 * mean)
    random = np.random.default_rng(0)
    common = random.standard_normal(100_000)
    paths = [matched_paths(prediction, Scatter(chance, 3, clump_size, units), common, random) for _ in range(2)]
    first, second = (random.poisson(each) if units == np.inf else _failures(random, each, units) for each in paths)
    np.testing.assert_allclose(first.mean(axis=1), mean, rtol=0.005)
    np.testing.assert_allclose(np.cov(first), covariance, rtol=0.04)
    assert np.cov(first.sum(axis=0), second.sum(axis=0))[0, 1] == pytest.approx((0.15 * 120) ** 2, rel=0.15)


def test_matched_draws_keep_their_means_where_most_units_will_fail():
    mean = np.array([40.0, 25, 15])
    prediction = Prediction(mean, np.diag(mean) + 0.2 * np.outer(mean, mean), 0 * mean)
    random = np.random.default_rng(0)
    counts = _failures(random, matched_paths(prediction, Scatter(0, 1, 1, 100), np.zeros(20_000), random), 100)
    assert counts.sum(axis=0).max() == 100
    np.testing.assert_allclose(counts.mean(axis=1), mean, rtol=0.02)
