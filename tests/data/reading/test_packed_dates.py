"""Dates with no separators, and the names of months in fiscal years."""

from datetime import date

import pytest

import wfjax

MONTHS = [(2022 + month // 12, month % 12 + 1) for month in range(18)]


def tables(spell):
    sales = [f"{spell(*month)},100" for month in MONTHS]
    return f"sale_month,claim_month,claims / {spell(2022, 3)},{spell(2023, 6)},2", " / ".join(
        ["sale_month,units", *sales]
    )


@pytest.mark.parametrize("form", ["%m%y", "%m%Y", "%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"])
@pytest.mark.parametrize("varied", [False, True])
def test_digits_alone(read, cells, form, varied):
    portfolio = read(*tables(lambda year, month: date(year, month, 2 * month + 5 if varied else 15).strftime(form)))
    assert cells(portfolio) == {("2022-03", "2023-06"): 2}


def test_six_digits_that_fit_two_orders(read, cells):
    texts = "sale_month,claim_month,claims / 210322,230623,2", "sale_month,units / 210322,100"
    with pytest.warns(wfjax.DataWarning, match="give --date-order dmy"):
        read(*texts)
    assert cells(read(*texts, date_order="dmy")) == {("2022-03", "2023-06"): 2}


def test_months_of_fiscal_years(read, cells):
    named = tables(lambda year, month: f"{date(year, month, 1):%b} FY{(year + (month >= 4)) % 100}")
    dated = tables(lambda year, month: f"{year}-{month:02d}")
    assert cells(read(*named, fiscal_start=4)) == cells(read(*dated, fiscal_start=4))
    with pytest.raises(wfjax.InputError, match="Give --fiscal-start"):
        read(*named)
