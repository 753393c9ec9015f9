"""The numbers that head a chart's columns: ages, or calendar periods as in Minitab."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Int

from wfjax.data.reading.cells.dates import parse_date
from wfjax.data.reading.cells.labels import period_named, says_age, says_year, step_of
from wfjax.data.reading.columns.short_labels import are_dates, respell
from wfjax.data.reading.tables import Mask, Table
from wfjax.errors import InputError

# The period that ages rise by, by what they count and how much they rise.
STRIDES = {
    "month": {3: "quarter", 6: "half-year", 12: "year"},
    "week": {13: "quarter", 26: "half-year", 52: "year"},
    "day": {7: "week", 30: "month", 90: "quarter", 91: "quarter", 180: "half-year", 360: "year", 365: "year"},
}


def stride_of(labels: list[str], title: str) -> tuple[int, str] | None:
    """Return how much such ages as 3, 6, 9 rise, and the period that this is."""
    steps = sorted(step for step in map(step_of, labels) if step is not None)
    strides = set(np.diff(steps).tolist())
    if len(strides) != 1 or steps[0] not in (0, *strides):
        return None
    counted = "day" if _says_days(title) else period_named(title)
    known = STRIDES.get(counted, {}) if counted else STRIDES["month"] | STRIDES["day"]
    stride = strides.pop()
    return (stride, known[stride]) if stride in known else None


def nonzero(cells: Table) -> Mask:
    return cells.frame["claims"].cast(pl.String).str.contains("[1-9]").fill_null(False).to_numpy()


def _says_days(title: str) -> bool:
    return bool(re.search(r"(?<![a-z])(days?|dis)(?![a-z])", title, re.IGNORECASE))


def _ranks(claims: Table, cohort: str, cohorts: list[str]) -> Int[np.ndarray, " row"]:
    """Return the place of each cell's cohort, from the oldest. A chart may list the newest first."""
    full = respell(cohorts).texts

    def times(order: str) -> list[int]:
        stamps = [parse_date(full.get(label, label), order) for label in cohorts]
        return [stamp.day for stamp in stamps if stamp]

    found = max(map(times, ("dmy", "mdy")), key=len) or [step for step in map(step_of, cohorts) if step is not None]
    falling = (np.diff(found) < 0).sum() > (np.diff(found) > 0).sum()
    order = {label: place for place, label in enumerate(cohorts[::-1] if falling else cohorts)}
    texts, places = claims.categories(cohort)
    return np.array([order.get(text.strip(), 0) for text in texts], dtype=int)[places]


def read_numbered(
    claims: Table, cohort: str, event: str, cohorts: list[str], events: list[str], title: str
) -> tuple[Table, str]:
    """Numbers such as `Month 3` are ages, or calendar periods as in Minitab. The empty corner tells which."""
    unit = period_named(title) or ("year" if says_year(re.sub(r"\d", " ", events[0])) else None)
    # Only dated cohorts can show that such ages rise by their own period.
    stride, unit = (stride_of(events, title) if are_dates(cohorts) else None) or (1, unit)
    steps = sorted(step // stride for step in map(step_of, events) if step is not None)
    uneven = (np.diff(steps) != 1).any() or (stride == 1 and _says_days(title))
    if not steps or uneven or steps[0] > 1 + len(steps) * (not says_age(title)):
        raise InputError(
            f"{claims.name}: a chart needs dates, or ages that rise by 1 period from 0 or 1, but has "
            f"{', '.join(events[:6])}. Where a column holds several periods, which one a claim fell in is not known"
        )
    texts, places = claims.categories(event)
    step = np.array([-1 if (number := step_of(text)) is None else number for text in texts], dtype=int)[places]
    step //= stride
    claims.reject(step < 0, lambda row: f"{claims.cell(event, row)}, not a number of periods like the rest")
    rank = _ranks(claims, cohort, cohorts)
    position = step - steps[0]

    by_age = stride > 1 or says_age(title) or says_age(claims.heading)
    by_age = by_age or not rank.any() or (position < rank)[nonzero(claims)].any()
    if not by_age:
        early_cells = (position < rank).any()
        late_cells = (position + rank >= len(steps)).any()
        if early_cells == late_cells:
            raise InputError(
                f"{claims.name}: the periods {', '.join(events[:3])} may be ages or calendar periods. "
                "Head them with dates, or as ages: MIS 1, MIS 2 and so on"
            )
        by_age = bool(early_cells)
    if by_age and steps[0] > 1:
        raise InputError(f"{claims.name}: the ages start at {steps[0]}, so the claims at earlier ages are unknown")
    named = {"age": f"age in {unit}s".replace("half-years", "halves") if unit else "age"}
    if by_age:
        added = {"age": pl.Series(step), "last_age": pl.Series(np.full(len(step), steps[-1]))}
        said = claims.findings.details if stride == 1 else claims.findings.notes
        first = "period" if stride == 1 else unit
        said.append(f"{claims.name}: age {stride} is the {first} after the sale, and 0 the sale's own.")
    else:
        added = {"step": pl.Series(position + min(steps[0], 1))}
        after = "the period after the first sale" if steps[0] else "the period of the first sale"
        claims.findings.notes.append(f"{claims.name}: its numbers are calendar periods, and {events[0]!r} is {after}.")
    flat = replace(
        claims, frame=claims.frame.drop(event).with_columns(**added), labels=(), headers=claims.headers | named
    )
    return flat.take(claims.good), "age" if by_age else "calendar period"
