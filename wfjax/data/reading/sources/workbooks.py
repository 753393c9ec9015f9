"""The sheets of xlsx, ods and xls files, as text. Each is surveyed first, and loaded only if that is safe."""

import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import polars as pl

from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.limits import (
    BLANK_CELLS,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_SHEETS,
    MOST_UNPACKED_BYTES,
    SHEET_CELLS,
    TEXT_BYTES,
    XML_BYTES,
)
from wfjax.data.reading.sources import ods, xlsx
from wfjax.data.reading.sources.merged import unmerged
from wfjax.data.reading.sources.origin import Origin
from wfjax.data.reading.sources.sheet import Sheet, cell_sheet, column_letter, library_faults, refuse_above, with_cells
from wfjax.data.reading.sources.survey import Survey
from wfjax.data.reading.sources.xml_parts import Archive
from wfjax.errors import InputError


class Book(NamedTuple):
    titles: Collection[str]
    hidden: Collection[str]
    survey: Callable[[str], Survey]
    load: Callable[[str, Survey], pl.DataFrame]


def read_workbook(origin: Origin, findings: Findings, *, old: bool) -> list[Sheet]:
    """Read the sheets that the user named, or all the visible ones of a workbook that has none of those."""
    with library_faults(origin.name, "a workbook"), _opened(origin, old=old) as book:
        refuse_above(len(book.titles), MOST_SHEETS, "sheets", origin.name)
        surveys = {title: book.survey(title) for title in _chosen(book, origin.name, findings)}
        _refuse_too_large(surveys, origin)
        sheets = []
        for title, survey in surveys.items():
            name = f"{origin.name}, sheet {title!r}"
            cells = unmerged(with_cells(book.load(title, survey), survey.errors), survey.merged, name, findings)
            sheets.append(cell_sheet(cells, name, origin.name, title, survey.money))
        return sheets


def _chosen(book: Book, name: str, findings: Findings) -> list[str]:
    wanted = {title.strip().casefold() for title in findings.options.sheets}
    if named := [title for title in book.titles if title.strip().casefold() in wanted]:
        return named
    if hidden := [title for title in book.titles if title in book.hidden]:
        findings.notes.append(f"{name}: hidden sheets are not read, unless --sheet names them: {some(hidden)}.")
    return [title for title in book.titles if title not in book.hidden]


def _refuse_too_large(surveys: dict[str, Survey], origin: Origin) -> None:
    cells = sum(survey.cells for survey in surveys.values())
    filled = sum(survey.filled for survey in surveys.values())
    if cells - filled > BLANK_CELLS.given(filled):
        title, worst = max(surveys.items(), key=lambda item: item[1].cells - item[1].filled)
        raise InputError(
            f"{origin.name}, sheet {title!r}: it reaches row {worst.height:,} and column "
            f"{column_letter(worst.width - 1)}, which makes {worst.cells:,} cells with only {worst.filled:,} filled. "
            "Delete the stray cells far from the table"
        )
    refuse_above(cells, MOST_CELLS, "cells up to its sheets' last rows and columns", origin.name)
    refuse_above(max((survey.width for survey in surveys.values()), default=0), MOST_COLUMNS, "columns", origin.name)
    origin.allow(filled, SHEET_CELLS, "cells")
    origin.allow(sum(survey.repeated_text for survey in surveys.values()), TEXT_BYTES, "bytes of text")


@contextmanager
def _opened(origin: Origin, *, old: bool) -> Iterator[Book]:
    if old:
        from wfjax.data.reading.sources.xls import Xls

        binary = Xls(origin)
        yield Book(binary.titles, binary.hidden, binary.survey, binary.load)
        return
    with zipfile.ZipFile(origin.path) as zipped:
        unpacked = sum(part.file_size for part in zipped.infolist())
        refuse_above(unpacked, MOST_UNPACKED_BYTES, "bytes when unpacked", origin.name)
        origin.allow(unpacked, XML_BYTES, "bytes")
        archive = Archive(zipped, origin)
        if archive.has(xlsx.WORKBOOK):
            book = xlsx.Xlsx(archive)
            yield Book(book.parts, book.hidden, book.survey, _loader(origin))
        elif archive.has(ods.CONTENT):
            surveys = ods.OdsParser(archive).surveys()
            # This kind of workbook is loaded whole, whichever sheets are chosen.
            _refuse_too_large(surveys, origin)
            yield Book(surveys, (), surveys.__getitem__, _loader(origin))
        else:
            raise InputError(
                f"{origin.name}: this is not an xlsx, xls or ods workbook; unpack it, or save it as one of those"
            )


def _loader(origin: Origin) -> Callable[[str, Survey], pl.DataFrame]:
    import fastexcel

    @cache
    def book() -> Any:
        return fastexcel.read_excel(origin.path.read_bytes())

    def load(title: str, survey: Survey) -> pl.DataFrame:
        sheet = book().load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        places = [column.absolute_index for column in sheet.selected_columns]
        loaded = dict(zip(places, pl.DataFrame(sheet), strict=True)) if sheet.width else {}
        # Formulas with no result may lie beyond the last value.
        height = max([sheet.height, *(row + 1 for row, _ in survey.errors)])
        width = max([-1, *loaded, *(column for _, column in survey.errors)]) + 1
        blank = pl.repeat(None, height, dtype=pl.String, eager=True)
        columns = [loaded.get(place, blank).alias(str(place)) for place in range(width)]
        return pl.DataFrame([c if len(c) == height else c.extend_constant(None, height - len(c)) for c in columns])

    return load
