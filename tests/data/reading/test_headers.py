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
    portfolio = read(
        claims("Claim No,Parts Cost,Labour,Freight,Parts,Labour Hours", "7,100.5,80.25,20.25,2,1.5"), SALES
    )
    assert portfolio.claims.details["cost"].tolist() == [201]


@pytest.mark.parametrize(
    "numbers", [range(1001, 1021), range(1, 21), [f"R-{n}" for n in range(1, 21)], [37 * n % 101 for n in range(1, 21)]]
)
def test_rma_may_number_the_claims(read, numbers):
    assert read(claims("RMA", *numbers), SALES).claims.count.sum() == 20


def test_rma_may_count_the_claims(read):
    counts = [120, 135, 98, 141, 150, 117, 163, 129, 171, 108, 155, 144]
    rows = [f"2023-12,2024-{month:02d}-15,{count}" for month, count in enumerate(counts, 1)]
    portfolio = read(" / ".join(["sale_month,Claim Date,RMA", *rows]), "sale_month,units / 2023-12,90000")
    assert portfolio.claims.count.sum() == sum(counts)
    assert read(claims("RMA", 1, 2, 1), SALES).claims.count.sum() == 4


@pytest.mark.parametrize(("header", "doubted"), [("Cost (USD)", False), ("Cost", True)])
def test_a_cost_that_names_its_currency_has_been_converted(read, header, doubted):
    assert bool(grave(read(claims(f"{header},Local Currency", "10.5,EUR", "20,USD"), SALES))) == doubted


@pytest.mark.parametrize(
    ("title", "doubted"),
    [
        ("Thousand Oaks plant", False),
        ("Made in Thousand Oaks", False),
        ("Sales in Thousand Units", True),
        ("Sales in thousand pumps", True),
        ("Sales (Thousand Pumps)", True),
    ],
)
def test_a_place_is_no_scale(read, title, doubted):
    assert ("thousands or millions" in grave(read(claims("Cost", 10.5), f"{title} / {SALES}"))) == doubted


def in_service(header):
    return f"Month,Claims,{header} / 2024-01,1,500 / 2024-02,3,900 / 2024-03,2,800"


@pytest.mark.parametrize("header", ["Units Under Warranty", "Active Units", "Fleet", "UIO", "Vehicles in Operation"])
def test_names_of_an_installed_base(read, header):
    assert read(in_service(header)).age_share.tolist() == read(in_service("in_service")).age_share.tolist()


def test_a_fleet_beside_the_sales_is_not_read(read):
    assert read(claims("Cost", 10.5), "Month,Qty,Fleet / 2024-01,100,900 / 2024-02,50,950").sales.count.sum() == 150


@pytest.mark.parametrize("header", ["Bestand", "Units"])
def test_the_user_may_name_the_installed_base(read, header):
    named = read(in_service(header), columns={"in_service": header})
    assert named.age_share.tolist() == read(in_service("in_service")).age_share.tolist()
    with pytest.raises(wfjax.InputError, match="in_service is for one table"):
        read(claims("Cost", 10.5), f"Month,{header} / 2024-01,100", columns={"in_service": header})


@pytest.mark.parametrize(
    ("header", "inside", "outside"),
    [("Coverage", "In Warranty", "Out of Warranty"), ("Type", "IW", "OOW"), ("Under Warranty", "Y", "N")],
)
def test_claims_out_of_warranty(read, header, inside, outside):
    marked = claims(header, inside, outside, inside)
    assert f'--where "{header}!={outside}"' in grave(read(marked, SALES))
    assert read(marked, SALES, where=f"{header}!={outside}").claims.count.sum() == 2


@pytest.mark.parametrize(("unit", "doubted"), [("1000 PC", True), ("Dozen", True), ("PC", False), ("1 EA", False)])
def test_units_of_measure(read, unit, doubted):
    sales = f"sale_month,units,UoM / 2024-01,100,EA / 2024-02,100,{unit}"
    assert ("single units" in grave(read(claims("Cost", 10.5), sales))) == doubted
