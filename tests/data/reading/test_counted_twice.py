"""Totals, repeats and rows of other kinds among the data, all of it simulated."""

import numpy as np
import polars as pl
import pytest

import wfjax
from wfjax.datasets import simulate

CELL = ["product", "sale_month", "claim_month"]
pytestmark = pytest.mark.filterwarnings("ignore::wfjax.DataWarning")


@pytest.fixture(scope="module")
def world():
    return simulate(2, 12, units=(2000, 3000), first_year=(0.05, 0.1))


def records_of(world, seed=0):
    """Return a row for each claim, in no order."""
    rows = np.repeat(np.arange(len(world.claims)), world.claims["claims"].cast(int))
    return world.claims[np.random.default_rng(seed).permutation(rows)].select(CELL)


def drawn(choices, rows):
    return pl.Series(choices).sample(len(rows), with_replacement=True, seed=0)


def by_region(world):
    records = records_of(world)
    regions = records.with_columns(Region=drawn(["East", "West", "North"], records))
    return regions.group_by(*CELL, "Region").agg(claims=pl.len().cast(int)).sort(*CELL, "Region")


def summed(table, by, **labels):
    sums = table.group_by(by).agg(pl.col("claims").sum()).with_columns(**{k: pl.lit(v) for k, v in labels.items()})
    return pl.concat([table, sums], how="diagonal_relaxed").sort(by, maintain_order=True)


def grave(claims, sales, **options):
    return " ".join(wfjax.read(claims, sales, **options).grave_doubts)


@pytest.mark.parametrize(
    ("by", "labels"),
    [
        (CELL, {"Region": "Total"}),
        (CELL, {"Region": "All regions"}),
        (CELL, {}),
        (["product", "sale_month"], {}),
        (["product", "claim_month"], {}),
        (["product"], {}),
        (["sale_month", "claim_month"], {}),
    ],
)
def test_subtotals_that_add_up_are_left_out(world, by, labels):
    portfolio = wfjax.read(summed(by_region(world), by, **labels), world.sales)
    assert (portfolio.claims.count.sum(), portfolio.grave_doubts) == (world.claims["claims"].sum(), ())


def test_totals_that_do_not_add_up_are_doubted(world):
    claims = summed(by_region(world), CELL, Region="Total").filter(pl.col("Region") != "North")
    assert '--where "Region!=Total"' in grave(claims, world.sales)


def test_totals_under_any_name_are_doubted(world):
    assert "the sum of other rows" in grave(summed(by_region(world), CELL, Region="Acme"), world.sales)
    last = world.claims.tail(1).with_columns(claims=world.claims["claims"].sum())
    claims = pl.concat([world.claims, last], how="vertical_relaxed")
    assert f"row {len(world.claims)}: the count is the sum" in grave(claims, world.sales)
    yearly = world.sales.group_by("product").agg(pl.col("sale_month").max(), pl.col("units").sum())
    assert "the sum of other rows" in grave(world.claims, pl.concat([world.sales, yearly], how="diagonal_relaxed"))


@pytest.mark.parametrize(
    ("header", "usual", "odd"),
    [
        ("Status", "Paid", "Rejected - no fault found"),
        ("Status", "Closed", "CANCELLED"),
        ("Scenario", "Actual", "Forecast 2025"),
        ("Document", "Invoice", "Credit"),
        ("Approved", "Y", "N"),
        ("Rejected", "0", "1"),
        ("Measure", "Count", "Cost"),
    ],
)
def test_marks_are_found_in_the_last_rows(world, header, usual, odd):
    claims = records_of(world).with_columns(claims=1)
    claims = claims.with_columns(pl.Series(header, [usual] * (len(claims) - 50) + [odd] * 50))
    assert f"marked {odd!r} count like the others: 50 of" in grave(claims, world.sales)
    assert wfjax.read(claims, world.sales, where=f"{header}!={odd}").claims.count.sum() == len(claims) - 50


def test_labels_that_only_look_like_marks(world):
    records = records_of(world)
    claims = records.with_columns(
        Segment=drawn(["Budget", "Premium"], records),
        Damage=drawn(["Total loss", "Partial", "Total"], records),
        Payment=drawn(["Credit", "Cash"], records),
    )
    cells = claims.group_by(claims.columns).agg(claims=pl.len())
    plan = world.sales.tail(1).with_columns(sale_month=pl.lit("2040-01"), Scenario=pl.lit("Forecast"))
    sales = pl.concat([world.sales.with_columns(Scenario=pl.lit("Actual")), plan])
    for table in (claims, cells):
        portfolio = wfjax.read(table, sales)
        assert (portfolio.claims.count.sum(), portfolio.grave_doubts) == (len(records), ())


@pytest.mark.parametrize("long_rows", [10**6, 100], ids=["whole", "sampled"])
def test_a_block_pasted_twice(world, monkeypatch, long_rows):
    monkeypatch.setattr("wfjax.data.reading.repeats.LONG_ROWS", long_rows)
    monkeypatch.setattr("wfjax.data.reading.repeats.SAMPLED_ROWS", 400)
    records = records_of(world)
    end = len(records)
    for claims in (records, records.sort(CELL)):
        assert f"rows {end} to {end + 199}." in grave(pl.concat([claims, claims[300:500]]), world.sales)
    numbered = records.with_row_index("Claim No", 1)
    portfolio = wfjax.read(pl.concat([numbered, numbered[300:500]]), world.sales)
    assert (portfolio.claims.count.sum(), portfolio.grave_doubts) == (end, ())


def test_repeats_that_are_sorted_in(world):
    records = records_of(world)
    assert "repeat an earlier one" in grave(pl.concat([records, records]).sort(CELL), world.sales)
    costed = records.with_columns(cost=np.random.default_rng(0).gamma(2, 90, len(records)).round(2))
    assert "repeat an earlier one" in grave(pl.concat([costed, costed[:30]]).sort(CELL), world.sales)


def test_files_that_overlap(world):
    assert "rows 0, 1 of the sales #2 frame" in grave(world.claims, [world.sales[:10], world.sales[8:]])


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_are_alike_by_chance(seed):
    world = simulate(1 + seed % 2, 6 + 3 * seed, units=(30 * 2**seed, 60 * 2**seed), seed=seed)
    records = records_of(world, seed)
    regions = by_region(world)
    for claims in (
        records,
        records.sort("product", "claim_month", maintain_order=True),
        records.with_columns(cost=drawn([50, 50, 50, 80], records)),
        records.with_columns(cost=pl.col("product").rank("dense") * 40),
    ):
        assert "repeat" not in grave(claims, world.sales, columns={"claims": None})
    for claims in (regions, regions.drop("Region")):
        assert not any(word in grave(claims, world.sales) for word in ("repeat", "total"))


def test_lines_of_one_claim(read):
    rows = [f"C{n},2024-01-05,2024-02-1{n},{line}" for n in (1, 2) for line in ("Part,2,30", "Labour,1,50")]
    claims = " / ".join(["Claim No,Sale Date,Claim Date,Line,Qty,Cost", *rows])
    assert "Claim No repeats, first 'C1'" in read(claims, "Month,Qty / 2024-01,90").grave_doubts[0]
    joined = read(claims, "Month,Qty / 2024-01,90", columns={"claim_id": "Claim No", "claims": None}).claims
    assert (joined.count.tolist(), joined.details["cost"].tolist()) == ([1, 1], [80, 80])


def test_credits(read):
    claims = "Sale Date,Claim Date,Cost / " + " / ".join(f"2024-01-05,2024-02-1{n},{n}0" for n in (1, 2, 3))
    sales = "Month,Qty / 2024-01,90"
    assert read(claims + " / 2024-01-05,2024-02-28,20 CR", sales).claims.details["cost"].tolist() == [10, 30]
    assert "row 5: Cost is negative" in read(claims + " / 2024-01-05,2024-02-28,-5", sales).grave_doubts[0]
    unread = claims.replace("Cost", "Amount") + " / 2024-01-05,2024-02-28,-5.5"
    assert "row 5: Amount is negative" in read(unread, sales).grave_doubts[0]


def test_totals_and_budgets_in_charts_and_wide_tables(read):
    chart = "Region,Shipped,Units,Feb-24,Mar-24 / E,Jan-24,60,2,1 / W,Jan-24,40,1,1 / Total,Jan-24,100,3,2"
    portfolio = read(chart)
    assert (portfolio.sales.count.sum(), portfolio.claims.count.sum()) == (100, 5)
    claims = "sale_month,claim_month,claims / 2024-01,2024-02,2"
    sales = "Model,Scenario,Jan-24,Feb-24,Mar-24 / A,Actual,100,140, / A,Budget,{},150"
    assert "marked 'Budget'" in read(claims, sales.format("110,120")).grave_doubts[0]
    assert read(claims, sales.format(",")).grave_doubts == ()
