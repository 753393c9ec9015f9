"""Join a column of years to the column of months, weeks or quarters that goes with it."""

from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Int

from wfjax.data.calendar import fiscal_month
from wfjax.data.reading.cells.dates import MONTH_NAMES, full_year, is_date, month_named
from wfjax.data.reading.cells.labels import part_of_year, period_named, says_fiscal, year_of
from wfjax.data.reading.cells.names import DATES
from wfjax.data.reading.columns.short_labels import is_short
from wfjax.data.reading.findings import quoted
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError

# Each column of years, and its column of dates.
DATE_OF = {"year": "date"} | {date.replace("_date", "_year"): date for date in DATES[:-1]}
JUDGED_ROWS = 10_000
# A judgement: fewer months than this could run past December by chance.
TELLING_MONTHS = 6
MARKS = {"week": "W", "quarter": "Q", "half-year": "H", "period": "P"}


def with_years(table: Table, pairs: dict[str, str] | None = None) -> Table:
    """`pairs` names each column of years and the column that it completes; by default they go by their fields."""
    columns = table.frame.columns
    if pairs is None:
        pairs = {year: date for year, date in DATE_OF.items() if year in columns}
        dates = [date for date in DATES if date in columns]
        if not dates and pairs:
            return table.renamed(*next(iter(pairs.items())))
        if len(dates) == len(pairs) == 1:
            pairs = dict.fromkeys(pairs, dates[0])
    pairs = {year: date for year, date in pairs.items() if date in columns and _lacks_years(table, date)}
    # The rows are in the order of one date at most, and the year starts alike for all.
    start = max((_first_month(table, year, date) for year, date in pairs.items()), default=0)
    for year, date in pairs.items():
        table = _joined(table, year, date, start)
    return table


def _lacks_years(table: Table, column: str) -> bool:
    return not any(is_date(text) or is_short(text) for text in table.categories(column)[0][:100])


def _month(text: str) -> int:
    number = text.strip().removesuffix(".0")
    return int(number) if number.isdecimal() and len(number) < 3 and int(number) <= 12 else month_named(text)


def _first_month(table: Table, year: str, date: str) -> int:
    """Return the month with which the rows of each year start, as in Apr to Mar, or 0 if they keep no order."""
    texts, places = table.categories(date)
    if period_named(table.header(date)) not in (None, "month"):
        return 0
    rows = slice(JUDGED_ROWS)
    month = np.array([_month(text) for text in texts], dtype=int)[places[rows]]
    years, year_places = table.categories(year)
    group = year_places[rows].astype(np.int64)
    if "product" in table.frame.columns:
        group += len(years) * table.categories("product")[1][rows].astype(np.int64)
    order = np.flatnonzero(month)[np.argsort(group[month > 0], kind="stable")]
    month = month[order]
    within = np.diff(group[order]) == 0

    def fits(start: int) -> bool:
        steps = np.diff((month - start) % 12)[within]
        return bool((steps >= 0).all() or (steps <= 0).all())

    if fits(1):
        return 1
    passes_december = (np.abs(np.diff(month)) == 11)[within].any()
    if not passes_december or len(np.unique(month)) < TELLING_MONTHS:
        return 0
    number = np.array([year_of(text) or 0 for text in years])[year_places[rows]][order]
    return min(filter(fits, range(2, 13)), key=lambda start: _span(number, month, start), default=0)


def _span(year: Int[np.ndarray, " row"], month: Int[np.ndarray, " row"], start: int) -> int:
    return int(np.ptp(12 * year + (month - start) % 12))


def _joined(table: Table, year: str, date: str, start: int) -> Table:
    years, year_places = table.categories(year)
    parts, part_places = table.categories(date)
    stated = fiscal_month(table.findings.options.fiscal_start)
    # Such as FY24 and 2023/24.
    labelled = any(year_of(text) and (text.strip()[:2].upper() == "FY" or _has_both(text)) for text in years)
    fiscal = labelled or says_fiscal(table.header(year)) or says_fiscal(table.header(date))
    header = table.header(date).lower()
    unit = period_named(header) or "month"
    named = any(map(month_named, parts))
    if unit == "month" and not named and start <= 1 and (fiscal or (stated and "period" in header)):
        if "month" in header and not says_fiscal(header) and start != 1:
            raise InputError(
                f"{table.name}: beside a fiscal year, the numbers under {table.header(date)!r} may count from January "
                "or from the start of that year. Write the months' names, or head the column 'Fiscal Period'"
            )
        unit, fiscal = "period", True
    shifts = _year_shifts(table, year, start, stated) if start > 1 or (fiscal and named) else None

    def label(code: int) -> str | None:
        year_text, part_text = years[code // len(parts)].strip(), parts[code % len(parts)].strip()
        if not year_text or not part_text:
            return None
        number = _number(year_text)
        if shifts and isinstance(number, int) and (month := _month(part_text)):
            return f"{MONTH_NAMES[month - 1][:3]} {number + shifts[month - 1]}"
        kind, part = part_of_year(part_text) or (unit, part_text.removesuffix(".0"))
        return f"{'FY' * fiscal}{number}-{MARKS.get(kind, '')}{part}"

    codes = pl.Series(date, year_places.astype(np.int64) * len(parts) + part_places)
    distinct = codes.unique()
    joined = codes.replace_strict(distinct, pl.Series([*map(label, distinct)], dtype=pl.String), return_dtype=pl.String)
    return replace(table, frame=table.frame.with_columns(joined))


def _number(year: str) -> int | str:
    digits = year.removesuffix(".0")
    return full_year(digits) if len(digits) == 2 and digits.isdecimal() and digits >= "13" else year_of(year) or digits


def _has_both(year: str) -> bool:
    return "/" in year or "-" in year[3:]


def _year_shifts(table: Table, year: str, start: int, stated: int | None) -> list[int]:
    """Return what to add to the label of a fiscal year, for the calendar year of each month from January."""
    example = next((text for text in table.categories(year)[0] if text.strip()), "")
    if stated and start > 1 and start != stated:
        raise InputError(f"fiscal-start: it is month {stated}, but the years of {table.name} start in month {start}")
    if not stated and start <= 1:
        raise InputError(
            f"{table.name}: {quoted(example)} is a fiscal year, and its months are the calendar's. "
            "Give --fiscal-start, the month in which it starts"
        )
    start = stated or start
    by_end = bool(stated) or says_fiscal(table.header(year)) or not example.strip().removesuffix(".0").isdecimal()
    if not (stated or _has_both(example)):
        first = MONTH_NAMES[start - 1].split()[0].title()
        remedy = "write both years, as in 2023/24" if by_end else f"give --fiscal-start {start}"
        table.findings.doubt_gravely(
            f"{table.name}: its years are fiscal, from {first}, and {quoted(example)} is taken for the year in which "
            f"one {'ends' if by_end else 'starts'}. If that is wrong, so are the dates, by a year: {remedy}."
        )
    return [(month < start) - (by_end and start > 1) for month in range(1, 13)]
