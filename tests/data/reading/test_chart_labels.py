"""Charts by year, by ages in other units, newest first, or with labels that are not understood."""

import pytest

import wfjax
from wfjax import InputError

YEARLY = {("2021", "2022"): 3, ("2021", "2023"): 4, ("2021", "2024"): 5, ("2022", "2023"): 6, ("2022", "2024"): 7}
YEARLY |= {("2023", "2024"): 8}
BY_DATE = " / 2021,100,3,4,5 / 2022,110,,6,7 / 2023,120,,,8"
BY_AGE = " / 2021,100,3,4,5 / 2022,110,6,7, / 2023,120,8,,"
MONTHLY = " / 2024-01,100,3,4,5 / 2024-02,110,6,7, / 2024-03,120,8,,"


@pytest.mark.parametrize(
    "chart",
    [
        "Year Shipped,Quantity Shipped,2022,2023,2024" + BY_DATE,
        "Year,Shipped,Returned 2022,Returned 2023,Returned 2024" + BY_DATE,
        "Jahr,Units,2022,2023,2024" + BY_DATE,
        "Model Year,Units,1,2,3" + BY_AGE,
        "Model Year,Units,Year 1,Year 2,Year 3" + BY_AGE,
        "Model Year,Units,1.0,2.0,3.0" + BY_AGE,
        "Sale Year,Units,12,24,36" + BY_AGE,
        "Model Year,Units,1,2,3 / 2023,120,8,, / 2022,110,6,7, / 2021,100,3,4,5",
        "Model Year,Units,1,2,3 / 2023,120,,,8 / 2022,110,,6,7 / 2021,100,3,4,5",
        "Return Year,2021,2022,2023 / Units,100,110,120 / 2022,3,, / 2023,4,6, / 2024,5,7,8",
        "Sale Year,Claim Year,Units,Claims / " + " / ".join(f"{s},{c},110,{n}" for (s, c), n in YEARLY.items()),
    ],
)
def test_yearly_charts(chart, read, cells):
    portfolio = read(chart)
    assert (portfolio.calendar.unit, cells(portfolio), portfolio.sales.count.sum()) == ("year", YEARLY, 330)


@pytest.mark.parametrize(
    ("ages", "cohorts", "last"),
    [
        ("3,6,9", "2023-Q1 2023-Q2 2023-Q3", "2023-Q4"),
        ("MIS 3,MIS 6,MIS 9", "2023-01 2023-04 2023-07", "2023-Q4"),
        ("6,12,18", "2023-H1 2023-H2 2024-H1", "2024-H2"),
        ("30,60,90", "2023-01 2023-02 2023-03", "2023-04"),
        ("30 days,60 days,90 days", "23-Jan 23-Feb 23-Mar", "2023-04"),
        ("7,14,21", "2023-W01 2023-W02 2023-W03", "2023-W04"),
    ],
)
def test_ages_that_rise_by_one_period(ages, cohorts, last, read):
    rows = zip(cohorts.split(), ["3,4,5", "6,7,", "8,,"], strict=True)
    portfolio = read(" / ".join([f"Sold,Units,{ages}", *(f"{cohort},100,{row}" for cohort, row in rows)]))
    assert (portfolio.as_of, portfolio.claims.age.tolist()) == (last, [1, 2, 3, 1, 2, 1])


@pytest.mark.parametrize(
    "chart",
    [
        "Sold,Units,X2024.02,X2024.03,X2024.04 / 2024-01,100,3,4,5 / 2024-02,110,,6,7 / 2024-03,120,,,8",
        "Year,Month,Units,2024-02,2024-03,2024-04 / 2024,1,100,3,4,5 / ,2,110,,6,7 / ,3,120,,,8",
        "Ship Year,Ship Month,Units,1,2,3 / 2024,Jan,100,3,4,5 / 2024,Feb,110,6,7, / 2024,Mar,120,8,,"
        " / 2024 Total,,330,17,11,5",
        "Batch,Units,1,2,3 / 24-Mar,120,8,, / 24-Feb,110,6,7, / 24-Jan,100,3,4,5",
        "Sold,Verkauft,1,2,3" + MONTHLY,
    ],
)
def test_monthly_charts(chart, read, cells):
    portfolio = read(chart)
    assert (cells(portfolio), portfolio.sales.count.sum()) == (cells(read("Sold,Units,1,2,3" + MONTHLY)), 330)


def test_rows_with_no_dates_are_put_oldest_first(read, cells):
    portfolio = read("Lot,Units,MIS 1,MIS 2,MIS 3 / C,120,8,, / B,110,6,7, / A,100,3,4,5")
    assert cells(portfolio) == cells(read("Units,MIS 1,MIS 2,MIS 3 / 100,3,4,5 / 110,6,7, / 120,8,,"))
    assert "'Lot' is not read as dates" in " ".join(portfolio.notes)


@pytest.mark.parametrize(
    ("chart", "cause"),
    [
        ("Sold,Units,3,6,9" + MONTHLY, "its ages rise by quarters, but its sale periods are not"),
        ("Sold,Units,Year 1,Year 2,Year 3" + MONTHLY, "its ages rise by years"),
        ("Sold,Units,MIS 1,MIS 3,MIS 6" + MONTHLY, "which one a claim fell in is not known"),
        ("Sold,Units,1 day,2 days,3 days" + MONTHLY, "rise by 1 period"),
        ("Sold,Units,0-3,4-6,7-9" + MONTHLY, "labels are not dates or ages: '0-3'"),
        ("Sold,Units,01-03,04-06,07-09" + MONTHLY, "labels are not dates or ages"),
        ("Sold,Units,First,Second,Third" + MONTHLY, "labels are not dates or ages"),
        (",,2024,, / Sold,Units,Nov,Dec,Jan" + MONTHLY, "labels are not dates or ages"),
        ("Sold,Lot No,1,2,3" + MONTHLY, "holds claims only"),
        ("Sold,Units,1,2,3" + MONTHLY + " /  / Valve / Sold,Units,1,2,3" + MONTHLY, "row 7: a second table starts"),
        ("Sold,Units,1,2,3" + MONTHLY + " / Month,Qty,0,1,2" + MONTHLY, "row 5: a second table starts"),
        ("Sold,Units,1,2,3" + MONTHLY + " / Sold,Units,1,2,3" + MONTHLY, "row 5: a second table starts"),
        (
            "Model,Sold,Units,Feb-24,Mar-24 / A,Jan-24,9,1,1 / Model,Sold,Units,Mar-24,Apr-24 / B,Feb-24,9,1,1",
            "row 3: a second table starts",
        ),
    ],
)
def test_refused_by_check_and_not_skipped(chart, cause, file, tmp_path):
    with pytest.raises(InputError, match=cause):
        wfjax.check(file(chart), skip_bad_rows=tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("table", "names"),
    [
        ("Month,Units,Price,Promo / 2024-01,5,9,1 / 2024-02,4,9,0", ["all"]),
        ("Month,2019,2309 / 2024-01,5,9 / 2024-02,4,9", ["2019", "2309"]),
        ("Teil,2024-01,2024-02 / 2301,5,9 / 2302,4,9", ["2301", "2302"]),
        ("SKU,Model Year,2024-01,2024-02 / A,2023,5,9 / B,2024,4,9", ["A", "B"]),
        ("SKU,2022,2023 / A,5,9 / B,4,9", ["A", "B"]),
        ("Year,P1,P2,P3 / 2022,5,9,1 / 2023,4,9,1", ["P1", "P2", "P3"]),
    ],
)
def test_series_that_are_no_charts(table, names, file):
    assert wfjax.check(file(table)).to_frame()["product"].to_list() == names
