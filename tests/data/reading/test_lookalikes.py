"""Subtotals, money and other things in real workbooks that could pass for counts."""

import polars as pl
import pytest

import wfjax
from wfjax import InputError
from wfjax.data.reading.cells.dates import parse_date

SALES = "Model,Ship Month,Qty / A,2024-01,100 / A,2024-02,140"
CLAIMS = "Model,Ship Month,Return Month,Qty / A,2024-01,2024-02,3 / A,2024-01,2024-03,2 / A,2024-02,2024-03,1"
CELLS = {("2024-01", "2024-02"): 3, ("2024-01", "2024-03"): 2, ("2024-02", "2024-03"): 1}
CHART = "Shipped,Units,Feb-24,Mar-24 / Jan-24,100,3,2 / Feb-24,140,,1"


@pytest.mark.parametrize(
    ("claims", "sales"),
    [
        ("Shipped,Units,Feb-24,Mar-24,Q1 2024,2024 / Jan-24,100,3,2,5,5 / Feb-24,140,,1,1,1", None),
        ("Shipped,Units,Feb-24,Mar-24,All / Jan-24,100,3,2,5 / Feb-24,140,,1,1 / All,240,3,3,6", None),
        (CHART + " / ,240,3,3", None),
        (",,2024, / Shipped,Units,Feb,Mar / Jan-24,100,3,2 / Feb-24,140,,1", None),
        ("Shipped,Units,M+1,M+2 / Jan-24,100,3,2 / Feb-24,140,1,", None),
        ("Running total of returns / Shipped,Units,MIS 1,MIS 2 / Jan-24,100,3,5 / Feb-24,140,1,", None),
        (CLAIMS.replace(" / A,2024-02", " / Model,Ship Month,Return Month,Qty / A,2024-02"), SALES),
        (CLAIMS + " / ,,,6", SALES),
        (CLAIMS, "Model,Ship Month,Sales ($),Qty / A,2024-01,9000,100 / A,2024-02,9900,140"),
        (CLAIMS, "Model,Invoice Date,Order Qty / A,2024-01-15,100 / A,2024-02-20,140"),
        (CLAIMS, "Model,Ship Date (MM/DD/YYYY),Qty / A,01/05/2024,100 / A,02/06/2024,140"),
        (CLAIMS, "Model,Year,Jan,Feb,Mar,Total / A,2024,100,140,,240"),
    ],
)
def test_one_portfolio(read, cells, claims, sales):
    portfolio = read(claims, sales)
    assert cells(portfolio) == CELLS
    assert portfolio.sales.count.tolist() == [100, 140]


@pytest.mark.parametrize(
    ("claims", "sales", "cause"),
    [
        (CLAIMS, SALES + " / A,Q1 2024,240", "row 4: .* subtotal"),
        (CHART + " / ,240,3,4", None, "row 4: Shipped is blank"),
        (CLAIMS, "Model,Ship Date,Sales / A,2024-01-15,$900 / A,2024-02-20,$990", "'Sales' is money"),
        (CLAIMS.replace("Qty", "Claims (USD)"), SALES, "no column claims"),
        ("Serial,Ship Date,Invoice Date / 1,2024-01-15,2024-01-20", SALES, "no column claim_month"),
        (CLAIMS.replace("A,", "B,"), SALES, "none of its rows can be read"),
    ],
)
def test_refused(read, claims, sales, cause):
    with pytest.raises(InputError, match=cause):
        read(claims, sales)


@pytest.mark.parametrize(
    ("claims", "sales", "said"),
    [
        ("Repairs per 1000 / " + CHART, None, "its title says 'per 1000'"),
        ("Claim No,Ship Date,Claim Date,Status / 1,2024-01-15,2024-02-20,Denied", SALES, "marked 'Denied' count"),
        (CLAIMS, "Model,Ship Month,Qty,Base Warranty / A,2024-01,9,24 / A,2024-02,9,24", "cover is unlimited"),
        (CLAIMS, "Model,Ship Quarter,Qty / A,24Q1,240", "and the cover, go by quarter"),
        (
            "Serial,Claim Date / 1,2024-06-20",
            "Serial,Ship Date,Sale Date / 1,2024-01-09,2024-04-02 / 2,2024-01-19,",
            "ages count from 'Ship Date'",
        ),
    ],
)
def test_said(read, claims, sales, said):
    assert any(said in note for note in read(claims, sales).notes)


@pytest.mark.parametrize(
    ("header", "covers"), [("Warranty (yrs)", ("2", "1.5")), ("Warranty", ("2 years", "18 months"))]
)
def test_cover_in_years(read, header, covers):
    sales = f"Model,Ship Month,Qty,{header} / A,2024-01,100,{covers[0]} / A,2024-02,140,{covers[1]}"
    assert read(CLAIMS, sales).sales.details["cover"].tolist() == [24, 18]


@pytest.mark.parametrize(("plain", "view"), [("Returns", "Cost"), ("Pump", "Pump cumulative"), ("Pump", "Pump (%)")])
def test_another_view_of_a_chart_is_no_product(file, cells, plain, view):
    chart = pl.read_csv(file(CHART))
    portfolio = wfjax.read({plain: chart, view: chart})
    assert cells(portfolio) == CELLS
    assert any(f"not read: {view!r}" in note for note in portfolio.notes)


def test_null_is_no_claim_and_a_dash_no_cost(read):
    units = "Serial,Sale Date,Claim Date,Cost / 1,2024-01-14,2024-02-20, $-  / 2,2024-01-15,NULL, / 3,2024-01-15,-,"
    portfolio = read(units.replace("$-  /", "$-   /"))
    assert (portfolio.sales.count.sum(), portfolio.claims.details["cost"].tolist()) == (3, [0])


@pytest.mark.parametrize("text", ["Thursday, February 1, 2024", "Thu 01.02.2024", "01FEB2024:00:00:00", "002.2024"])
def test_dates_of_other_programs(text):
    assert parse_date(text).day == parse_date("2024-02-01").day


@pytest.mark.parametrize(
    ("table", "totals"),
    [
        ("Month,A,B,Total Units / Jan-24,1,2,3 / Feb-24,1,1,2", {"A": 2, "B": 3}),
        ("Month,SKU,Sales ($),Qty / Jan-24,A,100,2 / Feb-24,A,150,3", {"A": 5}),
        ("Month,SKU,Sales ($) / Jan-24,A,100 / Feb-24,A,150", {"A": 250}),
        ("Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec / 2023" + ",1" * 12 + " / 2024,5", {"all": 17}),
        (" / ".join(["Period,A,B,Note", *(f"{n},1,," for n in range(130)), "130,1,4,new"]), {"A": 131, "B": 4}),
    ],
    ids=["total", "money beside units", "money alone", "years by months", "late launch"],
)
def test_series(file, table, totals):
    assert dict(wfjax.check(file(table)).to_frame("products")["product", "total"].rows()) == totals
