"""Survey the sheets of an ods workbook before it is loaded. One element may stand for many equal rows or cells."""

from wfjax.data.reading.limits import SHEET_CELLS
from wfjax.data.reading.sources.sheet import HEAD_ROWS
from wfjax.data.reading.sources.survey import NO_RESULT, Area, Survey
from wfjax.data.reading.sources.xml_parts import Archive, Attributes, without_prefixes

CONTENT = "content.xml"
CELLS = ("table-cell", "covered-table-cell")
SIGNS = {"EUR": "€", "GBP": "£"}


class OdsParser:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._surveys: dict[str, Survey] = {}
        self._found = Survey()
        self._room = SHEET_CELLS.given(archive.origin.size)
        self._first_row = 0
        self._rows = range(0)
        self._column = 0
        self._cell: Attributes = {}
        self._has_children = False
        self._length = 0
        self._shown = ""

    def surveys(self) -> dict[str, Survey]:
        """Return them by title."""
        self._archive.parse(CONTENT, self._archive.parser(self._start, self._end, self._text))
        return self._surveys

    def _start(self, tag: str, attributes: Attributes) -> None:
        values = attributes and without_prefixes(attributes)
        self._has_children = tag not in CELLS
        if tag in CELLS:
            self._cell = values
            self._length = len(values.get("string-value", ""))
            self._shown = ""
        elif tag == "s":  # a run of spaces
            self._length += _count(values, "c")
        elif tag == "table-row":
            self._rows = range(self._rows.stop, self._rows.stop + _count(values, "number-rows-repeated"))
            self._column = 0
        elif tag == "table":
            # Sheets of one name are all loaded, so they are counted together.
            self._found = self._surveys.setdefault(values.get("name", ""), Survey())
            self._rows = range(0)

    def _text(self, text: str) -> None:
        self._length += len(text)
        self._shown = text

    def _end(self, tag: str) -> None:
        if tag not in CELLS:
            return
        cell = self._cell
        columns = range(self._column, self._column + _count(cell, "number-columns-repeated"))
        self._column = columns.stop
        if self._has_children or "value-type" in cell or "value" in cell or "formula" in cell:
            self._note_cells(columns)
        if "number-rows-spanned" in cell or "number-columns-spanned" in cell:
            bottom = self._rows.start + _count(cell, "number-rows-spanned")
            right = columns.start + _count(cell, "number-columns-spanned")
            self._found.merged.append(Area(self._rows.start, bottom, columns.start, right))

    def _note_cells(self, columns: range) -> None:
        found = self._found
        rows = self._rows
        count = len(rows) * len(columns)
        if not found.filled:
            self._first_row = rows.start
        found.filled += count
        found.height = max(found.height, rows.stop)
        found.width = max(found.width, columns.stop)
        found.repeated_text += count * self._length
        self._room -= count
        if self._room < 0:  # the workbook will be refused, so its cells need not be listed
            return
        kind = self._cell.get("value-type")
        if kind == "error" or (kind is None and "formula" in self._cell and not self._has_children):
            error = (self._shown.strip()[:40] or "#ERROR") if kind else NO_RESULT
            found.errors |= {(row, column): error for row in rows for column in columns}
        elif kind == "currency":
            first_rows = range(rows.start, min(rows.stop, self._first_row + HEAD_ROWS))
            sign = SIGNS.get(self._cell.get("currency", ""), "$")
            found.money |= {(row, column): sign for row in first_rows for column in columns}


def _count(values: Attributes, name: str) -> int:
    return max(int(values.get(name, 1)), 1)
