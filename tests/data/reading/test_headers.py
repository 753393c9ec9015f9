"""Headers that name a currency, a claim's number, an installed base or a unit of measure."""

import pytest

import wfjax

pytestmark = pytest.mark.filterwarnings("ignore::wfjax.DataWarning")
SALES = "sale_month,units / 2024-01,100 / 2024-02,100"


def claims(headers, *cells):
    rows = [f"2024-01-{row + 2:02d},2024-02-{row + 3:02d},{cell}" for row, cell in enumerate(cells)]
    return " / ".join([f"Sale Date,Claim Date,{headers}", *rows])


def grave(portfolio):
    return " ".join(portfolio.grave_doubts)


@pytest.mark.parametrize(
    ("first", "second", "mixed"),
    [("USD", "JPY", True), ("$", "€", True), ("USD", "$", False), ("EUR", "€", False), ("USD", "CAD", True)],
)
def test_files_in_different_currencies(file, first, second, mixed):
    files = [file(claims(f"Cost ({first})", 10.5, 20), "a.csv"), file(claims(f"Cost ({second})", 30.5), "b.csv")]
    assert ("different currencies" in grave(wfjax.read(files, file(SALES, "sales.csv")))) == mixed


def test_parts_of_a_cost_in_different_currencies(read):
    assert "HUF in 'Labour Cost (HUF)'" in grave(read(claims("Parts Cost (EUR),Labour Cost (HUF)", "5.5,200"), SALES))


def test_bare_parts_of_a_cost_are_added(read):
    portfolio = read(claims("Parts Cost,Labour,Freight,Parts,Labour Hours", "100.5,80.25,20.25,2,1.5"), SALES)
    assert portfolio.claims.details["cost"].tolist() == [201]
