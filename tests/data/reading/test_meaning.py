"""Money, rates, thousands, an installed base, days and years are not taken for counts or months."""

import numpy as np
import pytest

from wfjax import InputError

HEADER = "product,sale_month,claim_month,claims"
CLAIMS = f"{HEADER} / A,2024-01,2024-02,3 / A,2024-01,2024-03,2 / A,2024-02,2024-03,1"
SALES = "product,sale_month,units / A,2024-01,100 / A,2024-02,140"
CELLS = {("2024-01", "2024-02"): 3, ("2024-01", "2024-03"): 2, ("2024-02", "2024-03"): 1}
pytestmark = pytest.mark.filterwarnings("ignore::wfjax.DataWarning")


def records(header, *cells):
    rows = [f"C{n},A,2024-01-15,2024-02-{20 + n},{cell}" for n, cell in enumerate(cells, 1)]
    return " / ".join([f"Claim No,Model,Sale Date,Claim Date,{header}", *rows])


@pytest.mark.parametrize(
    ("claims", "costs"),
    [
        (records("Parts Cost,Labour Cost", "10,5", ",7", ","), [15, 7, np.nan]),
        (records("Part ($),Labor ($)", "10,5"), [15]),
        (records("Parts Cost,Labour Cost,Total Cost", "10,5,16"), [16]),
        (records("Qty,Cost per claim", "2,80"), [160]),
        (records("Cost", "75.5 kr", "3 kr"), [75.5, 3]),
        (records("Cost", '"R$ 75,79"'), [75.79]),
        (records("Cost", '"Rs. 75,790"'), [75_790]),
        (records("Cost", "-10", "(20)"), [10, 20]),
    ],
)
def test_costs(read, claims, costs):
    portfolio = read(claims, SALES)
    np.testing.assert_allclose(portfolio.claims.details["cost"], costs)
    assert not any(note.startswith("Doubt") for note in portfolio.notes)


def test_a_bad_cost_leaves_its_claim(read):
    portfolio = read(records("Cost", "10", "TBD"), SALES)
    np.testing.assert_array_equal(portfolio.claims.details["cost"], [10, np.nan])
    assert "row 3: Cost is 'TBD', not an amount" in portfolio.grave_doubts[0]


@pytest.mark.parametrize(
    ("claims", "sales", "doubt"),
    [
        (records("Cost,Currency", "10,USD", "900,JPY"), SALES, "currencies 'USD', 'JPY'"),
        (records("Cost", "$10", "€9"), SALES, "currencies '$', '€'"),
        (CLAIMS.replace(" / ", ",80 / ").replace("claims,80", "claims,cost") + ",80", SALES, "does not grow"),
        (CLAIMS, "Shipments in thousands / " + SALES, "title says 'in thousands'"),
        (CLAIMS, SALES + " / Note: figures in '000", "thousands"),
        (CLAIMS, SALES.replace("units", "Units (000s)"), "header says '000s'"),
        (CLAIMS, "Sales in USD / " + SALES.replace("units", "Sales"), "title says 'USD'"),
        ("Claims per 1000 / " + CLAIMS, SALES, "title says 'per 1000'"),
        ("IPTV / Shipped,Units,MIS 1,MIS 2 / Jan-24,100,3,2 / Feb-24,140,1,", None, "title says 'IPTV'"),
        (CLAIMS, "product,Month,Installed base / A,2024-01,100 / A,2024-02,90", "looks like an installed base"),
        (CLAIMS, "product,Month,Qty,Warranty / A,2024-01,9,730 / A,2024-02,9,730", "If it counts days"),
        (CLAIMS, "product,Month,Sales,Currency / A,2024-01,900,USD / A,2024-02,990,USD", "may be money"),
        ("Sale Date,Age / 2024-01-09,20 / 2024-01-19,150", SALES, '--column "age_days=Age"'),
        (records("Service Date", *["2024-02-20"] * 6), SALES, "If it dates the repair"),
    ],
)
def test_grave_doubts(read, claims, sales, doubt):
    assert doubt in " ".join(read(claims, sales).grave_doubts)


@pytest.mark.parametrize(
    ("claims", "sales"),
    [
        ("Warranty cost report / " + CLAIMS, SALES),
        (CLAIMS, "Model 3000, 12,000 built, prices in USD thousands / " + SALES),
        (CLAIMS, SALES.replace("units", "Population")),
        (CLAIMS.replace(",3", ",3-").replace(",2 ", ",(2) ").replace(",1", ",-1"), SALES),
        (CLAIMS.replace(" / ", " / -----,-----,-----,----- / ", 1), SALES),
        (f"{HEADER} / A,2024-01,2024-02,3 / ,,2024-03,2 / ,2024-02,2024-03,1 / A Total,,,6", SALES),
        (CLAIMS.replace("product", "Model,Part").replace("A,", "A,pump,"), SALES.replace("product", "Model")),
    ],
)
def test_the_same_portfolio_with_no_doubt(read, cells, claims, sales):
    portfolio = read(claims, sales)
    assert (cells(portfolio), portfolio.sales.count.tolist()) == (CELLS, [100, 140])
    assert not any(note.startswith("Doubt") for note in portfolio.notes)


@pytest.mark.parametrize(
    ("claims", "sales", "cause"),
    [
        (f"{HEADER} / A,2024-01,2024-02,$30", SALES, "'claims' is money"),
        (CLAIMS.replace(",claims", ",Claims per 1000"), SALES, "is a rate"),
        ("Sale Date,Age / 2024-01-09,20 / 2024-01-19,1500", SALES, "If it counts days"),
        ("Sale Date,Age (years) / 2024-01-09,0 / 2024-01-19,1", SALES, "counts years, but the periods are months"),
        ("Age (days),at_risk,claims / 30,9,1", None, "not in days"),
        ("product,month,units / A,2024-01,9", SALES, "no column claims "),
        ("age,at_risk,claims / 1,9, / 2,9,", None, "claims is blank in every row"),
    ],
)
def test_refused(read, claims, sales, cause):
    with pytest.raises(InputError, match=cause):
        read(claims, sales)


def test_an_installed_base_gives_the_sales_by_its_rises(read):
    base = "product,Month,Population / A,2024-01,100 / A,2024-02,240 / A,2024-03,300 / A,2024-04,390"
    assert read(CLAIMS, base).sales.count.tolist() == [100, 140, 60, 90]
    assert read(CLAIMS, base, columns={"units": "Population"}).sales.count.tolist() == [100, 240, 300, 390]


@pytest.mark.parametrize(
    ("header", "cover"), [("Warranty Days", "730"), ("Warranty", "730 days"), ("Warranty", "2Y"), ("Cover", "24 mo")]
)
def test_cover(read, header, cover):
    sales = f"product,Month,Qty,{header} / A,2024-01,100,{cover} / A,2024-02,140,{cover}"
    assert read(CLAIMS, sales).sales.details["cover"].tolist() == [24, 24]


@pytest.mark.parametrize(
    ("header", "sold", "age", "claimed"),
    [
        ("Months in Service", "2024-01-25", 0.4, "2024-02"),
        ("Months in Service", "2024-01-05", 0.6, "2024-01"),
        ("Months in Service", "2024-01", 2.6, "2024-04"),
        ("Age (years)", "2024-01-10", 0.5, "2024-07"),
        ("Weeks in service", "2024-01-10", 4, "2024-02"),
        ("days_since_sale", "2024-01-10", 60, "2024-03"),
    ],
)
def test_ages(read, cells, header, sold, age, claimed):
    portfolio = read(f"Claim No,Sale Date,{header} / 1,{sold},{age}", SALES)
    assert cells(portfolio) == {("2024-01", claimed): 1}


@pytest.mark.parametrize(
    "none", ["00.00.0000", "0000-00-00", "1900-01-01", "1/0/1900", "9999-12-31", "1970-01-01 00:00:00", "NaT", "0"]
)
def test_placeholders_for_no_date(read, none):
    header = "Claim Date" if none == "0" else "Failed"  # which could head a count
    portfolio = read(f"Serial,Sold,{header} / a,2024-01-05,2024-03-02 / b,2024-01-07,{none} / c,2024-02-07,{none}")
    assert (portfolio.sales.count.sum(), portfolio.claims.count.sum()) == (3, 1)


def test_the_first_day_of_1970_may_be_real(read, cells):
    claims = "sale_month,claim_month,claims / 1970-01-01,1970-03-01,2 / 1970-02-01,1970-03-01,1"
    assert cells(read(claims, "Month,Qty / 1970-01-01,9 / 1970-02-01,9"))["1970-01", "1970-03"] == 2


def test_a_pivot_with_the_product_inside(read):
    sales = "Month,Model,Qty / 2024-01,A,100 / ,B,5 / 2024-02,A,140 / ,B,6"
    assert read(CLAIMS, sales).sales.totals(2).tolist() == [240, 11]


@pytest.mark.parametrize("product", ["A,", ""])
def test_scattered_blank_sale_dates_are_not_filled(read, product):
    rows = ["2024-01,2024-02,3", ",2024-02,4", "2024-01,2024-03,2", "2024-02,2024-03,1", ",2024-03,5"]
    claims = " / ".join([HEADER if product else HEADER.removeprefix("product,"), *(product + row for row in rows)])
    assert read(claims, SALES).claims.count.sum() == 15
    assert not any("the one above it" in note for note in read(claims, SALES).notes)


def test_claims_join_on_an_identifier_that_both_files_have(read, cells):
    sales = "id,order_id,date,qty / 1,S1,2024-01-09,3 / 2,S2,2024-02-11,2"
    claims = "id,claim_date,order_id / 1,2024-03-05,S2 / 2,2024-03-09,S2"
    assert cells(read(claims, sales, repairable=False, columns={"claims": None})) == {("2024-02", "2024-03"): 2}


def test_serial_numbers_that_the_sales_lack_leave_the_claims_unlinked(read):
    portfolio = read("Serial,Model,Claim Date / 7,A,2024-03-05 / 8,A,2024-03-29", SALES)
    assert portfolio.unlinked_totals.sum() == pytest.approx(2)


def test_an_order_may_have_a_row_for_each_product(read, cells):
    sales = "Order No,Model,Date,Qty / O1,A,2024-01-09,3 / O1,B,2024-01-09,2 / O2,B,2024-02-11,2"
    portfolio = read("Claim No,Order No,Model,Claim Date / 1,O1,B,2024-03-05 / 2,O2,B,2024-03-09", sales)
    assert cells(portfolio) == {("2024-01", "2024-03"): 1, ("2024-02", "2024-03"): 1}
    assert portfolio.claim_totals.tolist() == [0, 2]


def test_a_remark_in_the_first_row_is_not_filled_down(read):
    claims = f"Status,{HEADER} / Void,A,2024-01,2024-02,3 / ,A,2024-01,2024-03,2 / ,A,2024-02,2024-03,1"
    assert read(claims, SALES, where="Status!=Void").claims.count.sum() == 3
