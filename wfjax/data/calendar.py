"""Periods as whole numbers, and their labels."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np
from jaxtyping import Int

from wfjax.data.reading.cells.dates import EPOCH, MONTHS_IN, Stamp, month_named, parse_date, possible_orders
from wfjax.errors import InputError

Unit = Literal["month", "week", "quarter", "half-year", "year", "number"]
PERIODS_PER_YEAR = {"week": 52, "month": 12, "quarter": 4, "half-year": 2, "year": 1, "number": 12}
DAYS_SINCE_MONDAY = 3  # on the first day of 1970
EXAMPLE_DAY = 20_148  # the first of March 2025
# The start of a fiscal year whose labels are all that is known of it.
UNKNOWN_START = 0


@dataclass(frozen=True)
class Calendar:
    """Months and longer periods count from year 0, and ISO weeks from 1970. `number` is for ages and numbered periods.

    A fiscal year is named for the calendar year in which it ends.
    """

    unit: Unit = "month"
    fiscal_start: int | None = None  # the month, if the labels are fiscal
    length: str | None = None  # of a numbered period, where it is known

    @property
    def periods_per_year(self) -> int:
        return PERIODS_PER_YEAR[self.length or self.unit]

    @property
    def period_name(self) -> str:
        return self.length or ("period" if self.unit == "number" else self.unit)

    @property
    def months_ahead(self) -> int:
        """By how many months the fiscal year starts before the calendar year of its name."""
        return (13 - self.fiscal_start) % 12 if self.fiscal_start else 0

    def label(self, period: int) -> str:
        if self.unit == "number":
            return str(period)
        if self.unit == "week":
            year, week, _ = (EPOCH + timedelta(weeks=int(period))).isocalendar()
            return f"{year:04d}-W{week:02d}"
        fiscal = self.fiscal_start is not None
        year, place = divmod(period, self.periods_per_year)
        parts = {"month": "-P{:02d}" if fiscal else "-{:02d}", "quarter": "-Q{}", "half-year": "-H{}", "year": ""}
        return f"{'FY' * fiscal}{year:04d}{parts[self.unit].format(place + 1)}"

    def periods(self, days: Int[np.ndarray, "*day"]) -> Int[np.ndarray, "*day"]:
        """Return the period that holds each day since 1970. Numbered periods stand for themselves."""
        if self.unit == "number":
            return days
        if self.unit == "week":
            return (days + DAYS_SINCE_MONDAY) // 7
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * EPOCH.year
        return (months + self.months_ahead) // MONTHS_IN[self.unit]

    def last_day(self, period: int) -> int:
        if self.unit == "week":
            return 7 * period + 6 - DAYS_SINCE_MONDAY
        return Stamp.of_month((period + 1) * MONTHS_IN[self.unit] - self.months_ahead).day - 1

    def place(self, stamp: Stamp) -> Stamp:
        """Move a fiscal label to its true date. Where the year is fiscal, so are all its quarters and halves."""
        if not self.months_ahead or not (stamp.fiscal or MONTHS_IN.get(stamp.grain, 1) > 1):
            return stamp
        return Stamp.of_month(stamp.month - self.months_ahead, stamp.grain)._replace(fiscal=True)

    def stamps(self, text: str) -> list[Stamp]:
        """Return the dates on this calendar that `text` may stand for."""
        text = f"CY{text}" if re.fullmatch(r"\d{4}", text) else text
        read = [parse_date(text, order, weeks=self.unit == "week") for order in possible_orders(text) or ["dmy"]]
        stamps = [stamp for stamp in read if stamp]
        # Until the year's start is known, fiscal labels and dates cannot be set side by side.
        if self.fiscal_start is None:
            return [stamp for stamp in stamps if not stamp.fiscal]
        if self.fiscal_start == UNKNOWN_START:
            return [stamp for stamp in stamps if stamp.fiscal or MONTHS_IN.get(stamp.grain, 1) > 1]
        return [self.place(stamp) for stamp in stamps]

    def parse(self, text: str) -> int | None:
        """Return the period that `text` names without ambiguity, or None."""
        text = text.strip()
        if self.unit == "number":
            return int(text) if re.fullmatch(r"-?\d{1,9}", text) else None
        # A quarter is no one month, and a month no one week.
        fine = [s for s in self.stamps(text) if PERIODS_PER_YEAR.get(s.grain, 365) >= self.periods_per_year]
        periods = set(self.periods(np.array([stamp.day for stamp in fine], dtype=np.int64)).tolist())
        return periods.pop() if len(periods) == 1 else None

    def option(self, value: object, name: str) -> int:
        """Parse the value of an option such as the as-of date."""
        period = self.parse(str(value))
        if period is not None:
            return period
        if self.unit == "number":
            raise InputError(f"{name}: {str(value)!r} is not a whole number")
        example = self.label(int(self.periods(np.array(EXAMPLE_DAY))))
        advice = ". A date needs --fiscal-start" * (self.fiscal_start == UNKNOWN_START)
        raise InputError(f"{name}: {str(value)!r} is not a {self.unit} such as {example}{advice}")


def fiscal_month(value: int | str | None) -> int | None:
    """Return the number of the month that the user named as the start of the fiscal year."""
    if value is None:
        return None
    text = str(value).strip()
    month = int(text) if re.fullmatch(r"[0-9]{1,2}", text) else month_named(text)
    if not 1 <= month <= 12:
        raise InputError(f"fiscal-start: {value!r} is not a month, such as 4 or April")
    return month
