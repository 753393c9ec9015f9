"""Whole columns of dates: their order of day and month, the length of a period, and dates far from the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wfjax.data.calendar import PERIODS_PER_YEAR, Calendar, fiscal_month
from wfjax.data.reading.cells.dates import MONTHS_IN, Stamp, possible_orders
from wfjax.data.reading.cells.labels import period_named, says_year, step_of
from wfjax.data.reading.cells.names import DATES
from wfjax.data.reading.cells.numerals import NO_VALUE
from wfjax.data.reading.columns.long_periods import check_charted_ages, doubt_cover_in_years, doubt_unfinished
from wfjax.data.reading.columns.stamping import Column, read_stamps, short_labels_in, spelled_out
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.tables import Places, Table
from wfjax.data.reading.threads import look_up
from wfjax.errors import InputError

NO_PERIOD = -(2**29)
FAR_YEARS = 20


class Dates(NamedTuple):
    """By distinct text: days since 1970, or the numbers of numbered periods. NaN is for blank or unreadable."""

    days: Float[np.ndarray, " text"]
    places: Places
    grain: str  # the coarsest among them
    labels: Float[np.ndarray, " label"]  # of a chart's columns, also the empty ones


class Dating:
    """The dates of all the tables, on one calendar."""

    def __init__(self, columns: Sequence[tuple[Table, str]], findings: Findings) -> None:
        self.findings = findings
        read = [_column(table, name) for table, name in dict.fromkeys(columns)]
        read = spelled_out(read, short_labels_in(read, findings), findings)
        texts = [text for column in read for text in column.texts[:200] if text.strip()]
        if 2 * sum(step_of(text) is not None for text in texts) > len(texts):
            self.dates = {(column.table, column.name): _read(column, None) for column in read}
            self.calendar = Calendar("number", length=self._numbered_length())
            return
        stamps, fiscal_start = read_stamps(read, findings)
        self.dates = {(c.table, c.name): _read(c, found) for c, found in zip(read, stamps, strict=True)}
        unit = self._unit()
        if unit == "week" and fiscal_start is not None:
            raise InputError("fiscal-start: weeks have no fiscal labels. Give --period month, quarter or year too")
        self.calendar = Calendar(unit, fiscal_start)  # type: ignore[arg-type]
        reject_far_dates(self.dates)
        doubt_cover_in_years(self.calendar, findings)
        for (table, name), dates in self.dates.items():
            if name == "claim_date":
                doubt_unfinished(dates.days, dates.grain, self.calendar, findings)
            elif charted := _charted_unit(table):
                check_charted_ages(table, charted, dates.days, self.calendar)

    def periods(self, table: Table, column: str) -> Int[np.ndarray, " row"]:
        """Return each row's period, and `NO_PERIOD` for a blank."""
        dates = self.dates[table, column]
        return look_up(self.periods_of(dates.days), dates.places)

    def periods_of(self, days: Float[np.ndarray, " day"]) -> Int[np.ndarray, " day"]:
        periods = self.calendar.periods(np.nan_to_num(days).astype(np.int64))
        return np.where(np.isnan(days), NO_PERIOD, periods).astype(np.int32)

    def days(self, table: Table, column: str) -> Float[np.ndarray, " row"] | None:
        """Return each row's day, if the column has full dates."""
        dates = self.dates.get((table, column))
        return look_up(dates.days.astype(np.float32), dates.places) if dates and dates.grain == "day" else None

    def _numbered_length(self) -> str | None:
        """Return how long a numbered period is, if the user or the headers say so."""
        options = self.findings.options
        if fiscal_month(options.fiscal_start):
            raise InputError("fiscal-start: these tables number their periods, and have no dates")
        headers = [table.header(column) for table, column in self.dates]
        return options.period or ("year" if all(map(says_year, headers)) else None)

    def _unit(self) -> str:
        stated = self.findings.options.period
        filled = {k: d for k, d in self.dates.items() if np.isfinite(d.days).any()}
        grains = {PERIODS_PER_YEAR.get(dates.grain, 365): (key, dates.grain) for key, dates in filled.items()}
        if not grains:
            return stated or "month"
        (table, column), grain = grains[min(grains)]
        if stated and PERIODS_PER_YEAR[stated] > min(grains):
            raise InputError(f"period: {table.name} gives {table.header(column)} by {grain}, so it has no {stated}s")
        if not stated and MONTHS_IN.get(grain, 1) > 1 and len(grains) > 1:
            self.findings.notes.append(
                f"{table.name} gives {table.header(column)} by {grain}, so all dates, and the cover, go by {grain}."
            )
        if stated or grain not in ("day", "month"):
            return stated or grain
        tables = dict.fromkeys(table for table, _ in filled)
        if long_ages := [unit for unit in map(_charted_unit, tables) if unit]:
            return long_ages[0]
        headers = [table.header(column) for table in tables for column in (*DATES, "age") if column in table.headers]
        named = {unit for header in headers if (unit := period_named(header))}
        charted = np.concatenate([np.diff(np.unique(d.labels[np.isfinite(d.labels)])) for d in filled.values()])
        days = np.unique(np.concatenate([dates.days[np.isfinite(dates.days)] for dates in filled.values()]))
        for unit in ("quarter", "half-year", "year"):
            if len(charted) and (np.abs(charted - 365.25 / PERIODS_PER_YEAR[unit]) < 3).all():
                return unit
        if named == {"quarter"}:
            return "quarter"
        # Sales may be dated by their week's first day, and claims by its last.
        weekly = all(np.nanmax(d.days % 7) == np.nanmin(d.days % 7) for d in filled.values()) and len(days) >= 4
        if grain == "day" and (named == {"week"} or (weekly and not named and (np.diff(days) <= 7).sum() >= 2)):
            self.findings.notes.append("The dates are read by week (--period month groups them by month).")
            return "week"
        months = np.unique(Calendar().periods(days.astype(np.int64)))
        if len(months) >= 3 and not (np.diff(months) % 3).any() and not len(charted):
            unit = "quarter" if (np.diff(months) % 12).any() else "year"
            doubt = self.findings.doubt_gravely if unit == "year" else self.findings.doubts.append
            doubt(
                f"All dates lie whole {unit}s apart, and are read as months with nothing in between. "
                f"If they stand for {unit}s, give --period {unit}."
            )
        return "month"


def _charted_unit(table: Table) -> str | None:
    """Return the period by which the ages of a chart rise, if that is longer than a month."""
    unit = period_named(table.header("age")) if table.has("last_age") else None
    return unit if MONTHS_IN.get(unit or "", 1) > 1 else None


def reject_far_dates(columns: dict[tuple[Table, str], Dates]) -> None:
    """A year mistyped as 2204 stands alone, beyond a long gap."""
    days = np.concatenate([np.zeros(0), *(dates.days for dates in columns.values())])
    distinct = np.unique(days[np.isfinite(days)])
    starts = distinct[1:][np.diff(distinct) > FAR_YEARS * 365]
    if not len(starts):
        return
    groups = {key: np.searchsorted(starts, dates.days, "right") for key, dates in columns.items()}
    rows = [groups[key][d.places][np.isfinite(d.days)[d.places]] for key, d in columns.items()]
    main = np.bincount(np.concatenate(rows)).argmax()
    for (table, column), dates in columns.items():
        far = (groups[table, column] != main) & np.isfinite(dates.days)
        cause = f"more than {FAR_YEARS} years from the other dates"
        table.reject(far[dates.places], lambda row, t=table, c=column, why=cause: f"{t.cell(c, row)}, {why}")  # type: ignore[misc]
        dates.days[far] = np.nan


def _column(table: Table, name: str) -> Column:
    texts, places = table.categories(name)
    labels = list(table.labels) if name == "claim_date" or not table.has("claims") else []
    return Column(table, name, texts + labels, places)


def _read(read: Column, stamps: list[Stamp | None] | None) -> Dates:
    """`stamps` is None where the periods are numbered."""
    table, column, _, places = read
    texts = table.categories(column)[0]
    if stamps is None:
        days = np.array([step_of(text) for text in read.texts], dtype=float)
        grain = "number"
    else:
        days = np.array([stamp.day if stamp else np.nan for stamp in stamps], dtype=float)
        grain = _grain([stamp for stamp in stamps if stamp], days)
    unread = np.isnan(days[: len(texts)]) & np.array(
        [text.strip().lower() not in NO_VALUE for text in texts], dtype=bool
    )

    def cause(row: int) -> str:
        expected = "in the order of the others" if possible_orders(texts[places[row]]) else "such as 2025-03-31"
        return (
            f"{table.cell(column, row)}, not a {'whole number like the rest' if stamps is None else 'date ' + expected}"
        )

    if unread.any():
        table.reject(unread[places], cause)
    return Dates(days[: len(texts)], places, grain, days[len(texts) :])


def _grain(stamps: list[Stamp], days: Float[np.ndarray, " text"]) -> str:
    grains = {stamp.grain for stamp in stamps}
    if coarse := next((grain for grain in (*reversed(MONTHS_IN), "week") if grain in grains), None):
        return coarse
    # Months are often written as their first or last day.
    dates = np.unique(days[np.isfinite(days)]).astype("datetime64[D]")
    firsts, lasts = ((dates + shift == (dates + shift).astype("datetime64[M]")).all() for shift in (0, 1))
    same_day = len(dates) > 2 and len(np.unique(dates - dates.astype("datetime64[M]"))) == 1
    may_be_weeks = len(dates) < 4 and len(np.unique(dates.astype(int) % 7)) < 2
    return "month" if (firsts or lasts or same_day) and not may_be_weeks else "day"
