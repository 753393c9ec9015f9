"""Whole columns of dates: their order of day and month, the length of a period, and dates far from the rest."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wfjax.data.calendar import PERIODS_PER_YEAR, Calendar
from wfjax.data.reading.cells.dates import Stamp, parse_date, possible_orders
from wfjax.data.reading.cells.labels import period_named, step_of
from wfjax.data.reading.cells.names import DATES
from wfjax.data.reading.cells.numerals import NO_VALUE
from wfjax.data.reading.columns.date_order import settle_order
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
        distinct = {(table, column): table.categories(column) for table, column in columns}
        texts = [text for found, _ in distinct.values() for text in found[:200] if text.strip()]
        numbered = 2 * sum(step_of(text) is not None for text in texts) > len(texts)
        self.dates = {}
        for (table, column), (found, places) in distinct.items():
            peers = (
                text for (other, _), (beside, _) in distinct.items() if other.file == table.file for text in beside
            )
            self.dates[table, column] = _read(table, column, found, places, None if numbered else peers)
        self.calendar = Calendar("number" if numbered else self._unit())  # type: ignore[arg-type]
        if numbered and findings.options.period not in (None, "month"):
            raise InputError("period: these tables number their periods, and have no dates to group")
        if not numbered:
            reject_far_dates(self.dates)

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

    def _unit(self) -> str:
        stated = self.findings.options.period
        filled = {k: d for k, d in self.dates.items() if np.isfinite(d.days).any()}
        grains = {PERIODS_PER_YEAR.get(dates.grain, 365): (key, dates.grain) for key, dates in filled.items()}
        if not grains:
            return stated or "month"
        (table, column), grain = grains[min(grains)]
        if stated and PERIODS_PER_YEAR[stated] > min(grains):
            raise InputError(f"period: {table.name} gives {table.header(column)} by {grain}, so it has no {stated}s")
        if not stated and grain == "quarter" and len(grains) > 1:
            self.findings.notes.append(
                f"{table.name} gives {table.header(column)} by quarter, so all dates, and the cover, go by quarter."
            )
        if stated or grain in ("week", "quarter"):
            return stated or grain
        tables = dict.fromkeys(table for table, _ in filled)
        headers = [table.header(column) for table in tables for column in (*DATES, "age") if column in table.headers]
        named = {unit for header in headers if (unit := period_named(header))}
        charted = np.concatenate([np.diff(np.unique(d.labels[np.isfinite(d.labels)])) for d in filled.values()])
        days = np.unique(np.concatenate([dates.days[np.isfinite(dates.days)] for dates in filled.values()]))
        if named == {"quarter"} or (len(charted) and ((charted >= 89) & (charted <= 92)).all()):
            return "quarter"
        # Sales may be dated by their week's first day, and claims by its last.
        weekly = all(np.nanmax(d.days % 7) == np.nanmin(d.days % 7) for d in filled.values()) and len(days) >= 4
        if grain == "day" and (named == {"week"} or (weekly and not named and (np.diff(days) <= 7).sum() >= 2)):
            self.findings.notes.append("The dates are read by week (--period month groups them by month).")
            return "week"
        months = np.unique(Calendar().periods(days.astype(np.int64)))
        if len(months) >= 3 and not (np.diff(months) % 3).any() and not len(charted):
            self.findings.doubts.append(
                "All dates lie whole quarters apart, and are read as months with nothing in between. "
                "If they stand for quarters, give --period quarter."
            )
        return "month"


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


def read_stamps(
    table: Table, column: str, texts: list[str], places: Places, peers: Iterable[str] = ()
) -> list[Stamp | None]:
    """Parse the distinct `texts` of a column. `peers` are the file's other dates, which may settle the order."""
    order = settle_order(table, column, texts, places, peers)
    weeks = period_named(table.header(column)) == "week" or (
        table.findings.options.period == "week" and any(re.fullmatch(r"\d{4}-?(1[3-9]|[2-5]\d)", t) for t in texts)
    )
    stamps = [parse_date(text, order, weeks=weeks) for text in texts]
    if any(stamp and stamp.grain == "quarter" for stamp in stamps):
        finer = {stamp.quarter for stamp in stamps if stamp and stamp.grain != "quarter"}
        twice = np.array([bool(stamp and stamp.grain == "quarter" and stamp.quarter in finer) for stamp in stamps])
        table.reject(
            twice[places], lambda row: f"{table.cell(column, row)}, which other rows give in parts: is it a subtotal?"
        )
        return [None if subtotal else stamp for subtotal, stamp in zip(twice, stamps, strict=True)]
    return stamps


def _read(table: Table, column: str, texts: list[str], places: Places, peers: Iterable[str] | None) -> Dates:
    """`peers` is None where the periods are numbered."""
    labels = list(table.labels) if column == "claim_date" or not table.has("claims") else []
    if peers is None:
        days = np.array([step_of(text) for text in texts + labels], dtype=float)
        grain = "number"
    else:
        stamps = read_stamps(table, column, texts + labels, places, peers)
        days = np.array([stamp.day if stamp else np.nan for stamp in stamps], dtype=float)
        grain = _grain([stamp for stamp in stamps if stamp], days)
    unread = np.isnan(days[: len(texts)]) & np.array(
        [text.strip().lower() not in NO_VALUE for text in texts], dtype=bool
    )

    def cause(row: int) -> str:
        expected = "in the order of the others" if possible_orders(texts[places[row]]) else "such as 2025-03-31"
        return (
            f"{table.cell(column, row)}, not a {'whole number like the rest' if peers is None else 'date ' + expected}"
        )

    if unread.any():
        table.reject(unread[places], cause)
    return Dates(days[: len(texts)], places, grain, days[len(texts) :])


def _grain(stamps: list[Stamp], days: Float[np.ndarray, " text"]) -> str:
    grains = {stamp.grain for stamp in stamps}
    if coarse := next((grain for grain in ("quarter", "month", "week") if grain in grains), None):
        return coarse
    # Months are often written as their first or last day.
    dates = np.unique(days[np.isfinite(days)]).astype("datetime64[D]")
    firsts, lasts = ((dates + shift == (dates + shift).astype("datetime64[M]")).all() for shift in (0, 1))
    same_day = len(dates) > 2 and len(np.unique(dates - dates.astype("datetime64[M]"))) == 1
    may_be_weeks = len(dates) < 4 and len(np.unique(dates.astype(int) % 7)) < 2
    return "month" if (firsts or lasts or same_day) and not may_be_weeks else "day"
