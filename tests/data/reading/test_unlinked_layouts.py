"""Claims with no sale date, in wide tables, in charts and under a serial number that is none."""

from collections import Counter

import pytest

import wfjax

SALES = "product,sale_month,units / A,2024-01,100 / A,2024-02,100 / B,2024-01,100"
ONE = "sale_month,units / 2024-01,100 / 2024-02,120"


def unlinked(portfolio):
    claims = portfolio.claims.take(portfolio.claims.unlinked)
    totals = Counter()
    for product, period, count in zip(claims.product, claims.period, claims.count, strict=True):
        totals[portfolio.products[product], portfolio.calendar.label(period)] += count
    return dict(totals)


@pytest.mark.parametrize("claims", ["product,2024-02,2024-03 / A,1,3 / B,,2", "Month,A,B / 2024-02,1, / 2024-03,3,2"])
def test_wide_totals(read, claims):
    assert unlinked(read(claims, SALES)) == {("A", "2024-02"): 1, ("A", "2024-03"): 3, ("B", "2024-03"): 2}


@pytest.mark.parametrize(
    ("claims", "sales"),
    [
        ("Year,Jan,Feb,Mar / 2024,,1,3", ONE),
        ("Measure,2024-01,2024-02,2024-03 / Units Sold,100,120, / Claims,0,1,3", None),
        ("Shipped,Units,2024-02,2024-03 / 2024-01,100,2,2 / 2024-02,120,,1 / (blank),,1,3", None),
        ("Shipped,2024-02,2024-03 / 2024-01,2,2 / 2024-02,,1 / Unknown,1,3", ONE),
    ],
)
def test_totals_of_one_product(read, claims, sales):
    portfolio = read(claims, sales)
    assert unlinked(portfolio) == {("all", "2024-02"): 1, ("all", "2024-03"): 3}
    assert portfolio.sales.count.sum() == 220


def test_a_row_of_a_chart_with_no_label_is_bad(read):
    with pytest.raises(wfjax.InputError, match="row 3"):
        read("Shipped,2024-02,2024-03 / 2024-01,2,2 / ,1,5 / 2024-02,,1", ONE)


@pytest.mark.parametrize("serial", ["UNKNOWN", "No serial", "???", "000000"])
def test_a_serial_number_that_is_none(read, serial):
    sales = f"Serial No,Sale Date / S1,2024-01-09 / S2,2024-01-20 / {serial},2024-01-21 / {serial},2024-01-22"
    portfolio = read(f"Serial No,Claim Date / S1,2024-02-20 / {serial},2024-03-30", sales)
    assert unlinked(portfolio) == {("all", "2024-03"): 1}
    assert portfolio.sales.count.sum() == 4
    with pytest.raises(wfjax.InputError, match="does not have"):
        read("Serial No,Claim Date / S1,2024-02-20 / S9,2024-03-30", sales)
