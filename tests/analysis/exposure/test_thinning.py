"""An earlier date without report dates, against the same simulated claims with them."""

import numpy as np
import polars as pl
import pytest

import wfjax
from wfjax.datasets import simulate_fleet

SHARES = [0.1, 0.3, 0.6]
MONTHS = [f"2024-{month:02d}" for month in range(1, 13)]


@pytest.fixture(scope="module")
def fleet():
    return simulate_fleet(100_000, reporting_lag=2)


def steady(products, rate):
    """Return a year's claims, at a constant rate and with their report dates, and the sales."""
    product, made, lag = (axis.ravel() for axis in np.indices((products, 12, len(SHARES))))
    counts = np.random.default_rng(0).poisson(rate * np.array(SHARES)[lag])
    claims = pl.DataFrame({"product": product.astype(str), "made": made, "reported": made + lag, "claims": counts})
    labels = dict(enumerate(MONTHS))
    claims = claims.filter(pl.col("reported") < 12).select(
        "product",
        "claims",
        sale_month=pl.lit(MONTHS[0]),
        claim_month=pl.col("made").replace_strict(labels),
        report_month=pl.col("reported").replace_strict(labels),
    )
    return claims, claims.select("product", "sale_month", units=10_000).unique()


def summed(claims):
    return claims.group_by("product", "sale_month", "claim_month").agg(pl.sum("claims"))


def cells(portfolio):
    claims = portfolio.claims
    counts = np.zeros((len(portfolio.products), 12))
    np.add.at(counts, (claims.product, claims.age), claims.count)
    return counts[np.argsort(portfolio.products)]


@pytest.mark.parametrize("back", [1, 4])
def test_what_is_left_is_poisson_about_what_was_known(back):
    claims, sales = steady(4000, 50)
    now = wfjax.read(summed(claims), sales, reporting_lag=SHARES)
    then = now.known_at(now.last_period - back)
    latest = cells(then)[:, 9 - back : 12 - back]
    np.testing.assert_allclose(latest.mean(axis=0), [50, 20, 5], rtol=0.03)
    np.testing.assert_allclose(latest.var(axis=0), [50, 20, 5], rtol=0.08)
    np.testing.assert_allclose(then.reporting.share[0], [0.1, 0.4, 1])


def test_the_draw_is_nested_and_ignores_row_order_and_later_claims():
    claims, sales = steady(20, 50)
    claims = claims.drop("report_month")

    def known(claims, sales, *backs):
        now = portfolio = wfjax.read(claims, sales, reporting_lag=SHARES)
        for back in backs:
            portfolio = portfolio.known_at(now.last_period - back)
        return cells(portfolio)

    then = known(claims, sales, 4)
    shuffled = [rows.sample(fraction=1, shuffle=True, seed=1) for rows in (claims, sales)]
    changed = claims.with_columns(claims=pl.col("claims") + 7 * (pl.col("claim_month") > "2024-08"))
    np.testing.assert_array_equal(known(*shuffled, 4), then)
    np.testing.assert_array_equal(known(changed, sales, 4), then)
    np.testing.assert_array_equal(known(claims, sales, 3, 4), then)
    np.testing.assert_array_equal(known(claims, sales, 0), known(claims, sales))
    assert (then <= known(claims, sales, 3)).all()


def test_a_backtest_errs_as_much_as_one_with_the_report_dates():
    claims, sales = steady(1500, 50)

    def backtest(claims, **options):
        portfolio = wfjax.read(claims, sales, timing="start", **options)
        result = wfjax.backtest(portfolio, "nhpp", curve="constant", horizon=7, origins=1)
        return result.to_frame()["error"][0], "drawn from the reporting lag" in " ".join(result.notes)

    # The origin is March: 1.5 months' worth of claims were known then, and 3 are known now. A fit to the matured
    # counts would have an error of 0.078.
    right = np.sqrt(2 / np.pi * (1 / 75 + 1 / 350))
    assert backtest(claims, reporting_lag=SHARES) == (pytest.approx(right, rel=0.06), False)
    assert backtest(summed(claims), reporting_lag=SHARES) == (pytest.approx(right, rel=0.06), True)


def test_blank_report_dates_among_real_ones_are_drawn_too(read, fleet):
    blanked = fleet.claims.with_columns(report_month=pl.when(pl.col("unit") % 2 == 0).then("report_month"))
    whole, half = (read(fleet, claims=claims) for claims in (fleet.claims, blanked))
    origin = whole.last_period - 4
    assert half.known_at(origin).claim_totals == pytest.approx(whole.known_at(origin).claim_totals, rel=0.01)


def test_a_roll_forward_is_that_of_the_report_dates(read, fleet):
    claims = fleet.claims.with_columns(cost=100.0)
    portfolios = [read(fleet, *hidden, claims=claims, reporting_lag=2) for hidden in ([], ["report_month"])]
    dated, undated = (
        wfjax.reserve(wfjax.fit(portfolio, "nhpp", curve="weibull"), since="2022-09") for portfolio in portfolios
    )
    theirs, ours = (result.to_frame("roll_forward").row(-1, named=True) for result in (dated, undated))
    assert ours["claims_paid"] == pytest.approx(theirs["claims_paid"], rel=0.02)
    assert ours["opening"] == pytest.approx(theirs["opening"], rel=0.05)
    assert ["claims paid are an estimate" in " ".join(result.notes) for result in (dated, undated)] == [False, True]


def test_a_row_keeps_its_cost_per_claim():
    claims, sales = steady(5, 50)
    now = wfjax.read(summed(claims).with_columns(cost=pl.col("claims") * 30.0), sales, reporting_lag=SHARES)
    then = now.known_at(now.last_period - 3).claims
    np.testing.assert_allclose(then.details["cost"], 30 * then.count)
