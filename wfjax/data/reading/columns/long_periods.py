"""What goes wrong where the periods are quarters or years, and the data or the user counts in months."""

import numpy as np
from jaxtyping import Float

from wfjax.data.calendar import Calendar
from wfjax.data.reading.cells.dates import MONTHS_IN
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError
from wfjax.wording import counted

Days = Float[np.ndarray, " text"]
# Judgements. After this many filled parts of periods in a row, an empty one is no chance.
STEADY_PARTS = 4
GRAVE_SHARE = 0.1


def doubt_unfinished(days: Days, grain: str, calendar: Calendar, findings: Findings, *, first: bool = False) -> None:
    """Data that stops in June fills half of its last year. With `first`, look at the first period instead."""
    size = MONTHS_IN.get(calendar.unit, 1)
    part = MONTHS_IN.get(grain, 1)
    months = np.unique(_months(days, calendar))
    if size <= part or len(months) < STEADY_PARTS:
        return
    edge = months[:STEADY_PARTS] if first else months[-STEADY_PARTS:]
    period, place = divmod(int(edge[0] if first else edge[-1]), size)
    missing = place if first else size - place - part
    as_of = findings.options.as_of
    if not missing or (np.diff(edge) != part).any() or (as_of is not None and calendar.option(as_of, "as-of") < period):
        return
    advice = "Leave its rows out" if first else f"If it is not over, give --as-of {calendar.label(period - 1)}"
    doubt = (
        f"{calendar.label(period)} looks incomplete: nothing is dated in its {'first' if first else 'last'} "
        f"{counted(missing, 'month')}, but it is read as a whole {calendar.unit}. {advice}."
    )
    if missing >= GRAVE_SHARE * size:
        findings.doubt_gravely(doubt)
    else:
        findings.doubts.append(doubt)


def doubt_cover_in_years(calendar: Calendar, findings: Findings) -> None:
    cover = findings.options.warranty
    if calendar.unit == "year" and cover and cover >= 12 and cover % 6 == 0:
        findings.doubt_gravely(
            f"The periods are years, so --warranty {cover} is {cover} years. If it is months, give the cover in years."
        )


def check_charted_ages(table: Table, unit: str, sale_days: Days, calendar: Calendar) -> None:
    """Ages that rise by a quarter say too little of monthly cohorts: which month did a claim fall in?"""
    apart = np.diff(np.unique(_months(sale_days, calendar)))
    if unit != calendar.unit or (apart % MONTHS_IN[unit]).any():
        raise InputError(
            f"{table.name}: its ages rise by {unit}s, but its sale periods are not {unit}s. "
            "A chart needs ages that rise by 1 of its own periods, or the dates of its claims"
        )


def _months(days: Days, calendar: Calendar) -> np.ndarray:
    return Calendar("month", calendar.fiscal_start).periods(days[np.isfinite(days)].astype(np.int64))
