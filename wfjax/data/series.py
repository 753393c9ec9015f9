"""Demand or sales series: one value a period, for any number of products of unequal length."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from wfjax.data.frames import FrameKind, frame_kind
from wfjax.data.tables import Source, Table, load_table
from wfjax.data.timeline import Timeline, read_periods
from wfjax.errors import InputError

PRODUCT_COLUMNS = ("product", "unique_id")
PERIOD_COLUMNS = ("period", "ds", "date", "month", "week", "quarter", "sale_month")
VALUE_COLUMNS = ("value", "y", "demand", "sales", "units")
GAP_RULES = ("error", "zero", "interpolate")
ONLY_PRODUCT = "all"
LARGEST_VALUE = 1e100
MOST_FILLED = 10_000_000

PerSeries = Int[np.ndarray, " series"]


@dataclass(frozen=True)
class SeriesSet:
    """Series `i` is `values[stop[i] - length[i] : stop[i]]`, and its last period is `last[i]`."""

    names: list[str]
    values: Float[np.ndarray, " value"]
    stop: PerSeries
    length: PerSeries
    last: PerSeries
    timeline: Timeline
    kind: FrameKind = "polars"
    filled: Bool[np.ndarray, " value"] | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    def history(self, series: int) -> Float[np.ndarray, " period"]:
        return self.values[self.stop[series] - self.length[series] : self.stop[series]]

    def take(self, rows: Int[np.ndarray, " kept"]) -> "SeriesSet":
        names = [self.names[row] for row in rows]
        return replace(self, names=names, stop=self.stop[rows], length=self.length[rows], last=self.last[rows])

    def until(self, period: int) -> "SeriesSet":
        """Return what was known at `period`. A series that had not begun has length 0."""
        later = np.clip(self.last - period, 0, self.length)
        known = replace(self, stop=self.stop - later, length=self.length - later, last=self.last - later)
        if self.filled is None:
            return known
        # A value interpolated toward a later one would show the future: the last real one stands in for it.
        values = self.values.copy()
        for row in np.flatnonzero((known.length > 0) & self.filled[known.stop - 1]):
            stop = known.stop[row]
            real = np.flatnonzero(~self.filled[stop - known.length[row] : stop])[-1] + stop - known.length[row]
            values[real:stop] = values[real]
        return replace(known, values=values)

    def at(self, rows: Int[np.ndarray, "*row"], after_last: Int[np.ndarray, "*#row period"]) -> np.ndarray:
        """Return the values so many periods after each series' last one (0 or less), and NaN outside the series."""
        inside = (after_last <= 0) & (after_last > -self.length[rows][..., None])
        return np.where(inside, self.values[np.where(inside, self.stop[rows][..., None] - 1 + after_last, 0)], np.nan)


def is_series(source: Source) -> bool:
    """Say whether a file or frame holds demand series rather than claims."""
    if isinstance(source, SeriesSet):
        return True
    table = load_table(_as_frame(source), "input")
    claims = any(map(table.has, ("claims", "claim_month", "claim_date", "age")))
    return not claims and any(map(table.has, PERIOD_COLUMNS)) and any(map(table.has, VALUE_COLUMNS))


def read_series(source: Source, *, gaps: str = "error") -> SeriesSet:
    """Read `product, period, value` or `unique_id, ds, y` from a file or frame, or take one series as an array.

    `gaps` says what a missing period or a blank value means: an `error`, `zero`, or a value to `interpolate`.
    """
    if gaps not in GAP_RULES:
        raise InputError(f"gaps: {gaps!r} is not one of {', '.join(GAP_RULES)}")
    if isinstance(source, SeriesSet):
        return source
    table = load_table(_as_frame(source), "series")
    period_column, value_column = _column(table, PERIOD_COLUMNS), _column(table, VALUE_COLUMNS)
    if not len(table):
        raise InputError(f"{table.name}: there are no rows")
    names, series = _products(table)
    timeline, periods = read_periods(table, period_column, series)
    values = table.numbers(value_column, blanks=True)
    table.reject(np.abs(values) > LARGEST_VALUE, lambda row: f"{value_column} is too large ({values[row]:g})")

    order = np.lexsort((periods, series))
    before = np.empty_like(order)
    before[order] = np.roll(order, 1)
    follows = (series[before] == series) & (np.arange(len(order)) != order[0])
    distance = np.where(follows, periods - periods[before], 1)

    def place(row: int) -> str:
        return f"product {names[series[row]]!r}" if len(names) > 1 or names[0] != ONLY_PRODUCT else "the series"

    def repeat(row: int) -> str:
        return f"{place(row)} repeats period {timeline.label(periods[row])}, from row {table.row_numbers[before[row]]}"

    def gap(row: int) -> str:
        first, final = timeline.label(periods[before[row]] + 1), timeline.label(periods[row] - 1)
        return f"{place(row)} has a gap: no value for {first if first == final else f'{first} to {final}'}"

    table.reject(distance == 0, repeat)
    if gaps == "error":
        advice = " (set gaps to zero or interpolate to fill it)"
        table.reject(distance > 1, lambda row: gap(row) + advice)
        table.reject(np.isnan(values), lambda row: f"{value_column} is blank for {place(row)}{advice}")
    elif np.sum(distance - 1) > MOST_FILLED:
        table.reject(distance == distance.max(), lambda row: f"{gap(row)}, too many periods to fill")

    stop = np.cumsum(np.bincount(series, distance)).astype(np.int64)
    length = np.diff(stop, prepend=0)
    last = periods[order][np.cumsum(np.bincount(series)) - 1]
    laid_out = np.full(stop[-1], np.nan)
    laid_out[np.cumsum(distance[order]) - 1] = values[order]
    return _fill(SeriesSet(names, laid_out, stop, length, last, timeline, frame_kind(source)), gaps, table.name)


def _fill(series: SeriesSet, rule: str, source: str) -> SeriesSet:
    missing = np.isnan(series.values)
    if not missing.any():
        return series
    gappy = np.flatnonzero(np.add.reduceat(missing, series.stop - series.length))
    first_gap = series.last[gappy[0]] - (series.stop[gappy[0]] - 1 - np.argmax(missing))
    for row in gappy:
        values = series.history(row)
        blank = np.isnan(values)
        if blank.all():
            raise InputError(f"{source}: product {series.names[row]!r} has no values")
        if rule == "interpolate" and blank[0]:
            # There is nothing to interpolate from, so the series begins at its first value.
            series.length[row] -= np.argmin(blank)
        values[blank] = (
            0 if rule == "zero" else np.interp(np.flatnonzero(blank), np.flatnonzero(~blank), values[~blank])
        )
    note = (
        f"{missing.sum():,} missing values in {len(gappy):,} series were {'set to zero' if rule == 'zero' else 'interpolated'}"
        f", first {series.timeline.label(first_gap)} of {series.names[gappy[0]]!r}."
    )
    return replace(series, filled=missing if rule == "interpolate" else None, notes=(note,))


def _as_frame(source: Source) -> Source:
    if not isinstance(source, list | tuple) and not hasattr(source, "dtype"):
        return source
    if hasattr(getattr(source, "index", None), "freq"):  # a pandas series with dates
        return pl.DataFrame({"period": [str(date) for date in source.index], "value": source.to_numpy(float)})
    try:
        values = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError("series: a list or array must hold only numbers") from None
    if values.ndim != 1:
        raise InputError(f"series: an array must be one series, not of shape {values.shape}; use a frame for several")
    return pl.DataFrame({"period": np.arange(1, len(values) + 1), "value": values})


def _column(table: Table, choices: tuple[str, ...]) -> str:
    column = next((name for name in choices if table.has(name)), choices[0])
    table.require(column)
    return column


def _products(table: Table) -> tuple[list[str], Int[np.ndarray, " row"]]:
    column = next((name for name in PRODUCT_COLUMNS if table.has(name)), None)
    if column is None:
        return [ONLY_PRODUCT], np.zeros(len(table), dtype=np.int64)
    names, series = table.categories(column)
    table.reject(np.array([not name.strip() for name in names])[series], lambda _: f"{column} is blank")
    return names, series.astype(np.int64)
