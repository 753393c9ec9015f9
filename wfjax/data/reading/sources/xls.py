"""Workbooks in the old format. Xlrd tells error cells from blank ones, and damage cannot make it end the process."""

import io
from functools import cached_property
from typing import Any

import polars as pl
import xlrd

from wfjax.data.reading.sources.origin import Origin
from wfjax.data.reading.sources.sheet import HEAD_ROWS
from wfjax.data.reading.sources.survey import Area, Survey, currency_sign

BLANKS = (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)


class Xls:
    def __init__(self, origin: Origin) -> None:
        options = {"on_demand": True, "ragged_rows": True, "formatting_info": True}
        self._book = xlrd.open_workbook(file_contents=origin.path.read_bytes(), logfile=io.StringIO(), **options)
        self.titles: list[str] = self._book.sheet_names()
        # Each sheet knows this too, but only once it is loaded.
        states = self._book._sheet_visibility  # noqa: SLF001
        self.hidden = {title for title, state in zip(self.titles, states, strict=True) if state}

    def survey(self, title: str) -> Survey:
        sheet = self._book.sheet_by_name(title)
        found = Survey(merged=[Area(*area) for area in sheet.merged_cells])
        first_rows = 0
        for row in range(sheet.nrows):
            kinds = bytes(sheet.row_types(row))
            if not (width := len(kinds.rstrip(bytes(BLANKS)))):
                continue
            found.height = row + 1
            found.width = max(found.width, width)
            found.filled += len(kinds) - sum(map(kinds.count, BLANKS))
            if xlrd.XL_CELL_TEXT in kinds:
                found.repeated_text += sum(len(value) for value in sheet.row_values(row) if isinstance(value, str))
            first_rows += 1
            for column in range(width if first_rows <= HEAD_ROWS else 0):
                if kinds[column] == xlrd.XL_CELL_NUMBER and (sign := self._signs[sheet.cell_xf_index(row, column)]):
                    found.money[row, column] = sign
        return found

    def load(self, title: str, survey: Survey) -> pl.DataFrame:
        sheet = self._book.sheet_by_name(title)
        columns: list[list[str | None]] = [[None] * survey.height for _ in range(survey.width)]
        for row in range(survey.height):
            for column, kind, value in zip(columns, sheet.row_types(row), sheet.row_values(row), strict=False):
                if kind not in BLANKS:
                    column[row] = self._text(kind, value)
        self._book.unload_sheet(title)
        return pl.DataFrame([pl.Series(str(place), column, pl.String) for place, column in enumerate(columns)])

    @cached_property
    def _signs(self) -> list[str | None]:
        """The currency signs, by the number of the style."""
        formats = {key: currency_sign(found.format_str or "") for key, found in self._book.format_map.items()}
        return [formats.get(style.format_key) for style in self._book.xf_list]

    def _text(self, kind: int, value: Any) -> str | None:
        if kind == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(value, self._book.datemode))
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(value, "#ERROR")
        if kind == xlrd.XL_CELL_BOOLEAN:
            return str(bool(value)).lower()
        return f"{value:.15g}" if kind == xlrd.XL_CELL_NUMBER else value or None
