"""Blank out what a column of dates has in place of none."""

import re

import polars as pl

from wfjax.data.reading.cells.dates import is_date
from wfjax.data.reading.cells.no_date import END_OF_TIME, NO_DATE
from wfjax.data.reading.tables import Table
from wfjax.wording import counted


def without_placeholders(table: Table, column: str) -> Table:
    """Make blank the cells of a column of dates that stand for none."""
    texts = [text.strip() for text in table.categories(column)[0]]
    empty = set(filter(NO_DATE.fullmatch, texts))
    for end in filter(None, map(END_OF_TIME.fullmatch, texts)):
        # Among other dates of its decade, 1970-01-01 is a real one.
        decade = re.compile(rf"\b{(end[1] or end[2])[:3]}\d\b")
        if all(END_OF_TIME.fullmatch(text) for text in filter(decade.search, texts)):
            empty.add(end[0])
    # Day 0 of a spreadsheet, unless the periods are numbered.
    if "0" in texts and any(map(is_date, texts[:10])):
        empty.add("0")
    if not empty:
        return table
    rows = table.among(column, [text in empty for text in texts])
    table.findings.notes.append(
        f"{table.name}: {table.cell(column, int(rows.argmax()))}, which is taken for no date "
        f"({counted(rows.sum(), 'row')})."
    )
    return table.with_column(table.frame.select(pl.when(~pl.Series(rows)).then(column)).to_series())
