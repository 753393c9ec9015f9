"""Doubts about where series begin and end: a history that was cut looks like a launch or a withdrawal."""

import numpy as np

from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.series.rows import SeriesRows
from wfjax.data.series import SeriesSet

# These constants are judgements.
# A date is stray if so few values lie beyond so long a gap, and the rest of the series has hardly any gaps.
STRAY_VALUES = 2
STRAY_GAP = 6
FILLED_SHARE = 0.8
# A series' level is taken from this many values, and at an end from the last two.
LEVEL_PERIODS = 12
EDGE_PERIODS = 2
# A launch begins below this share of the level that follows, and a withdrawal ends below the second.
LAUNCH_SHARE = 0.75
WITHDRAWAL_SHARE = 0.5
# A series that has never sold fewer than this does not sell nothing by chance.
STEADY_DEMAND = 10
# With this many dates of late starts, launches are the rule.
LAUNCH_DATES = 3
GRAVE_SHARE = 0.1
# A last period below this share of the lowest before it is not yet over.
PART_SHARE = 0.5


def stray_dates(rows: SeriesRows) -> dict[int, str]:
    """Return the rows that follow the gap between a series and a stray date, each with a sentence on that date."""
    first = np.searchsorted(rows.series, rows.series)
    stop = np.searchsorted(rows.series, rows.series, "right")
    distance = np.diff(rows.periods, prepend=0)
    strays = {}
    for row in np.flatnonzero((distance > STRAY_GAP) & (np.arange(len(first)) > first)).tolist():
        late = stop[row] - row <= STRAY_VALUES
        rest = rows.periods[first[row] : row] if late else rows.periods[row : stop[row]]
        steady = len(rest) >= max(STRAY_GAP, FILLED_SHARE * (np.ptp(rest) + 1))
        if steady and (late or row - first[row] <= STRAY_VALUES):
            stray = row if late else row - 1
            strays[row] = (
                f"{rows.timeline.label(rows.periods[stray])}, in row {rows.table.row_numbers[stray]}, lies "
                f"{distance[row]:,} periods {'after' if late else 'before'} the rest of {rows.subject(row)}: "
                "is it a stray or mistyped date?"
            )
    return strays


def doubt_ends(series: SeriesSet, findings: Findings) -> None:
    """`series` has NaN in its gaps."""
    early = series.last < series.last.max()
    first = series.last + 1 - series.length
    late = first > first.min()
    zeroed = series.values[series.stop - 1] == 0
    if not (early | late | zeroed).any():
        return
    rows = np.arange(len(series))
    steps = np.arange(LEVEL_PERIODS)
    opening = np.abs(np.nan_to_num(series.at(rows, 1 - series.length[:, None] + steps)))
    closing = np.abs(np.nan_to_num(series.at(rows, -steps[None])))
    judged = np.minimum(series.length, LEVEL_PERIODS)
    edge = np.minimum(series.length, EDGE_PERIODS)
    level = closing.sum(axis=1) / judged

    stopped = early & (closing[:, :EDGE_PERIODS].sum(axis=1) / edge > WITHDRAWAL_SHARE * level)
    last = series.last.copy()
    for row in np.flatnonzero(zeroed).tolist():
        if len(values := _before_sudden_zeros(series.history(row))):
            stopped[row] = True
            last[row] -= series.length[row] - len(values)
            level[row] = values[-LEVEL_PERIODS:].mean()

    def doubt(marked: np.ndarray, periods: np.ndarray, what: str, *, weighty: np.ndarray) -> None:
        largest = np.flatnonzero(marked)[np.argsort(-level[marked], kind="stable")]
        names = some(series.names[row] for row in largest)
        text = what.format(names=names, period=series.timeline.label(int(periods[largest[0]])))
        grave = level[weighty].sum() >= GRAVE_SHARE * level.sum()
        (findings.doubt_gravely if grave else findings.doubts.append)(text)

    if stopped.any():
        end = series.timeline.label(int(series.last.max()))
        cause = (
            f"Series that stop early, with no decline: {{names}} (the first after {{period}}, while the data runs to "
            f"{end}). If later values are missing, or only written as 0, the forecasts are not of the coming periods."
        )
        doubt(stopped, last, cause, weighty=stopped)

    at_once = opening[:, :EDGE_PERIODS].sum(axis=1) / edge > LAUNCH_SHARE * opening.sum(axis=1) / judged
    cut = (first > first.min() + EDGE_PERIODS) & at_once & (judged > EDGE_PERIODS) & (level >= STEADY_DEMAND)
    if cut.any() and len(np.unique(first[late])) < LAUNCH_DATES:
        start = series.timeline.label(int(first.min()))
        cause = (
            f"Series that start late, at their full level: {{names}} (the first in {{period}}, while the data starts "
            f"in {start}). If they are no launches, their earlier values are missing."
        )
        # Under a year of months says nothing of a season.
        doubt(cut, first, cause, weighty=cut & (series.length < min(LEVEL_PERIODS, series.length.max() / 3)))


def doubt_last_period(series: SeriesSet, findings: Findings) -> None:
    """An export made in the middle of a period has a small part of that period's demand."""
    label = series.timeline.label(int(series.last.max()))
    rows = np.flatnonzero((series.last == series.last.max()) & (series.length > STRAY_GAP))
    if not len(rows) or any(doubt.startswith(f"{label} looks incomplete") for doubt in findings.doubts):
        return
    values = series.at(rows, -np.arange(min(LEVEL_PERIODS + 1, series.length[rows].max()))[None])
    last, *before = np.nansum(values[~np.isnan(values[:, 0])], axis=0)
    if min(before) < STEADY_DEMAND or not 0 < last < PART_SHARE * min(before):
        return
    # A holiday week is as low every year.
    year_ago = series.at(rows, -np.array([[52, 53]]))
    if (
        series.timeline.unit == "second"
        and np.nansum(year_ago, axis=0).min() * PART_SHARE < last
        and np.nansum(year_ago)
    ):
        return
    findings.doubt_gravely(
        f"{label} looks incomplete: its values add up to {last:,.0f}, and those of each of the {len(before)} periods "
        f"before it to at least {min(before):,.0f}. If it is, leave it out."
    )


def _before_sudden_zeros(values: np.ndarray) -> np.ndarray:
    """Return the values before the last zeros if demand was steady up to them, and else none."""
    periods = np.flatnonzero(values >= STEADY_DEMAND)
    if len(periods) < LEVEL_PERIODS or np.ptp(periods) >= len(periods) or (values[periods[-1] + 1 :] > 0).any():
        return values[:0]
    sold = values[: periods[-1] + 1]
    return sold if sold[-EDGE_PERIODS:].mean() > WITHDRAWAL_SHARE * sold[-LEVEL_PERIODS:].mean() else values[:0]
