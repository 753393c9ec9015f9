"""Yearly and fiscal periods through every public call."""

import polars as pl
import pytest

import wfjax
from wfjax import DataWarning

RATE = 0.03


def tables(label=str, years=range(2015, 2024)):
    """Simulated, with exactly the expected claims: 3% of the units in each of their five years of cover."""
    sales = pl.DataFrame({"sale_month": [label(year) for year in years], "units": 10_000})
    cells = [(year, year + age) for year in years for age in range(1, 6) if year + age <= years[-1] + 1]
    claims = pl.DataFrame(
        [(label(sale), label(claim)) for sale, claim in cells], ["sale_month", "claim_month"], orient="row"
    )
    return claims.with_columns(claims=round(10_000 * RATE)), sales


@pytest.mark.parametrize(("label", "options"), [(str, {}), (lambda year: year - 2014, {"period": "year"})])
def test_a_reserve_is_discounted_by_years(label, options):
    portfolio = wfjax.read(*tables(label), warranty=5, **options)
    reserve = wfjax.reserve(wfjax.fit(portfolio, "nhpp", curve="constant"), cost=100, discount=10)
    expected = sum(100 * 10_000 * RATE * cohorts / 1.1 ** (year + 0.5) for year, cohorts in enumerate([4, 3, 2, 1]))
    assert reserve.to_frame("reserve_total")["mean"].item() == pytest.approx(expected, rel=1e-3)


def test_numbered_periods_are_said_to_be_discounted_as_months():
    portfolio = wfjax.read(*tables(lambda year: year - 2014), warranty=5)
    reserve = wfjax.reserve(wfjax.fit(portfolio, "nhpp", curve="constant"), cost=100, discount=10)
    assert "discounting take its periods as months" in " ".join(reserve.notes)


def test_fiscal_years_in_forecasts_backtests_and_alerts():
    claims, sales = tables("FY{}".format)
    spike = pl.col("sale_month") == "FY2022"
    portfolio = wfjax.read(claims, sales, warranty=5, fiscal_start=4)
    forecast = wfjax.fit(portfolio).forecast(2).to_frame()
    assert forecast["period"].to_list() == ["FY2025", "FY2026"]
    assert forecast["mean"].to_list() == pytest.approx([1200, 900], rel=0.03)
    tested = wfjax.backtest(portfolio, "nhpp", horizon=1, origins=2).tables()
    assert any(set(table["origin"]) == {"FY2022", "FY2023"} for table in tested.values() if "origin" in table.columns)
    spiked = claims.with_columns(claims=pl.when(spike).then(900).otherwise("claims"))
    flagged = wfjax.alerts(wfjax.read(spiked, sales, warranty=5)).to_frame()
    assert "FY2022" in flagged["sale_month"].to_list()


def test_months_added_up_by_year():
    world = wfjax.datasets.simulate(2, 30, units=5000)
    with pytest.warns(DataWarning, match="looks incomplete: nothing is dated in its last 6 months"):
        cut = wfjax.read(world.claims, world.sales, period="year")
    assert cut.claim_totals.sum() == world.claims["claims"].sum()
    assert not wfjax.read(world.claims, world.sales, period="year", as_of=int(cut.as_of) - 1).grave_doubts
    assert wfjax.read(world.claims, world.sales, period="year", fiscal_start=7).as_of == f"FY{cut.as_of}"
    with pytest.warns(DataWarning, match="--warranty 24 is 24 years"):
        wfjax.read(world.claims, world.sales, period="year", fiscal_start=7, warranty=24)


@pytest.mark.parametrize(("start", "first", "coming"), [(None, 1, "2024"), (4, 4, "FY2025")])
def test_demand_by_year(start, first, coming):
    months = [f"{2016 + month // 12}-{month % 12 + 1:02d}" for month in range(first - 1, first + 95)]
    frame = pl.DataFrame({"period": months, "value": 10})
    forecast = wfjax.demand(frame, season=1, horizon=1, period="year", fiscal_start=start).to_frame()
    assert forecast["period", "mean"].row(0) == (coming, pytest.approx(120))
