"""When a claim was made, from its age: in periods, in days, or in parts of months or years."""

import datetime

import numpy as np
from jaxtyping import Float

from wfjax.data.calendar import Calendar
from wfjax.data.portfolio import LONGEST_SPAN
from wfjax.data.reading.cells.dates import EPOCH
from wfjax.data.reading.cells.names import DAYS_IN, time_unit
from wfjax.data.reading.columns.dating import NO_PERIOD, Dating
from wfjax.data.reading.tables import Places, Table
from wfjax.errors import InputError

Days = Float[np.ndarray, " row"] | None
# An age with no unit is doubted beyond this many years, if that is also twice the span of the sales.
OLDEST_YEARS = 6


def after_ages(table: Table, column: str, start: Places, start_day: Days, dating: Dating) -> tuple[Places, Days]:
    """Return the period of each claim, and its day if the age is finer than a period."""
    calendar = dating.calendar
    header = table.header(column)
    unit = "day" if column == "age_days" else time_unit(header) or calendar.unit
    in_periods = unit == calendar.unit or (calendar.unit == "number" and unit != "day")
    ages = table.counts(column, blanks=True, whole=column == "step" or (in_periods and calendar.unit == "number"))
    table.reject(ages > LONGEST_SPAN * (28 if unit == "day" else 4), lambda row: f"{table.cell(column, row)}, too old")
    ages = np.where(table.good, ages, np.nan)
    fractions = np.count_nonzero(ages % 1 > 0)
    if in_periods and not fractions:
        periods = np.where(np.isnan(ages), NO_PERIOD, start + np.nan_to_num(ages)).astype(np.int32)
        if column == "age" and time_unit(header) is None:
            _doubt_days(table, periods, start, calendar)
        return periods, None
    if calendar.unit == "number":
        raise InputError(f"{table.name}: ages in days need dates of sale, and these periods are numbered")
    if table.column_places is not None or (not fractions and DAYS_IN[unit] > DAYS_IN[calendar.unit]):
        raise InputError(
            f"{table.name}: {header} counts {unit}s, but the periods are {calendar.unit}s. Give --period {unit}"
        )
    days = ages * DAYS_IN[unit]
    if start_day is not None:
        day = start_day + np.round(days)
        return dating.periods_of(day), day
    table.findings.doubts.append(
        f"{table.name}: the sales have no full dates, so {header!r} counts from the middle of the sale period, "
        "and a claim may be put one period early or late."
    )
    steps = np.floor(0.5 + days / DAYS_IN[calendar.unit])
    return np.where(np.isnan(ages), NO_PERIOD, start + np.nan_to_num(steps)).astype(np.int32), None


def _doubt_days(table: Table, periods: Places, start: Places, calendar: Calendar) -> None:
    """Days that are read as months put the claims years after the sales, and often after today."""
    known = periods != NO_PERIOD
    if calendar.unit == "number" or table.column_places is not None or not known.any():
        return
    year = calendar.periods_per_year
    ages = (periods - start)[known]
    today = calendar.periods(np.array((datetime.date.today() - EPOCH).days))
    future = periods[known] > max(today, start[known].max() + year)
    old = ages > max(OLDEST_YEARS * year, 2 * np.ptp(start[known]))
    if (future | old).mean() < 0.1:
        return
    header = table.header("age")
    doubt = (
        f"{table.name}: {header!r} is read as {calendar.period_name}s, up to {ages.max():,}, which puts claims years "
        f'after the sales. If it counts days, give --column "age_days={header}"'
    )
    if periods.max() - start[known].min() >= LONGEST_SPAN:
        raise InputError(doubt)
    table.findings.doubt_gravely(f"{doubt}.")
