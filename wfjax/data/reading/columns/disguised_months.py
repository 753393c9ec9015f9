"""Full dates that stand for other months than their own."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from wfjax.data.reading.cells.dates import Stamp, full_year
from wfjax.data.reading.findings import Findings

Key = TypeVar("Key")
Stamps = list[Stamp | None]
DAYS_A_MONTH = 365.25 / 12
# Judgements: fewer dates than this could fall in either pattern by chance.
TELLING_DATES = 4
# Data is seldom more years old than this when a spreadsheet opens it.
RECENT_YEARS = 6
MOST_MONTHS = 1_200


def unmask_months(columns: Mapping[Key, Stamps], headers: Mapping[Key, str], findings: Findings) -> dict[Key, Stamps]:
    """Return the columns, with such dates as the months that they stand for."""
    days = {
        key: sorted({stamp.day for stamp in stamps if stamp})
        for key, stamps in columns.items()
        if len(stamps) <= MOST_MONTHS and {stamp.grain for stamp in stamps if stamp} == {"day"}
    }
    mended = dict(columns)
    if findings.options.period == "week":
        return mended
    damaged = [key for key in days if _may_have_years_for_days(days[key])]
    closing = [key for key in days if _are_weeks_apart(days[key])]
    opens = any(re.search("start|begin|open|from", headers[key], re.IGNORECASE) for key in closing)
    for keys, months in [
        (damaged, _years_from_days(sorted({day for key in damaged for day in days[key]}), findings)),
        (closing, _retail_months(sorted({day for key in closing for day in days[key]}), findings, opens=opens)),
    ]:
        for key in keys if months else []:
            mended[key] = [stamp and Stamp.of_month(months[stamp.day]) for stamp in columns[key]]
    return mended


def _may_have_years_for_days(days: list[int]) -> bool:
    dates = [Stamp(day, "day").date for day in days]
    numbers = {date.day for date in dates}
    return dates[0].year == dates[-1].year and min(numbers) > 1 and max(numbers) - min(numbers) < len(numbers)


def _years_from_days(days: list[int], findings: Findings) -> dict[int, int]:
    """Excel takes Jan-23 for the 23rd of January in the year when it opens the file."""
    dates = [Stamp(day, "day").date for day in days]
    months = [12 * full_year(f"{date.day:02d}") + date.month - 1 for date in dates]
    if len(days) < TELLING_DATES or dates[0].year != dates[-1].year or max(months) - min(months) >= len(months):
        return {}
    first = Stamp.of_month(months[0]).date
    cause = f"Excel makes {dates[0]} of {first:%b-%y}, by taking a two-digit year for a day"
    if len({date.day for date in dates}) > 1:
        findings.doubts.append(f"{cause}. The dates fit that, so they are read as months such as {first:%Y-%m}.")
        return dict(zip(days, months, strict=True))
    if 0 < dates[0].year - first.year <= RECENT_YEARS:
        findings.doubts.append(f"All dates have the same day and year. {cause}: if it did, only the year is wrong.")
    return {}


def _are_weeks_apart(days: list[int]) -> bool:
    gaps = np.diff(days)
    return bool(((gaps % 7 == 0) & (gaps >= 28)).all())


def _retail_months(days: list[int], findings: Findings, *, opens: bool) -> dict[int, int]:
    """A 4-4-5 calendar has months of whole weeks, which close a few days before or after the calendar's."""
    gaps = np.diff(days)
    if len(days) < TELLING_DATES or not _are_weeks_apart(days) or np.median(gaps) not in (28, 31.5, 35, 91):
        return {}
    steps = np.round(gaps / DAYS_A_MONTH).astype(int)
    # A year of thirteen periods has no months, and dates that keep to their months need no mending.
    if not (gaps % 28).any() or (np.diff([Stamp(day, "day").month for day in days]) == steps).all():
        return {}
    opens = opens or Stamp(days[0], "day").date.weekday() == 0
    counted = np.append(0, np.cumsum(steps))
    middles = np.array([Stamp(day + (15 if opens else -15), "day").month for day in days])
    months = counted + int(np.median(middles - counted))
    findings.notes.append(
        f"The dates are read as the {'first' if opens else 'last'} days of months in a 4-4-5 calendar: "
        f"{Stamp(days[0], 'day').date} stands for {Stamp.of_month(months[0]).date:%Y-%m}. "
        "No allowance is made for the longer months."
    )
    return dict(zip(days, months.tolist(), strict=True))
