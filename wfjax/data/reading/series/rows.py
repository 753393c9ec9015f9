"""The good rows of a table of series, in order, with one for each product and period."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wfjax.data.reading.cells.names import TOTAL
from wfjax.data.reading.columns.counts import per_period
from wfjax.data.reading.columns.products import ONLY_PRODUCT, read_products
from wfjax.data.reading.portfolios.plausibility import TOTAL_NAME
from wfjax.data.reading.series.periods import read_periods
from wfjax.data.reading.tables import Table
from wfjax.data.timeline import Timeline
from wfjax.errors import InputError

LARGEST_VALUE = 1e100
GAP_ADVICE = " (set gaps to zero or interpolate to fill it)"


class SeriesRows(NamedTuple):
    table: Table
    names: list[str]
    timeline: Timeline
    series: Int[np.ndarray, " row"]
    periods: Int[np.ndarray, " row"]
    values: Float[np.ndarray, " row"]

    def subject(self, row: int) -> str:
        return "the series" if self.names == [ONLY_PRODUCT] else f"product {self.names[self.series[row]]!r}"

    def take(self, rows: np.ndarray) -> "SeriesRows":
        return SeriesRows(self.table.take(rows), *self[1:3], self.series[rows], self.periods[rows], self.values[rows])


def read_rows(table: Table, *, blanks: bool) -> SeriesRows:
    if not len(table):
        raise InputError(f"{table.name}: there are no rows")
    options = table.findings.options
    names, series = read_products(table)
    timeline, periods = read_periods(table, "date", series)
    values = table.numbers("value", blanks=True)
    header = table.header("value")
    table.reject(np.abs(values) > LARGEST_VALUE, lambda row: f"{header} is too large ({values[row]:g})")
    if options.period is None:
        values = per_period(table, "value", series, periods, values, options.cumulative)
    elif options.cumulative:
        raise InputError("cumulative: running totals cannot also be added up by period")
    rows = SeriesRows(table, list(names), timeline, series.astype(np.int64), periods, values)
    if not blanks:
        table.reject(np.isnan(values), lambda row: f"{header} is blank for {rows.subject(row)}{GAP_ADVICE}")
    good = np.flatnonzero(table.good)
    if not len(good):
        raise InputError(f"{table.name}: none of its rows can be read")
    rows = rows.take(good[np.lexsort((periods[good], series[good]))])

    repeated = (np.diff(rows.series, prepend=-1) == 0) & (np.diff(rows.periods, prepend=0) == 0)
    if options.period:
        rows = _added_up(rows, repeated)
    else:
        advice = "" if timeline.unit == "number" else " (--period adds up the rows of a week, month, quarter or year)"
        rows.table.reject(
            repeated,
            lambda row: (
                f"{rows.subject(row)} repeats period {timeline.label(rows.periods[row])}, "
                f"from row {rows.table.row_numbers[row - 1]}{advice}"
            ),
        )
        rows = rows.take(~repeated)
    rows = _without_total(rows)
    listed, series = np.unique(rows.series, return_inverse=True)
    return rows._replace(names=[names[place] for place in listed], series=series)


def _added_up(rows: SeriesRows, repeated: np.ndarray) -> SeriesRows:
    firsts = np.flatnonzero(~repeated)
    counts = np.bincount(rows.periods - rows.periods.min())
    for end, count in {rows.periods.min(): counts[0], rows.periods.max(): counts[-1]}.items():
        findings = rows.table.findings
        doubt = f"{rows.timeline.label(end)} looks incomplete"
        doubted = any(earlier.startswith(doubt) for earlier in findings.doubts)
        if repeated.any() and count < 0.75 * np.median(counts) and not doubted:
            # A forecast starts from the last period, so that one matters most.
            say = findings.doubt_gravely if end == rows.periods.max() else findings.doubts.append
            say(f"{doubt}: it has {count:,} rows, not {np.median(counts):,.0f}.")
    return rows.take(firsts)._replace(values=np.add.reduceat(rows.values, firsts))


def _without_total(rows: SeriesRows) -> SeriesRows:
    totals = np.bincount(rows.series, np.nan_to_num(rows.values), len(rows.names))
    for place, name in enumerate(rows.names):
        if (
            len(rows.names) > 1
            and (TOTAL_NAME.fullmatch(name) or TOTAL.fullmatch(name))
            and np.isclose(2 * totals[place], totals.sum())
            and totals[place]
        ):
            rows.table.findings.notes.append(f"{name!r} is the sum of the other series, and is left out.")
            rows.table.count_out(rows.series == place, "totals")
            return rows.take(rows.series != place)
    return rows
