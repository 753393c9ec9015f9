"""Read demand series from a file, a frame or an array, and fill their gaps."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import polars as pl

from wfjax.arguments import one_of
from wfjax.data.frames import FrameKind, frame_kind
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.layouts.files import is_several, open_files
from wfjax.data.reading.layouts.gathering import kind_of
from wfjax.data.reading.layouts.series import holds_series, series_table
from wfjax.data.reading.options import Reading, ReadOptions
from wfjax.data.reading.series.ends import doubt_ends, doubt_last_period, stray_dates
from wfjax.data.reading.series.rows import GAP_ADVICE, SeriesRows, read_rows
from wfjax.data.reading.sources import Source
from wfjax.data.series import SeriesSet
from wfjax.errors import InputError

GAP_RULES = ("error", "zero", "interpolate")
MOST_FILLED = 10_000_000


def is_series(source: Source, **reading: Unpack[Reading]) -> bool:
    """Say whether a file or frame holds demand series rather than claims. Only its first rows are looked at."""
    if isinstance(source, SeriesSet):
        return True
    outlines = open_files(_as_frame(source), "claims", Findings(ReadOptions.of(reading)), {})
    others = [outline for outline in outlines if not holds_series(outline)]
    return len(others) < len(outlines) and not any(kind_of(outline) in ("claims", "ages") for outline in others)


def read_series(source: Source, *, gaps: str = "error", **reading: Unpack[Reading]) -> SeriesSet:
    """Read long or wide series from a file or frame, or take one series as an array.

    `gaps` says what a missing period or a blank value means: an `error`, `zero`, or a value to `interpolate`. The other
    keywords are those of `wfjax.read`; with a `period`, the values within each are added up.
    """
    findings = Findings(ReadOptions.of(reading))
    series = series_with(source, gaps, findings)
    findings.settle()
    findings.warn()
    return replace(series, notes=findings.remarks() + series.notes, grave_doubts=tuple(findings.grave))


def series_with(source: Source, gaps: str, findings: Findings) -> SeriesSet:
    """Return the series of the good rows. The bad ones, the notes and the doubts are left in `findings`."""
    one_of(gaps, "gaps", GAP_RULES)
    if isinstance(source, SeriesSet):
        return source
    with findings.explaining():
        rows = read_rows(series_table(_as_frame(source), findings), blanks=gaps != "error")
        return _fill(_lay_out(rows, gaps, frame_kind(source)), gaps, rows.table.name)


def _lay_out(rows: SeriesRows, gaps: str, kind: FrameKind) -> SeriesSet:
    table, names, timeline, series, periods, values = rows
    distance = np.where(np.diff(series, prepend=-1) == 0, np.diff(periods, prepend=0), 1)

    def gap(row: int) -> str:
        first = timeline.label(periods[row - 1] + 1)
        final = timeline.label(periods[row] - 1)
        return f"{rows.subject(row)} has a gap: no value for {first if first == final else f'{first} to {final}'}"

    strays = stray_dates(rows) if (distance > 1).any() else {}
    if gaps == "error" and (distance > 1).any():
        # Skipping the row after a gap would only widen it.
        strict = replace(table, findings=Findings(collects=False))
        strict.reject(distance > 1, lambda row: gap(row) + (f". {strays[row]}" if row in strays else GAP_ADVICE))
    if np.sum(distance - 1) > MOST_FILLED:
        raise table.refuse(row := int(distance.argmax()), f"{gap(row)}, too many periods to fill")
    stop = np.cumsum(np.bincount(series, distance)).astype(np.int64)
    last = periods[np.cumsum(np.bincount(series)) - 1]
    laid_out = np.full(stop[-1], np.nan)
    laid_out[np.cumsum(distance) - 1] = values
    if len(ended := np.flatnonzero(last < last.max())):
        table.findings.details.append(f"Series that end before the others: {some(names[row] for row in ended)}.")
    found = SeriesSet(names, laid_out, stop, np.diff(stop, prepend=0), last, timeline, kind)
    if strays:
        more = f" So may {len(strays) - 1:,} more be." * (len(strays) > 1)
        table.findings.doubt_gravely(f"{table.name}: {strays[min(strays)]} The gap is filled all the same.{more}")
    else:
        doubt_ends(found, table.findings)
        doubt_last_period(found, table.findings)
    return found


def _fill(series: SeriesSet, rule: str, source: str) -> SeriesSet:
    missing = np.isnan(series.values)
    if not missing.any():
        return series
    gappy = np.flatnonzero(np.add.reduceat(missing, series.stop - series.length))
    first_gap = series.last[gappy[0]] - (series.stop[gappy[0]] - 1 - np.argmax(missing))
    for row in gappy.tolist():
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
    done = "set to zero" if rule == "zero" else "interpolated"
    note = (
        f"{missing.sum():,} missing values in {len(gappy):,} series were {done}"
        f", first {series.timeline.label(first_gap)} of {series.names[gappy[0]]!r}."
    )
    return replace(series, filled=missing if rule == "interpolate" else None, notes=(note,))


def _as_frame(source: Source) -> Source:
    if is_several(source) or not (isinstance(source, list | tuple) or hasattr(source, "dtype")):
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
