"""Excel's pivot tables."""

import pytest

import wfjax
from tests.data.reading import books
from wfjax import DataWarning, InputError

SALES = "Ship Month,Units / 2023-11,100 / 2023-12,110 / 2024-01,120"
CELLS = {("2023-11", "2023-12"): 3, ("2023-11", "2024-01"): 4, ("2023-11", "2024-02"): 5}
CELLS |= {("2023-12", "2024-01"): 6, ("2023-12", "2024-02"): 7, ("2024-01", "2024-02"): 8}
COMPACT = """Region,(All)

Count of Claim No,Column Labels
,2023,2023 Total,2024,,2024 Total,(blank),Grand Total
Row Labels,Dec,,Jan,Feb
2023,3,3,10,12,22,,25
Nov,3,3,4,5,9,,12
Dec,,,6,7,13,,13
2024,,,,8,8,,8
Jan,,,,8,8,,8
(blank)
Grand Total,3,3,10,20,30,,33"""
CLAIMS = {
    "compact": COMPACT,
    "with a title and a note": f"Warranty report\n\n{COMPACT}\n\nSource: the claims system",
    "compact with quarters": """Sum of Qty,Column Labels
,2023,,2023 Total,2024,,,2024 Total,Grand Total
,Qtr4,Qtr4 Total,,Qtr1,,Qtr1 Total
Row Labels,Dec,,,Jan,Feb
2023
Qtr4,3,3,3,10,12,22,22,25
Nov,3,3,3,4,5,9,9,12
Dec,,,,6,7,13,13,13
2023 Total,3,3,3,10,12,22,22,25
2024
Qtr1,,,,,8,8,8,8
Jan,,,,,8,8,8,8
2024 Total,,,,,8,8,8,8
Grand Total,3,3,3,10,20,30,30,33""",
    "ungrouped": """Sum of Claims,Column Labels
Row Labels,2023-12,2024-01,2024-02,Grand Total
2023-11,3,4,5,12
2023-12,,6,7,13
2024-01,,,8,8
Grand Total,3,10,20,33""",
    "by age": "Sum of Claims,Column Labels / Row Labels,1,2,3 / 2023,9,11,5 / Nov,3,4,5 / Dec,6,7 / 2024,8 / Jan,8",
    "outline": """Sum of Qty,,Years (Claim Date),Months (Claim Date)
,,2023,2024,,Grand Total
Years (Ship Date),Months (Ship Date),Dec,Jan,Feb
2023,,3,10,12,25
,Nov,3,4,5,12
,Dec,,6,7,13
2024,,,,8,8
,Jan,,,8,8
Grand Total,,3,10,20,33""",
    "tabular": """Sum of Qty,,Years2,Claim Date
,,2023,2024,,Grand Total
Years,Ship Date,Dec,Jan,Feb
2023,Nov,3,4,5,12
,Dec,,6,7,13
2023 Total,,3,10,12,25
2024,Jan,,,8,8
2024 Total,,,,8,8
Grand Total,,3,10,20,33""",
    "long outline": """Ship Month,Claim Month,Count of Claim No
2023-11,,12
,2023-12,3
,2024-01,4
,2024-02,5
2023-12,,13
2023-12,2024-01,6
2023-12,2024-02,7
2024-01,,8
,2024-02,8
Grand Total,,33""",
    "long tabular": """Years (Ship Date),Months (Ship Date),Years (Claim Date),Months (Claim Date),Sum of Qty
2023,Nov,2023,Dec,3
,,2024,Jan,4
,,,Feb,5
,Nov Total,,,12
,Dec,2024,Jan,6
,,,Feb,7
2024,Jan,2024,Feb,8
Grand Total,,,,33""",
}


@pytest.mark.parametrize("form", CLAIMS)
def test_pivots_of_claims(form, read, cells):
    portfolio = read(CLAIMS[form], SALES, cumulative=False)
    assert cells(portfolio) == CELLS
    assert not any(note.startswith("Doubt") for note in portfolio.notes)


def test_a_workbook_of_pivots(tmp_path, cells):
    sales = "Row Labels,Sum of Units\n2023,210\nNov,100\nDec,110\n2024,120\nJan,120\nGrand Total,330"
    sheets = {
        name: [
            [None, *(int(cell) if cell.isdigit() else cell or None for cell in row.split(","))]
            for row in text.split("\n")
        ]
        for name, text in {"Sheet1": COMPACT, "Sheet2": sales}.items()
    }
    portfolio = wfjax.read(*books.write(sheets, tmp_path, "xlsx"))
    assert (cells(portfolio), portfolio.sales.count.tolist()) == (CELLS, [100, 110, 120])


def test_products_above_their_months(read):
    portfolio = read(
        "Sum of Qty,Column Labels / Row Labels,Dec-23,Jan-24 / A,3,10 / Nov-23,3,4 / Dec-23,,6 / B,,1 / Dec-23,,1",
        "Sum of Units,Column Labels / Row Labels,A,B,Grand Total / 2023,210,50,260 / Nov,100,,100 / Dec,110,50,160",
    )
    assert (portfolio.products, portfolio.claim_totals.tolist()) == (("A", "B"), [13, 1])
    assert portfolio.sales.totals(2).tolist() == [210, 50]


@pytest.mark.parametrize(
    "table",
    [
        "Row Labels,Sum of Qty / A,12 / 2023,5 / Dec,5 / 2024,7 / Jan,7 / B,3 / 2023,1 / Dec,1 / 2024,2 / Jan,2",
        "Sum of Qty,Column Labels / ,2023,2024,Grand Total / Row Labels,Dec,Jan / A,5,7,12 / B,1,2,3",
        "Sum of Qty,, / Model,Month,Total / A,2023-12,5 / ,2024-01,7 / A Total,,12 / B,2023-12,1 / ,2024-01,2",
        "Model,Month,Sum of Qty / A,2023-12,5 / A,2024-01,7 / B,2023-12,1 / B,2024-01,2",
    ],
)
def test_pivots_of_demand(table, file):
    assert wfjax.check(file(table)).to_frame().rows() == [
        ("A", "2023-12", "2024-01", 2, 12),
        ("B", "2023-12", "2024-01", 2, 3),
    ]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (COMPACT.replace("Nov,", "Nvo,"), "row 7, column B: Row Labels is '2023 Nvo'"),
        ("Row Labels,Sum of Claims / 2023-11,7 / 2023-12,3 / 2024-01,4 / Grand Total,7", "Tabular Form"),
        (",Column Labels / ,Dec-23, / Row Labels,Sum of Qty,Sum of Cost / Nov-23,3,90", "Keep only the count"),
    ],
)
def test_refused(table, cause, read):
    with pytest.raises(InputError, match=cause):
        read(table, SALES)


def test_a_blank_row_has_the_claims_with_no_sale_date(read):
    claims = read(COMPACT.replace("(blank)\n", "(blank),,,2,,2,,2\n"), SALES).claims
    assert (claims.count.sum(), claims.count[claims.unlinked].sum()) == (35, 2)


@pytest.mark.parametrize("summary", ["Count of Qty", "Average of Qty"])
def test_a_summary_that_is_no_sum(summary, read):
    with pytest.warns(DataWarning, match=summary):
        read(COMPACT.replace("Count of Claim No", summary), SALES)
