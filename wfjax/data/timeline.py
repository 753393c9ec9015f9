"""The periods of a set of series, of any length from a second to a year, and their labels."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np
from jaxtyping import Int

from wfjax.data.calendar import UNKNOWN_START, Calendar
from wfjax.data.reading.cells.dates import MONTHS_IN, Stamp
from wfjax.errors import InputError

DAY = 86_400
WHOLE_NUMBER = re.compile(r"(-?\d{1,12})(?:\.0*)?")
_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Timeline:
    """Period `p` starts `offset + step * p` units from the unit's zero. Longer units than a month count months."""

    unit: Literal["number", "month", "quarter", "half-year", "year", "weekday", "second"] = "number"
    step: int = 1
    offset: int = 0
    fiscal_start: int | None = None  # as in `Calendar`

    @classmethod
    def of(cls, calendar: Calendar) -> "Timeline":
        """Return the timeline with the periods of a dated calendar."""
        if calendar.unit in ("week", "number"):
            return cls("second", 7 * DAY, 4 * DAY)
        step = MONTHS_IN[calendar.unit]
        return cls(calendar.unit, step, -calendar.months_ahead % step, calendar.fiscal_start)  # type: ignore[arg-type]

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.unit if self.unit in MONTHS_IN else "month", self.fiscal_start)  # type: ignore[arg-type]

    @property
    def period_name(self) -> str:
        if self.unit not in ("month", "second"):
            return {"number": "numbered"}.get(self.unit, self.unit)
        units = {"month": 1} if self.unit == "month" else {"week": 7 * DAY, "day": DAY, "hour": 3600, "second": 1}
        name, size = next((name, size) for name, size in units.items() if self.step % size == 0)
        return name if self.step == size else f"{self.step // size} {name}s"

    def label(self, period: int) -> str:
        count = self.offset + self.step * period
        if self.unit == "number":
            return str(count)
        if self.unit in MONTHS_IN:
            calendar = self.calendar
            return calendar.label((count + calendar.months_ahead) // MONTHS_IN[self.unit])
        if self.unit == "weekday":
            return str(np.busday_offset(_MONDAY, count))
        moment = np.datetime64(int(count), "s")
        return str(moment) if self.step % DAY else str(moment.astype("datetime64[D]"))

    def option(self, value: object, name: str) -> int:
        """Return the period that holds the date, or is the number, given for an option."""
        text = str(value).strip()
        if self.unit == "number":
            if not (whole := WHOLE_NUMBER.fullmatch(text)):
                raise InputError(f"{name}: {text!r} is not a whole number, as the periods are")
            return int(whole[1])
        stamps = {stamp for stamp in self.calendar.stamps(text) if stamp.grain != "year" or self.unit == "year"}
        if len(stamps) != 1 or (moment := moment_of(text, stamps.pop())) is None:
            if self.fiscal_start == UNKNOWN_START:
                raise InputError(f"{name}: {text!r} is no fiscal label like the periods. A date needs --fiscal-start")
            raise InputError(f"{name}: {text!r} is not a date, such as 2024-03 or 2024-03-31")
        return int((self.counts([moment])[0] - self.offset) // self.step)

    def counts(self, moments: list[datetime]) -> Int[np.ndarray, " moment"]:
        if self.unit in MONTHS_IN:
            return np.array([moment.year * 12 + moment.month - 1 for moment in moments])
        if self.unit == "second" and self.step % DAY:
            return seconds_of([m.astimezone(UTC) if m.tzinfo else m for m in moments])
        days = seconds_of(moments) // DAY
        if self.unit == "weekday":
            return np.busday_count(_MONDAY, days.astype("datetime64[D]") + 1) - 1
        return days * DAY


def moment_of(text: str, stamp: Stamp | None) -> datetime | None:
    if stamp is None:
        return None
    with suppress(ValueError):
        if ":" in text and stamp.grain == "day":
            return datetime.fromisoformat(text.strip())  # which keeps the time zone
    # A week goes by its Monday.
    return datetime(1970, 1, 1) + timedelta(stamp.day - 3 * (stamp.grain == "week"), stamp.second)


def seconds_of(moments: list[datetime]) -> Int[np.ndarray, " moment"]:
    return np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[s]").astype(np.int64)
