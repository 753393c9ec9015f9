"""Timestamps, two-digit years, fiscal labels and retail calendars."""

import datetime as dt

import pytest

import wfjax
from wfjax import DataWarning, InputError
from wfjax.data.calendar import Calendar
from wfjax.data.reading.cells.dates import parse_date
from wfjax.data.reading.series.reader import read_series

MONTHS = [dt.date(2023 + month // 12, month % 12 + 1, 1) for month in range(9, 15)]
NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def long_tables(labels):
    """Each cohort makes one claim in each later period."""
    claims = [f"{sale},{claim},1" for place, sale in enumerate(labels) for claim in labels[place + 1 :]]
    sales = [f"{sale},100" for sale in labels[:-1]]
    return " / ".join(["sale_month,claim_month,claims", *claims]), " / ".join(["sale_month,units", *sales])


def chart(labels):
    rows = [f"{sale},100" + "," * place + ",1" * (len(labels) - 1 - place) for place, sale in enumerate(labels[:-1])]
    return (" / ".join([",".join(["Batch,Units", *labels[1:]]), *rows]),)


def series(labels, header="Period"):
    return " / ".join([f"{header},Qty", *(f"{label},{20 + place % 3}" for place, label in enumerate(labels))])


def span(found):
    label = found.timeline.label
    return label(found.last[0] + 1 - found.length[0]), label(found.last[0])


@pytest.mark.parametrize(
    "text",
    [
        "2023-01-23 15:05:00+02",
        "2023-01-23 15:05:00.123456-05:30",
        "2023-01-23 15:05:00.1234567 +02:00",
        "2023-01-23 15:05:00 EST",
        "2023-01-23 15:05:00 +0000 UTC",
        "2023-01-23 15:05:00.000 America/Los_Angeles",
        "2023-01-23T15:05:00+01:00[Europe/Paris]",
        "23-JAN-23 03.05.00.000000 PM",
        "23-JAN-23 03.05.00.000000000 PM +01:00",
        "2023-01-23-15.05.00.000000",
        "Jan 23 2023  3:05PM",
        "Jan 23 2023 03:05:00:000PM",
        "Mon Jan 23 15:05:00 CET 2023",
        "Mon Jan 23 15:05:00 2023",
        "Mon Jan 23 2023 15:05:00 GMT+0100 (Central European Standard Time)",
        "Mon, 23 Jan 2023 15:05:00 GMT",
        "20230123150500",
        "20230123T150500Z",
        "January 23, 2023 at 3:05 PM",
        "23/01/2023 3:05 p.m.",
    ],
)
def test_timestamps(text, read):
    assert parse_date(text)[:3] == (parse_date("2023-01-23").day, "day", (15 * 60 + 5) * 60)
    assert read(f'Claim No,Sale Date,Claim Date / 1,2022-12-01,"{text}"', "Sold,Qty / 2022-12-01,9").as_of == "2023-01"


@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_times(scale, read):
    moments = [int(dt.datetime(day.year, day.month, 9, tzinfo=dt.UTC).timestamp()) * scale for day in MONTHS]
    assert read(*long_tables(moments)).as_of == "2024-03"


@pytest.mark.parametrize("layout", [long_tables, chart])
@pytest.mark.parametrize(
    "form", ["%y-%b", "%y%b", "%y %B", "%y%m", "%y-%m", "%y/%m", "%y.%m", "%m/%y", "%m-%y", "%yM%m"]
)
def test_two_digit_years(form, layout, read, cells, file):
    labels = [day.strftime(form) for day in MONTHS]
    assert cells(read(*layout(labels))) == cells(read(*layout([f"{day:%Y-%m}" for day in MONTHS])))
    assert span(read_series(file(series(labels)))) == ("2023-10", "2024-03")


@pytest.mark.parametrize(
    ("labels", "period", "last"),
    [
        ("2301 2302 2303", "month", "2023-03"),
        ("2011 2012 2101", "month", "2021-01"),
        ("2351 2352 2401", "week", "2024-W01"),
        ("23W51 23W52 24W01", "week", "2024-W01"),
        ("1001 1002 1003", "period", "1003"),
        ("1998 1999 2000 2001", "year", "2001"),
        ("2021/22 2022/23 2023/24", "year", "FY2024"),
        ("FY22 FY23 FY24", "year", "FY2024"),
        ("2020-H2 2021-H1 2021-H2", "half-year", "2021-H2"),
        ("2023-Qtr4 Qtr1-2024 2024-Qtr2", "quarter", "2024-Q2"),
        ("Q4FY23 Q1FY24 Q2FY24", "quarter", "FY2024-Q2"),
        ("2022/23-Q4 2023/24-Q1 2023/24-Q2", "quarter", "FY2024-Q2"),
        ("FY23-P11 FY23-P12 FY24-P01", "month", "FY2024-P01"),
        ("2023011 2023012 2024001", "month", "FY2024-P01"),
    ],
)
@pytest.mark.parametrize("layout", [long_tables, chart])
def test_the_period_follows_from_the_labels(labels, period, last, layout, read):
    if layout is chart and period == "period":
        with pytest.raises(InputError, match="a chart needs dates"):
            read(*chart(labels.split()))
        return
    portfolio = read(*layout(labels.split()))
    assert (portfolio.calendar.period_name, portfolio.as_of) == (period, last)
    assert portfolio.claims.age.max() == len(labels.split()) - 1
    assert read(*layout(labels.split()), as_of=last).as_of == last


def test_labels_that_are_years_or_the_months_of_2020(read):
    tables = long_tables(["2005", "2006", "2007"])
    with pytest.warns(DataWarning, match="months of 2020"):
        assert read(*tables).as_of == "2007"
    assert read(*tables, period="month").as_of == "2020-07"
    assert not read(*tables, period="year").grave_doubts


def test_days_without_their_year_are_not_months(file):
    for form in ("%d-%b", "%d/%m"):
        days = [(dt.date(2023, 1, 1) + dt.timedelta(day)).strftime(form) for day in range(365)]
        with pytest.raises(InputError, match="a day or a two-digit year"):
            read_series(file(series(days)))
    assert span(read_series(file(series(["05-Nov", "05-Dec", "06-Jan"])), date_order="ymd")) == ("2005-11", "2006-01")


def test_a_short_year_before_the_name_of_the_month_and_the_day(read):
    tables = long_tables(["23-Jan-02", "23-Feb-27", "23-Mar-15"])
    with pytest.raises(InputError, match="may begin with its year"):
        read(*tables)
    assert read(*tables, date_order="ymd").as_of == "2023-03"


def test_months_of_numbered_years(file):
    found = read_series(file(series([f"{1 + month // 12}-{month % 12 + 1:02d}" for month in range(30)])))
    assert span(found) == ("1", "30")


def test_excel_took_the_years_for_days(read, cells):
    damaged = [f"{day.month}/{day:%y}/2026" for day in MONTHS]
    portfolio = read(*long_tables(damaged))
    assert cells(portfolio) == cells(read(*long_tables([f"{day:%Y-%m}" for day in MONTHS])))
    assert "taking a two-digit year for a day" in " ".join(portfolio.notes)
    assert "only the year is wrong" in " ".join(read(*long_tables([f"2026-0{n}-23" for n in range(1, 6)])).notes)


@pytest.mark.parametrize(("header", "shift"), [("Period End", 0), ("Period Start", 1)])
def test_a_4_4_5_calendar(header, shift, file, read):
    weeks = [sum(([4, 4, 5] * 5)[:count]) for count in range(1 - shift, 15 - shift)]
    dates = [dt.date(2021, 1, 2) + dt.timedelta(shift, weeks=week) for week in weeks]
    assert span(read_series(file(series(dates, header)))) == ("2021-01", "2022-02")
    if not shift:
        assert read(*long_tables(dates)).claims.age.max() == 13


def test_periods_of_four_weeks_stay_so(file):
    dates = [dt.date(2021, 1, 2) + dt.timedelta(weeks=4 * step) for step in range(15)]
    assert read_series(file(series(dates))).timeline.period_name == "4 weeks"


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("2022-W52 2022-W53 2023-W01", "ISO 2022 has 52 weeks"),
        ("2023-W00 2023-W01 2023-W02", "ISO 2023 has 52 weeks, from 1"),
        ("FY23-P12 FY23-P13 FY24-P01", "12 periods"),
        ("FY23-W01 FY23-W02", "a fiscal week"),
        ("FY23-Q4 2023-05", "Give --fiscal-start"),
    ],
)
def test_calendars_that_cannot_be_read_are_not_skipped(labels, cause, file, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_series(file(series(labels.split())), skip_bad_rows=tmp_path / "bad.csv")


@pytest.mark.parametrize("start", range(1, 13))
@pytest.mark.parametrize("unit", ["month", "quarter", "half-year", "year"])
def test_fiscal_labels_and_days_agree(unit, start):
    calendar = Calendar(unit, start)
    opening = dt.date(2023 + (start == 1), start, 1)
    period = calendar.parse(str(opening))
    assert (
        calendar.label(period) == "FY2024" + {"month": "-P01", "quarter": "-Q1", "half-year": "-H1", "year": ""}[unit]
    )
    assert calendar.parse(calendar.label(period)) == period
    assert calendar.last_day(period - 1) + 1 == parse_date(str(opening)).day


def test_fiscal_sales_beside_dated_claims(read, cells):
    claims = "Claim No,Sale Date,Claim Date / 1,2023-04-03,2023-07-20 / 2,2023-09-30,2024-03-31"
    sales = "Fiscal Year,Quarter,Units / 2024,1,100 / 2024,2,100"
    with pytest.raises(InputError, match="Give --fiscal-start"):
        read(claims, sales)
    expected = {("FY2024-Q1", "FY2024-Q2"): 1, ("FY2024-Q2", "FY2024-Q4"): 1}
    assert cells(read(claims, sales, fiscal_start="April")) == expected
    assert cells(read(claims, "Fiscal Quarter,Units / 2024-Q1,100 / 2024-Q2,100", fiscal_start=4)) == expected
    with pytest.raises(InputError, match="fiscal-start: 'Spring' is not a month"):
        read(claims, sales, fiscal_start="Spring")


def test_series_by_fiscal_period(file):
    path = file(series([f"{day:%Y-%m}" for day in MONTHS]))
    quarters = read_series(path, period="quarter", fiscal_start=10)
    assert (span(quarters), quarters.values.tolist()) == (("FY2024-Q1", "FY2024-Q2"), [63, 63])
    assert quarters.timeline.option("FY24 Q1", "as-of") == quarters.timeline.option("2023-12", "as-of")
    with pytest.warns(DataWarning, match="FY2024 looks incomplete: nothing is dated in its last 6 months"):
        read_series(path, period="year", fiscal_start=10)
    assert span(read_series(file(series(["202311", "202312", "202401"], "Fiscal Period"))))[1] == "FY2024-P01"


FISCAL = NAMES[3:] + NAMES[:3]


def by_year(layout, years, header="Year"):
    values = {(year, name): 50 + 7 * (12 * y + m) % 13 for y, year in enumerate(years) for m, name in enumerate(FISCAL)}
    rows = {
        "across": [[header, *FISCAL], *([year, *(values[year, name] for name in FISCAL)] for year in years)],
        "down": [["Month", *years], *([name, *(values[year, name] for year in years)] for name in FISCAL)],
        "long": [[header, "Month", "Qty"], *([*key, value] for key, value in values.items())],
    }
    return " / ".join(",".join(map(str, row)) for row in rows[layout]), list(values.values())


@pytest.mark.parametrize("layout", ["across", "down", "long"])
@pytest.mark.parametrize(
    ("years", "options", "first", "doubted"),
    [
        (["2021", "2022"], {}, "2021-04", True),
        (["FY22", "FY23"], {}, "2021-04", True),
        (["2021/22", "2022/23"], {}, "2021-04", False),
        (["2022", "2023"], {"fiscal_start": 4}, "FY2022-P01", False),
    ],
)
@pytest.mark.filterwarnings("ignore::wfjax.DataWarning")
def test_years_that_run_from_april(layout, years, options, first, doubted, file):
    text, values = by_year(layout, years)
    found = read_series(file(text), **options)
    assert (span(found)[0], found.values.tolist()) == (first, values)
    assert bool(found.grave_doubts) == doubted


def test_sales_by_an_unexplained_fiscal_year_are_gravely_doubted(read):
    with pytest.warns(DataWarning, match="its years are fiscal, from April"):
        portfolio = read("sale_month,claim_month,claims / 2021-04,2022-02,1", by_year("across", ["2021"])[0])
    assert portfolio.calendar.label(portfolio.sales.sale.max()) == "2022-03"


@pytest.mark.parametrize(
    ("table", "first", "last"),
    [
        ("Month,2022,2023 / " + " / ".join(f"{n},5,6" for n in range(1, 13)), "2022-01", "2023-12"),
        (",2022,2023,Total / " + " / ".join(f"{name},5,6,11" for name in NAMES), "2022-01", "2023-12"),
        ("Month,Sales 2022,Sales 2023 / " + " / ".join(f"{name},5,6" for name in NAMES), "2022-01", "2023-12"),
        ("2023,2022,Month / pcs,pcs, / " + " / ".join(f"6,5,{n}.0" for n in range(1, 13)), "2022-01", "2023-12"),
        ("Quarter,2022,2023 / Q1,5,6 / Q2,5,6 / Q3,5, / Q4,5,", "2022-Q1", "2023-Q2"),
        ("Year,Q1,Q2,Q3,Q4 / 2022,5,6,5,6 / 2023,5,,,", "2022-Q1", "2023-Q1"),
        ("Year,1,2,3,4,5,6,7,8,9,10,11,12 / 2022" + ",5" * 12 + " / 2023,6", "2022-01", "2023-01"),
        ("Year,Jan,Feb,Mar,Q1,Apr / 2022,1,2,3,6,4", "2022-01", "2022-04"),
        ("FY,Period,Qty / 2023,12,5 / 2024,1,6", "FY2023-P12", "FY2024-P01"),
        ("Year,Month,Qty / 22,12,5 / 23,1,6", "2022-12", "2023-01"),
    ],
)
def test_years_and_their_parts_make_one_series(table, first, last, file):
    path = file(table)
    found = read_series(path)
    assert (found.names, span(found)) == (["all"], (first, last))
    assert wfjax.check(path).to_frame()["last"].to_list() == [last]
