"""The periods of a series file, whose length is found from the spacing of its dates."""

from dataclasses import replace
from datetime import datetime

import numpy as np
from jaxtyping import Int

from wfjax.data.calendar import PERIODS_PER_YEAR, Calendar
from wfjax.data.reading.cells.dates import MONTHS_IN
from wfjax.data.reading.columns.dating import Dates, reject_far_dates
from wfjax.data.reading.columns.long_periods import doubt_unfinished
from wfjax.data.reading.columns.stamping import Column, read_stamps, short_labels_in, spelled_out
from wfjax.data.reading.tables import Table
from wfjax.data.timeline import DAY, WHOLE_NUMBER, Timeline, moment_of, seconds_of
from wfjax.errors import InputError


def read_periods(table: Table, column: str, series: Int[np.ndarray, " row"]) -> tuple[Timeline, np.ndarray]:
    """Return the timeline of a column, and each good row's period on it."""
    findings = table.findings
    period = findings.options.period
    _, _, texts, places = labels = _labels(table, column)
    wholes = [WHOLE_NUMBER.fullmatch(text.strip()) for text in texts]
    [stamps], fiscal_start = read_stamps([labels], findings)
    dated, numbered = (np.array([read is not None for read in found], dtype=bool)[places] for found in (stamps, wholes))
    if numbered.sum() > dated.sum():
        if period or fiscal_start:
            option = "period" if period else "fiscal-start"
            raise InputError(f"{option}: {table.name} numbers its periods, and has no dates to group")
        table.reject(~numbered, lambda row: f"{table.cell(column, row)}, not a whole number like the rest")
        return Timeline(), np.array([int(whole[1]) if whole else 0 for whole in wholes])[places]
    table.reject(~dated, lambda row: f"{table.cell(column, row)}, not a date such as 2025-03-31")
    days = np.array([stamp.day if stamp else np.nan for stamp in stamps], dtype=float)
    reject_far_dates({(table, column): Dates(days, places, "day", days[:0])})
    if not table.good.any():
        raise InputError(f"{table.name}: none of its rows can be read")

    usable = int(places[table.good.argmax()])
    places = np.where(table.good, places, usable)
    read = [usable if np.isnan(day) else place for place, day in enumerate(days)]
    dates = [moment_of(texts[place], stamps[place]) or datetime.min for place in read]
    grains = {stamp.grain for stamp in stamps if stamp}
    if period:
        if any(PERIODS_PER_YEAR.get(grain, 365) < PERIODS_PER_YEAR[period] for grain in grains):
            raise InputError(f"period: {table.name} gives longer periods than {period}s")
        calendar = Calendar(period, fiscal_start)
        timeline = _with_labels(Timeline.of(calendar), fiscal_start)
        for first in (True, False):
            doubt_unfinished(days, max(grains, key=lambda g: MONTHS_IN.get(g, 1)), calendar, findings, first=first)
        return timeline, (timeline.counts(dates)[places] - timeline.offset) // timeline.step
    seconds = seconds_of(dates)[places]
    order = np.flatnonzero(table.good)
    order = order[np.lexsort((seconds[order], series[order]))]
    gaps = np.diff(seconds[order])[np.diff(series[order]) == 0]
    if len(grains) == 1 and MONTHS_IN.get(grain := min(grains), 1) > 1:
        timeline = Timeline.of(Calendar(grain, fiscal_start))  # type: ignore[arg-type]
    else:
        timeline = _with_labels(_spacing(dates, gaps[gaps > 0]), fiscal_start)
    if grains == {"month"} and (step := timeline.step) > 1:
        table.findings.notes.append(f"The months lie {step} apart, and each is read as a period of {step} months.")
    counts = timeline.counts(dates)[places]
    timeline = replace(timeline, offset=_commonest(counts % timeline.step))
    periods, off = np.divmod(counts - timeline.offset, timeline.step)
    table.reject(
        off != 0,
        lambda row: (
            f"{table.cell(column, row)}, between the periods {timeline.label(periods[row])} "
            f"and {timeline.label(periods[row] + 1)} that the other rows follow"
        ),
    )
    return timeline, periods


def _labels(table: Table, column: str) -> Column:
    findings = table.findings
    labels = Column(table, column, *table.categories(column))
    respelling = short_labels_in([labels], findings)
    # Years follow one another as they are, and nothing in a series depends on the length of its period.
    if respelling.meaning == "years" and not (findings.options.period or findings.options.fiscal_start):
        return labels
    return spelled_out([labels], respelling, findings)[0]


def _with_labels(timeline: Timeline, fiscal_start: int | None) -> Timeline:
    if fiscal_start is not None and timeline.unit not in MONTHS_IN:
        raise InputError("fiscal-start: days and weeks have no fiscal labels. Give --period month, quarter or year too")
    return replace(timeline, fiscal_start=fiscal_start)


def _spacing(dates: list[datetime], gaps: Int[np.ndarray, " gap"]) -> Timeline:
    usual = _commonest(gaps) if len(gaps) else 31 * DAY
    four_weekly = usual == 28 * DAY and len(gaps) > 1 and not (gaps % usual).any()
    if usual >= 27 * DAY and not four_weekly:
        months = Timeline("month").counts(dates)
        step = next(step for step in (12, 6, 3, 1) if not ((months - months[0]) % step).any())
        return Timeline("month", step if len(gaps) else 1)
    if usual == DAY and (gaps == 3 * DAY).sum() > 1 and all(date.weekday() < 5 for date in dates):
        return Timeline("weekday")
    # Dates two days apart are daily ones with gaps, however many there are.
    return Timeline("second", usual if usual < DAY or usual % (7 * DAY) == 0 else DAY)


def _commonest(values: Int[np.ndarray, " value"]) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[np.argmax(counts)])
