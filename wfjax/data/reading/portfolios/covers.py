"""The length of each sale's cover, in periods."""

import re

import numpy as np
import polars as pl
from jaxtyping import Float

from wfjax.data.calendar import Calendar
from wfjax.data.reading.cells.names import DAYS_IN, time_unit, words
from wfjax.data.reading.tables import Table

Periods = Float[np.ndarray, " row"]
# A cover with no unit is doubted beyond this many years.
LONGEST_YEARS = 25


def read_covers(table: Table, calendar: Calendar) -> Periods:
    """Return infinity where the cover is unlimited."""
    cover = np.full(len(table), float(table.findings.options.warranty or np.inf))
    if not table.has("warranty"):
        _doubt_unread(table)
        return cover
    bare, scale = _without_time_units(table, calendar)
    stated = bare.counts("warranty", blanks=True, whole=bool((scale <= 1).all()))
    table.good[~bare.good] = False
    table.reject(stated == 0, lambda _: "warranty is 0; leave it blank for the default cover")
    header = table.header("warranty")
    long = (scale == 1) & (stated > LONGEST_YEARS * calendar.periods_per_year) & (stated % 365 < 4)
    if long.any() and time_unit(header) is None:
        table.findings.doubt_gravely(
            f"{table.name}: {header!r} is read as {calendar.period_name}s, up to {stated[long].max():,.0f}. "
            "If it counts days, head it 'Warranty days'."
        )
    return np.where(np.isnan(stated), cover, np.maximum(np.round(stated * scale), 1))


def _doubt_unread(table: Table) -> None:
    unread = [h for h, cells in table.unread.items() if "warranty" in words(h) and any(map(str.isdigit, cells))]
    unread = [header for header in unread if {"cost", "km", "miles", "id", "no"}.isdisjoint(words(header))]
    if unread and table.findings.options.warranty is None:
        table.findings.doubt_gravely(
            f"{table.name}: {unread[0]!r} is not read, so the cover is unlimited. "
            f'If it is the length of the cover, give --column "warranty={unread[0]}".'
        )


def _without_time_units(table: Table, calendar: Calendar) -> tuple[Table, Periods]:
    """Take the word from such as `2 years`, and return the periods in each row's unit, or else in the header's."""
    texts, places = table.categories("warranty")
    found = [re.fullmatch(r"\s*([\d.,]+)[ -]?([^\W\d]+)\.?\s*", text) for text in texts]
    found = [match if match and time_unit(match[2]) else None for match in found]
    units = [time_unit(match[2] if match else table.header("warranty")) for match in found]
    per_year = {unit: round(DAYS_IN["year"] / days) for unit, days in DAYS_IN.items()}
    scale = np.array([calendar.periods_per_year / per_year[unit] if unit else 1 for unit in units])
    if any(found):
        numbers = pl.Series("warranty", [match[1] if match else text for match, text in zip(found, texts, strict=True)])
        table = table.with_column(numbers.gather(places))
    return table, scale[places]
