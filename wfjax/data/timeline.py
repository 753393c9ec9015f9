"""The periods of a series file, whose length is found from the spacing of its dates."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from jaxtyping import Int

from wfjax.data.calendar import Calendar
from wfjax.data.tables import Table
from wfjax.errors import InputError

DAY = 86_400
_WHOLE = re.compile(r"(-?\d{1,12})(?:\.0*)?")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Timeline:
    """Period `p` starts `offset + step * p` units from the unit's zero. A `quarter` is counted in months."""

    unit: Literal["number", "month", "quarter", "weekday", "second"] = "number"
    step: int = 1
    offset: int = 0

    def label(self, period: int) -> str:
        count = self.offset + self.step * period
        if self.unit == "number":
            return str(count)
        if self.unit == "month":
            return Calendar().label(count)
        if self.unit == "quarter":
            return f"{count // 12:04d}-Q{count % 12 // 3 + 1}"
        if self.unit == "weekday":
            return str(np.busday_offset(_MONDAY, count))
        moment = np.datetime64(count, "s")
        return str(moment) if self.step % DAY else str(moment.astype("datetime64[D]"))

    def option(self, value: object, name: str) -> int:
        """Return the period that holds the date, or is the number, given for an option."""
        text = str(value).strip()
        if self.unit == "number":
            if not (whole := _WHOLE.fullmatch(text)):
                raise InputError(f"{name}: {text!r} is not a whole number, as the periods are")
            return int(whole[1])
        if (moment := _moment(text)) is None:
            raise InputError(f"{name}: {text!r} is not a date such as {self.label(0)}")
        return int((self._counts([moment])[0] - self.offset) // self.step)

    def _counts(self, moments: list[datetime]) -> Int[np.ndarray, " moment"]:
        if self.unit in ("month", "quarter"):
            return np.array([moment.year * 12 + moment.month - 1 for moment in moments])
        if self.unit == "second" and self.step % DAY:
            return _seconds([m.astimezone(UTC) if m.tzinfo else m for m in moments])
        days = _seconds(moments) // DAY
        if self.unit == "weekday":
            return np.busday_count(_MONDAY, days.astype("datetime64[D]") + 1) - 1
        return days * DAY


def read_periods(table: Table, column: str, series: Int[np.ndarray, " row"]) -> tuple[Timeline, np.ndarray]:
    """Return the timeline of a column, and each row's period on it."""
    texts, places = table.categories(column)
    texts = [text.strip() for text in texts]
    wholes = [_WHOLE.fullmatch(text) for text in texts]
    moments = [_moment(text) for text in texts]
    dated = np.array([moment is not None for moment in moments])[places]
    numbered = np.array([whole is not None for whole in wholes])[places]
    if numbered.sum() > dated.sum():
        table.reject(~numbered, lambda row: f"{column} is {table.shown(column, row)}, not a whole number like the rest")
        return Timeline(), np.array([int(whole[1]) for whole in wholes if whole])[places]
    table.reject(~dated, lambda row: f"{column} is {table.shown(column, row)}, not a date such as 2025-03-31")

    dates = [moment for moment in moments if moment]
    seconds = _seconds(dates)[places]
    order = np.lexsort((seconds, series))
    gaps = np.diff(seconds[order])[np.diff(series[order]) == 0]
    timeline = Timeline("quarter", 3) if all(map(_QUARTER.fullmatch, texts)) else _spacing(dates, gaps[gaps > 0])
    counts = timeline._counts(dates)[places]
    timeline = replace(timeline, offset=_commonest(counts % timeline.step))
    periods, off = np.divmod(counts - timeline.offset, timeline.step)
    table.reject(
        off != 0,
        lambda row: (
            f"{column} is {table.shown(column, row)}, between the periods {timeline.label(periods[row])} "
            f"and {timeline.label(periods[row] + 1)} that the other rows follow"
        ),
    )
    return timeline, periods


def _spacing(dates: list[datetime], gaps: Int[np.ndarray, " gap"]) -> Timeline:
    usual = _commonest(gaps) if len(gaps) else 31 * DAY
    four_weekly = usual == 28 * DAY and len(gaps) > 1 and not (gaps % usual).any()
    if usual >= 27 * DAY and not four_weekly:
        months = Timeline("month")._counts(dates)
        step = next(step for step in (12, 6, 3, 1) if not ((months - months[0]) % step).any())
        return Timeline("month", step if len(gaps) else 1)
    if usual == DAY and (gaps == 3 * DAY).sum() > 1 and all(date.weekday() < 5 for date in dates):
        return Timeline("weekday")
    # Dates two days apart are daily ones with gaps, however many there are.
    return Timeline("second", usual if usual < DAY or usual % (7 * DAY) == 0 else DAY)


def _moment(text: str) -> datetime | None:
    if quarter := _QUARTER.fullmatch(text):
        text = f"{quarter[1]}-{3 * int(quarter[2]) - 2:02d}-01"
    elif _WHOLE.fullmatch(text):
        if not _COMPACT.fullmatch(text):
            return None
        text = (text + "01")[:8]
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        # A day that does not exist must not pass as its month.
        month = None if re.match(r"\d{4}-\d\d-\d", text) else Calendar().parse(text)
        return datetime(month // 12, month % 12 + 1, 1) if month is not None and month >= 12 else None


def _seconds(moments: list[datetime]) -> Int[np.ndarray, " moment"]:
    return np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[s]").astype(np.int64)


def _commonest(values: Int[np.ndarray, " value"]) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[np.argmax(counts)])
