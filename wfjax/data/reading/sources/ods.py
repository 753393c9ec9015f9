"""Survey the sheets of an ods workbook before it is loaded. One element may stand for many equal rows or cells."""

from itertools import product

from wfjax.data.reading.limits import ERROR_CELLS, SHEET_CELLS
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
        self._texts: list[str] = []
        self._spaces = 0
        self._errors = 0

    def surveys(self) -> dict[str, Survey]:
        """Return them by title."""
        self._archive.parse(CONTENT, self._archive.parser(self._start, self._end, self._texts.append))
        return self._surveys

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag in CELLS:
            self._cell = without_prefixes(attributes)
            self._has_children = False
            self._texts.clear()
            return
        self._has_children = True
        if tag == "s":  # a run of spaces
            self._spaces += _count(without_prefixes(attributes), "c")
        elif tag == "table-row":
            repeats = _count(without_prefixes(attributes), "number-rows-repeated")
            self._rows = range(self._rows.stop, self._rows.stop + repeats)
            self._column = 0
        elif tag == "table":
            # Sheets of one name are all loaded, so they are counted together.
            self._found = self._surveys.setdefault(without_prefixes(attributes).get("name", ""), Survey())
            self._rows = range(0)

    def _end(self, tag: str) -> None:
        if tag not in CELLS:
            return
        cell = self._cell
        left = self._column
        self._column += _count(cell, "number-columns-repeated")
        if self._has_children or "value-type" in cell or "value" in cell or "formula" in cell:
            self._note_cells(left)
        if "number-rows-spanned" in cell or "number-columns-spanned" in cell:
            bottom = self._rows.start + _count(cell, "number-rows-spanned")
            right = left + _count(cell, "number-columns-spanned")
            self._found.merged.append(Area(self._rows.start, bottom, left, right))

    def _note_cells(self, left: int) -> None:
        found = self._found
        cell = self._cell
        count = len(self._rows) * (self._column - left)
        text = "".join(self._texts)
        if not found.filled:
            self._first_row = self._rows.start
        if self._rows.stop > found.height or self._column > found.width:
            found.height = max(found.height, self._rows.stop)
            found.width = max(found.width, self._column)
        found.filled += count
        found.repeated_text += count * (len(text) + self._spaces + len(cell.get("string-value", "")))
        self._spaces = 0
        self._room -= count
        # With no room left the workbook will be refused, so its cells need not be listed.
        if (kind := cell.get("value-type")) in ("error", "currency", None) and self._room >= 0:
            self._list_cells(kind, text, range(left, self._column))

    def _list_cells(self, kind: str | None, text: str, columns: range) -> None:
        rows = self._rows
        if kind == "currency":
            first_rows = range(rows.start, min(rows.stop, self._first_row + HEAD_ROWS))
            sign = SIGNS.get(self._cell.get("currency", ""), "$")
            self._found.money |= dict.fromkeys(product(first_rows, columns), sign)
        elif kind == "error" or ("formula" in self._cell and not self._has_children):
            self._errors += len(rows) * len(columns)
            self._archive.origin.allow(self._errors, ERROR_CELLS, "error cells or more")
            error = (text.strip()[:40] or "#ERROR") if kind else NO_RESULT
            self._found.errors |= dict.fromkeys(product(rows, columns), error)


def _count(values: Attributes, name: str) -> int:
    return max(int(values[name]), 1) if name in values else 1
