"""Tables with a column for each period, age or product, laid flat with a row for each cell."""

from dataclasses import replace

import numpy as np
import polars as pl

from wfjax.data.reading.cells.labels import is_period
from wfjax.data.reading.cells.names import DATES, fields_of
from wfjax.data.reading.cells.numerals import NO_VALUE
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.layouts.loading import load
from wfjax.data.reading.layouts.outline import NUMBER, Outline
from wfjax.data.reading.limits import MOST_CELLS
from wfjax.data.reading.sources.sheet import column_letter, refuse_above
from wfjax.data.reading.tables import Table, as_text
from wfjax.errors import InputError

ACROSS_HEADER = "the header"
# Marks that stand for an empty cell. `NA` does not: it may mean that the count is unknown.
EMPTY = [mark for mark in NO_VALUE if not any(map(str.isalpha, mark))]


def load_grid(outline: Outline, columns: dict[str, int], across: list[int], findings: Findings) -> Table:
    """Load `columns`, and the columns `across`, which are named by their places."""
    name = outline.sheet.name
    headers = outline.headers
    seen: dict[str, int] = {}
    for place in across:
        if seen.setdefault(headers[place], place) != place:
            raise InputError(
                f"{name}, header row: column {headers[place]} appears twice. Is a second table beside the first?"
            )
    taken = {*columns.values(), *across}
    for place, header in enumerate(headers):
        if place in taken or place in outline.totals or not outline.holds_numbers(place):
            continue
        column = f"column {column_letter(place)}, headed {header!r}," if header else f"column {column_letter(place)}"
        if across[0] < place < across[-1]:
            raise InputError(f"{name}, header row: {column} holds numbers, but is not headed as those beside it are")
        if place in (across[0] - 1, across[-1] + 1) and (header or place):
            findings.doubts.append(f"{name}: {column} holds numbers, and is not read.")
    if totals := [headers[place] for place in sorted(outline.totals - taken)]:
        findings.details.append(f"{name}: {some(totals)} is taken for a column of totals.")
    keys = [column for column in columns if columns[column] == outline.down]
    refuse_above((outline.sheet.lines - outline.header_row - 1) * len(across), MOST_CELLS, "cells or so", name)
    table = load(outline, columns | {str(place): place for place in across}, keys, findings)
    refuse_above(len(table) * len(across), MOST_CELLS, "cells", name)
    _refuse_second_table(table, outline, across, keys)
    return replace(table, headers={column: table.headers[column] for column in columns})


def _refuse_second_table(table: Table, outline: Outline, across: list[int], keys: list[str]) -> None:
    """Its rows would pass for more of the first table's, under headers that may not be theirs."""
    down = outline.down or 0

    def is_header(cell: str) -> bool:
        worded = cell[:1].isalpha() and not any(map(str.isdigit, cell)) and bool(keys)
        return bool(cell) and (cell == outline.headers[down] or (worded and (*fields_of(cell), "")[0] in DATES))

    unbroken = (np.diff(table.row_numbers) == 1).all()
    if unbroken and not any(is_header(text) for key in keys for text in table.categories(key)[0]):
        return
    places = list(dict.fromkeys([down, *across[:3]]))
    headers = [outline.headers[place] for place in places]
    first = outline.header_row + 1
    body = outline.sheet.body(first, sorted(places), set())
    columns = [as_text(body[str(place)]).str.strip_chars().fill_null("") for place in places]
    for row, cells in enumerate(zip(*columns, strict=True)):
        repeated = list(cells) == headers
        # Files that were joined end to end repeat their header, and name their products.
        if repeated and table.has("product"):
            continue
        # Such as a row of units of measure.
        if outline.sheet.first_row + first + row < table.row_numbers[:1].max(initial=0):
            continue
        dated = len(cells) > 2 and all(cell and not NUMBER.fullmatch(cell) and is_period(cell) for cell in cells[1:])
        if repeated or dated or is_header(cells[0]):
            raise InputError(
                f"{table.name}, row {outline.sheet.first_row + first + row}: a second table starts here, and a sheet "
                "holds one. Give each product a sheet of its own, or join the tables with a Product column. "
                "If it shows the same data another way, delete it"
            )


def lay_flat(table: Table, outline: Outline, across: list[int], label: str, value: str) -> tuple[Table, np.ndarray]:
    """Return a row for each cell that is not empty, with its header as `label`, and the rows that they came from."""
    texts = pl.concat([as_text(table.frame[str(place)]) for place in across], rechunk=True)
    filled = (~texts.str.strip_chars().is_in(EMPTY)).fill_null(False).to_numpy().reshape(len(across), len(table))
    row, column = np.nonzero(filled.T)
    labels = [outline.headers[place] for place in across]
    rows = replace(table, frame=table.frame.drop(map(str, across))).take(row)
    flat = pl.DataFrame(
        [*rows.frame, pl.Series(label, labels).gather(column), texts.gather(column * len(table) + row).alias(value)]
    )
    headers = table.headers | {label: ACROSS_HEADER, value: value}
    return replace(rows, frame=flat, headers=headers, labels=tuple(labels), column_places=np.array(across)[column]), row


def fill_down(table: Table, column: str) -> Table:
    """A merged cell, or a pivot table, names a product or a year in its first row only."""
    if not table.has(column) or not len(table):
        return table
    texts = as_text(table.frame[column]).str.strip_chars().replace("", None)
    if (filled := texts.forward_fill()).null_count() == texts.null_count():
        return table
    table.findings.notes.append(f"{table.name}: a blank {table.header(column)} is taken to be the one above it.")
    return replace(table, frame=table.frame.with_columns(filled))


def products_across(outline: Outline, date: str, value: str, findings: Findings) -> Table:
    """Lay flat a table with a row for each period and a column for each product."""
    down = outline.down or 0
    others = [place for place, header in enumerate(outline.headers) if header and place != down]
    numeric = [place for place in others if outline.holds_numbers(place) and place != outline.fields.get("year")]
    across = [place for place in numeric if not outline.headers[place].lower().endswith("total")] or numeric
    columns = {date: down} | ({"year": outline.fields["year"]} if outline.has("year") else {})
    # A product that was launched late has nothing in the first rows.
    late = [p for p in others if p not in columns.values() and all(c.lower() in NO_VALUE for c in outline.sample(p))]
    if loaded := sorted(across + late):
        table = fill_down(load_grid(outline, columns, loaded, findings), "year")
        launched = [place for place in late if _holds_numbers(table.frame[str(place)])]
        table = replace(table, frame=table.frame.drop(str(place) for place in late if place not in launched))
        numeric = numeric + launched
        across = sorted(across + launched)
    else:
        table = load(outline, columns, [date], findings)
    if not across:
        table.require(value)
    if wordy := [outline.headers[place] for place in sorted(set(others) - {*numeric, *columns.values()})]:
        findings.doubts.append(f"{table.name}: no numbers start the columns {some(wordy)}, and they are not read.")
    return replace(lay_flat(table, outline, across, "product", value)[0], labels=())


def _holds_numbers(cells: pl.Series) -> bool:
    texts = as_text(cells).str.strip_chars().str.to_lowercase().drop_nulls()
    return bool(2 * texts.str.contains(f"^(?:{NUMBER.pattern})$").sum() > (~texts.is_in(NO_VALUE)).sum())


def periods_across(outline: Outline, date: str, value: str, findings: Findings) -> Table:
    """Lay flat a table with a row for each product and a column for each period, or a year."""
    columns = {field: outline.fields[field] for field in ("product", "family", "warranty") if outline.has(field)}
    if outline.months:
        columns["year"] = outline.fields["year"]
    if outline.months_down is not None:
        columns[date] = outline.months_down
        table = fill_down(load_grid(outline, columns, outline.labels, findings), "product")
        return replace(lay_flat(table, outline, outline.labels, "year", value)[0], labels=())
    before = [place for place in range(outline.labels[0]) if outline.sample(place) and place not in columns.values()]
    if "product" not in columns and before:
        columns["product"] = before[0]
    table = load_grid(outline, columns, outline.labels, findings)
    if not outline.months:
        return lay_flat(table, outline, outline.labels, date, value)[0]
    table = fill_down(fill_down(table, "year"), "product")
    return replace(lay_flat(table, outline, outline.labels, date, value)[0], labels=())
