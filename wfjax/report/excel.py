"""A result's tables as one workbook."""

import io
import math
from typing import Any

import polars as pl

from wfjax.report.views import view_of
from wfjax.result import Result

SHEET_ROWS = 1_048_575  # Excel's limit, less the header
WIDEST_COLUMN = 50


def workbook(result: Result) -> bytes:
    """The first sheet has the answer in words. Each table follows, on more sheets than one if it must."""
    import xlsxwriter

    view = view_of(result)
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        summary = book.add_worksheet("summary")
        wrapped = book.add_format({"text_wrap": True})
        summary.set_column(0, 0, 110, wrapped)
        marked = book.add_format({"text_wrap": True, "bold": True, "bg_color": "#FFF4E0"})
        doubts = view.doubts()
        lines = [view.title, view.headline(), *doubts, *view.summary(), *view.changes(), *view.notes()]
        for row, text in enumerate(lines):
            _write_text(summary, row, 0, text, marked if text in doubts else wrapped)
        for name, table in view.tables.items():
            for number, first in enumerate(range(0, max(len(table), 1), SHEET_ROWS), start=1):
                _add_sheet(book, name if number == 1 else f"{name} {number}", table.slice(first, SHEET_ROWS))
    return content.getvalue()


def _add_sheet(book: Any, name: str, table: pl.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    sheet.set_row(0, None, book.add_format({"bold": True}))
    for place, column in enumerate(table):
        width = 12 if column.dtype.is_numeric() else column.cast(pl.String).str.len_chars().max() or 0
        style = book.add_format({"num_format": _number_format(column)})
        sheet.set_column(place, place, min(max(int(str(width)), len(column.name) + 2) + 2, WIDEST_COLUMN), style)
        _write_text(sheet, 0, place, column.name)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.width - 1)
    for row, values in enumerate(table.iter_rows(), start=1):
        for place, value in enumerate(values):
            if isinstance(value, bool):
                sheet.write_boolean(row, place, value)
            elif isinstance(value, int | float) and math.isfinite(value):
                sheet.write_number(row, place, value)
            elif value is not None:
                _write_text(sheet, row, place, str(value))


def _number_format(column: pl.Series) -> str:
    """A text column is marked as text, so that a name stays a name when its cell is edited."""
    if not column.dtype.is_numeric():
        return "@" if column.dtype == pl.String else "General"
    sizes = column.cast(pl.Float64).abs()
    return "#,##0" if (sizes % 1 == 0).all() else "General" if ((sizes > 0) & (sizes < 0.01)).any() else "#,##0.00"


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy such a string into the file as XML.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)
