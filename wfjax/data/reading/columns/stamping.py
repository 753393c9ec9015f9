"""The texts of columns of periods as dates, read together so that one column can explain another."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from wfjax.data.calendar import UNKNOWN_START, Calendar, fiscal_month
from wfjax.data.reading.cells.dates import MONTHS_IN, Stamp, month_named, parse_date, subtotals
from wfjax.data.reading.cells.labels import period_named, says_fiscal, year_of
from wfjax.data.reading.columns.date_order import settle_order
from wfjax.data.reading.columns.disguised_months import Stamps, unmask_months
from wfjax.data.reading.columns.packed_dates import is_packed, unpack
from wfjax.data.reading.columns.short_labels import Respelling, explain, is_short, respell
from wfjax.data.reading.findings import Findings, quoted
from wfjax.data.reading.tables import Places, Table

JUDGED_TEXTS = 200
_WEEK = re.compile(r"(\d{4})\D*?(?:w|wk|cw|kw|week) ?(\d\d?)|(?:w|wk|cw|kw|week) ?(?P<week>\d\d?)\D+(\d{4})")
_NAMED_IN_FISCAL = re.compile(r"(?i)([a-z]{3,9})[-/. ]+(fy ?[\d/]{2,9})|(fy ?[\d/]{2,9})[-. ]+([a-z]{3,9})")
_LATE_PERIOD = re.compile(r"(?:fy ?\d+|\d{4})\W*p0?1[3-6]|p1[3-6]\W+(?:fy ?\d+|\d{4})|(?:19|20)\d\d01[3-6]")


class Column(NamedTuple):
    table: Table
    name: str
    texts: list[str]  # the distinct ones, and then the labels of a chart
    places: Places

    @property
    def header(self) -> str:
        return self.table.header(self.name)

    def refuse(self, place: int, why: str) -> Exception:
        row = int((self.places == place).argmax())
        return self.table.refuse(row, f"{self.header} is {quoted(self.texts[place])}, {why}")


def short_labels_in(columns: Sequence[Column], findings: Findings) -> Respelling:
    """Find what the labels mean in those columns that are mostly of short ones."""
    short = [column for column in columns if _mostly_short(column.texts)]
    texts = [text for column in short for text in column.texts]
    respelling = respell(texts, [column.header for column in short], findings.options)
    weekly = findings.options.period == "week" or any(period_named(column.header) == "week" for column in short)
    return respelling if respelling.texts else unpack(texts, None if weekly else findings.options.date_order)


def spelled_out(columns: Sequence[Column], respelling: Respelling, findings: Findings) -> list[Column]:
    if not respelling.texts:
        return list(columns)
    if respelling.doubt:
        findings.doubt_gravely(f"{explain(respelling)} {respelling.doubt}.")
    else:
        findings.notes.append(explain(respelling))
    return [
        column._replace(texts=[respelling.texts.get(text, text) for text in column.texts])
        if _mostly_short(column.texts)
        else column
        for column in columns
    ]


def read_stamps(columns: Sequence[Column], findings: Findings) -> tuple[list[Stamps], int | None]:
    """Return each text's date, and the start of the fiscal year if the labels are to be fiscal."""
    parsed = {}
    for place, column in enumerate(columns):
        peers = (text for other in columns if other.table.file == column.table.file for text in other.texts)
        parsed[place] = _parse(column, peers)
    headers = {place: column.header for place, column in enumerate(columns)}
    read = list(unmask_months(parsed, headers, findings).values())
    start = _fiscal_start(columns, read, findings)
    calendar = Calendar(fiscal_start=start)
    if calendar.months_ahead:
        read = [[stamp and calendar.place(stamp) for stamp in stamps] for stamps in read]
    return [_without_subtotals(column, stamps) for column, stamps in zip(columns, read, strict=True)], start


def _mostly_short(texts: list[str]) -> bool:
    judged = [text for text in texts[:JUDGED_TEXTS] if any(map(str.isdigit, text))]
    return 2 * sum(is_short(text) or is_packed(text) for text in judged) > len(judged)


def _parse(column: Column, peers: Iterable[str]) -> Stamps:
    table, name, texts, places = column
    order = settle_order(table, name, texts, places, peers)
    weeks = period_named(column.header) == "week" or (
        table.findings.options.period == "week" and any(re.fullmatch(r"\d{4}-?(1[3-9]|[2-5]\d)", t) for t in texts)
    )
    stamps = [parse_date(text, order, weeks=weeks) for text in texts]
    stamps = [stamp or _month_of_fiscal_year(column, place) for place, stamp in enumerate(stamps)]
    _refuse_other_calendars(column, stamps, weeks=weeks)
    if says_fiscal(column.header):
        # The name of a month is that of the calendar, whatever heads it.
        numbered = [not re.search("[a-zA-Z]{3}", text) for text in texts]
        return [
            stamp._replace(fiscal=True) if stamp and stamp.grain in MONTHS_IN and plain else stamp
            for stamp, plain in zip(stamps, numbered, strict=True)
        ]
    return stamps


def _month_of_fiscal_year(column: Column, place: int) -> Stamp | None:
    """Which January is `Jan FY23` depends on when the fiscal year starts."""
    match = _NAMED_IN_FISCAL.fullmatch(column.texts[place].strip())
    if not match or not (month := month_named(match[1] or match[4])) or not (year := year_of(match[2] or match[3])):
        return None
    start = fiscal_month(column.table.findings.options.fiscal_start)
    if start is None:
        raise column.refuse(place, "a month of a fiscal year. Give --fiscal-start, the month in which that starts")
    return Stamp.of_month(12 * (year - (month >= start > 1)) + month - 1)


def _refuse_other_calendars(column: Column, stamps: Stamps, *, weeks: bool) -> None:
    """Leaving out the rows with these labels would lose data, and leave the rest misread."""
    unread = [place for place, stamp in enumerate(stamps) if stamp is None and column.texts[place].strip()]
    for place in unread[:JUDGED_TEXTS]:
        text = column.texts[place].strip().lower()
        if week := _WEEK.fullmatch(re.sub(r"^(\d{4})-?(\d\d)$", r"\1w\2", text) if weeks else text):
            number, year = map(int, (week[3], week[4]) if week["week"] else (week[2], week[1]))
            if number in (0, 53, 54) and year:
                count = date(year, 12, 28).isocalendar().week
                raise column.refuse(
                    place,
                    f"but ISO {year} has {count} weeks, from 1. Excel's WEEKNUM and the like split a week at New "
                    "Year, and may be a week out all year. Give a date in each week, or number the weeks by ISOWEEKNUM",
                )
        if _LATE_PERIOD.fullmatch(text):
            raise column.refuse(
                place,
                "but a fiscal year is read as 12 periods. Add a closing period to the 12th, or if the year has 13 "
                "alike, give the date on which each ends",
            )
        if re.fullmatch(r"fy ?\d+\W*w(?:k|eek)? ?\d+|w(?:k|eek)? ?\d+\W*fy ?\d+", text):
            raise column.refuse(place, "a fiscal week, whose dates are not known. Give a date in each week")
    pairs = [place for place in unread if re.fullmatch(r"\d\d?\W+\w+", column.texts[place].strip())]
    if len(pairs) > sum(map(bool, stamps)) and _mostly_short(column.texts):
        raise column.refuse(
            pairs[0],
            "which may hold a day or a two-digit year. If the year comes first, give --date-order ymd, and if it "
            "comes last, --date-order dmy. Days need their year",
        )


def _fiscal_start(columns: Sequence[Column], read: list[Stamps], findings: Findings) -> int | None:
    start = fiscal_month(findings.options.fiscal_start)
    if start is not None:
        first = 12 * 2025 - Calendar(fiscal_start=start).months_ahead
        findings.notes.append(
            f"A fiscal year is named for the year in which it ends: FY2025 is {Calendar().label(first)} to "
            f"{Calendar().label(first + 11)}. Any labels of quarters, halves or years are read as fiscal."
        )
        return start
    kinds: dict[bool, tuple[Column, int]] = {}
    for column, stamps in zip(columns, read, strict=True):
        for place, stamp in enumerate(stamps):
            if stamp and stamp.fiscal not in kinds:
                kinds[stamp.fiscal] = column, place
    if True not in kinds:
        return None
    column, place = kinds[True]
    if False in kinds:
        other, dated = kinds[False]
        raise column.refuse(
            place,
            f"a fiscal label, but {other.table.name} has {quoted(other.texts[dated])}. "
            "Give --fiscal-start, the month in which the fiscal year starts",
        )
    findings.notes.append(
        f"Labels such as {quoted(column.texts[place])} are fiscal, and so are those of the results. "
        "To set them beside dates, give --fiscal-start."
    )
    return UNKNOWN_START


def _without_subtotals(column: Column, stamps: list[Stamp | None]) -> Stamps:
    twice = subtotals(stamps)
    if not any(twice):
        return stamps
    table = column.table
    table.reject(
        np.array(twice)[column.places],
        lambda row: f"{table.cell(column.name, row)}, which other rows give in parts: is it a subtotal?",
    )
    return [None if subtotal else stamp for subtotal, stamp in zip(twice, stamps, strict=True)]
