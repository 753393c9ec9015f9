"""Workbooks in the old format. Xlrd tells error cells from blank ones, and damage cannot make it end the process."""

import io
from functools import cache, cached_property
from itertools import compress, zip_longest
from typing import Any

import polars as pl
import xlrd

from wfjax.data.reading.sources.origin import Origin
from wfjax.data.reading.sources.sheet import HEAD_ROWS
from wfjax.data.reading.sources.survey import Area, Survey, currency_sign

BLANKS = bytes([xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK])
IS_TEXT = bytes(kind == xlrd.XL_CELL_TEXT for kind in range(256))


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
        kinds = [bytes(sheet.row_types(row)).rstrip(BLANKS) for row in range(sheet.nrows)]
        rows = list(compress(range(sheet.nrows), kinds))
        found.height = rows[-1] + 1 if rows else 0
        found.width = max(map(len, kinds), default=0)
        found.filled = len(b"".join(kinds).translate(None, BLANKS))
        for row in rows:
            found.repeated_text += sum(map(len, compress(sheet.row_values(row), kinds[row].translate(IS_TEXT))))
        for row in rows[:HEAD_ROWS]:
            for column, kind in enumerate(kinds[row]):
                if kind == xlrd.XL_CELL_NUMBER and (sign := self._signs[sheet.cell_xf_index(row, column)]):
                    found.money[row, column] = sign
        return found

    def load(self, title: str, survey: Survey) -> pl.DataFrame:
        sheet = self._book.sheet_by_name(title)
        rows = range(survey.height)
        kinds = zip_longest(*map(sheet.row_types, rows))
        values = zip_longest(*map(sheet.row_values, rows))
        text = cache(self._text)
        columns = zip(range(survey.width), kinds, values, strict=False)
        return pl.DataFrame([pl.Series(str(place), list(map(text, *cells)), pl.String) for place, *cells in columns])

    @cached_property
    def _signs(self) -> list[str | None]:
        """The currency signs, by the number of the style."""
        formats = {key: currency_sign(found.format_str or "") for key, found in self._book.format_map.items()}
        return [formats.get(style.format_key) for style in self._book.xf_list]

    def _text(self, kind: int | None, value: Any) -> str | None:
        if kind == xlrd.XL_CELL_NUMBER:
            return f"{value:.15g}"
        if kind == xlrd.XL_CELL_TEXT:
            return value or None
        if kind == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(value, self._book.datemode))
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(value, "#ERROR")
        return str(bool(value)).lower() if kind == xlrd.XL_CELL_BOOLEAN else None
