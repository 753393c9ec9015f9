"""Merged cells. A label holds for all the cells that it covers, and an amount counts once."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
import polars as pl

from wfjax.data.reading.cells.names import clean, fields_of
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.sources.sheet import HEAD_ROWS, with_cells
from wfjax.data.reading.sources.survey import Area, Place
from wfjax.errors import InputError

FIGURE = re.compile(r"[-+($€£ ]*\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?[)%$€£ ]*")
DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d+")
YEAR = re.compile(r"(?:19|20)\d\d")
AMOUNTS = {"units", "count", "claims", "value", "cost", "revenue", "at_risk", "rate"}


def unmerged(cells: pl.DataFrame, merged: Sequence[Area], name: str, findings: Findings) -> pl.DataFrame:
    """Return the cells with each merged label in all of its places, and each merged amount in its first alone."""
    areas = [
        area._replace(bottom=min(area.bottom, cells.height), right=min(area.right, cells.width))
        for area in sorted(merged)
        if 0 <= area.top < cells.height and 0 <= area.left < cells.width
    ]
    if not areas:
        return cells
    if sum(max(area.bottom - area.top, 0) * max(area.right - area.left, 0) for area in areas) > np.prod(cells.shape):
        raise InputError(f"{name}: it is damaged, as its merged cells overlap")
    # A file may keep values under a merged cell, where nobody sees them.
    hidden = np.zeros(cells.shape, dtype=bool)
    for area in areas:
        hidden[area.top : area.bottom, area.left : area.right] = True
        hidden[area.top, area.left] = False
    shown = cells.select(pl.all().is_not_null()).to_numpy() & ~hidden
    in_row = shown.sum(axis=1)
    in_column = shown.sum(axis=0)
    columns = cells.get_columns()
    first_row = int(shown.any(axis=1).argmax())
    leftmost = int(shown.any(axis=0).argmax())

    @cache
    def field_of(column: int) -> str | None:
        """Return what the lowest header of a column calls it."""
        texts = columns[column].slice(first_row, HEAD_ROWS).drop_nulls()
        return next((fields[0] for text in texts[::-1] if (fields := fields_of(clean(text)))), None)

    labels: dict[Place, str] = {}
    amounts = []
    titles = set()
    for area in areas:
        if (text := columns[area.left][area.top]) is None:
            continue
        # Rows and columns with nothing else in them are only spacing.
        down = area.top + np.flatnonzero(in_row[area.top : area.bottom])
        across = area.left + np.flatnonzero(in_column[area.left : area.right])
        if _is_figure(text) and field_of(area.left) in (None, *AMOUNTS):
            if not (YEAR.fullmatch(text) and field_of(area.left) is None):
                amounts += [area] * (len(down) * len(across) > 1)
                continue
        elif len(across) > 1:
            if area.left == leftmost and not any(_is_figure(cell or "") for cell in cells.row(area.top)):
                titles.add(area.top)
            # Spread out, a title would pass for a row of headers, and a header for several columns of one name.
            if area.top in titles or in_row[area.top] == 1 or fields_of(clean(text)):
                across = across[:1]
        labels |= {(row, column): text for row in down.tolist() for column in across.tolist()}
    if amounts:
        findings.notes.append(f"{name}: a number in merged cells counts once, in the first of them: {some(amounts)}.")
    covered = np.flatnonzero(hidden.any(axis=0))
    cleared = cells.with_columns(columns[column].set(pl.Series(hidden[:, column]), None) for column in covered)
    return with_cells(cleared, labels)


def _is_figure(text: str) -> bool:
    return bool(FIGURE.fullmatch(text[:100])) and not DOTTED_DATE.fullmatch(text)
