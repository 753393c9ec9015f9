"""A rectangle of cells."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import polars as pl

from wfjax.data.reading.cells.names import clean
from wfjax.data.reading.limits import MOST_COLUMNS, MOST_ROWS
from wfjax.errors import InputError

HEAD_ROWS = 120
# Takes the places of a first row, of some columns, and of those that may come as categories. It names columns by place.
Body = Callable[[int, list[int], set[int]], pl.DataFrame]


@dataclass(frozen=True)
class Sheet:
    name: str  # for messages
    file: str
    head: list[list[str]]  # the first rows, as trimmed text
    body: Body
    first_row: int = 1  # the number that the user's editor gives to `head[0]`
    title: str = ""  # its tab in a workbook
    decimal: str | None = "."  # the mark that such files usually have
    is_text: bool = False  # a row can then have more cells than the header
    has_header: bool = False
    is_pivot: bool = False  # its subtotals have been made blank
    lines: int = 0  # roughly, of a text file, whose body is not loaded yet


def cell_sheet(cells: pl.DataFrame, name: str, file: str, title: str, money: Mapping[tuple[int, int], str]) -> Sheet:
    """`cells` are text, from the first row and column of the sheet. `money` has currency signs by row and column."""
    cells.columns = [str(place) for place in range(cells.width)]
    first = min((column.is_not_null().arg_max() or 0 for column in cells if column.count()), default=0)
    cells = cells.slice(first)
    head = _head(cells)
    # The first rows tell what a column means, so they show money as the spreadsheet does.
    for (row, column), sign in money.items():
        if 0 <= row - first < len(head) and column < cells.width and (cell := head[row - first][column]):
            head[row - first][column] = re.sub(r"^(-?)(?=[\d.]+$)", rf"\1{sign}", cell)
    return Sheet(name, file, head, _slicer(cells, 0), 1 + first, title)


def with_cells(cells: pl.DataFrame, texts: Mapping[tuple[int, int], str]) -> pl.DataFrame:
    """Return the cells with these texts put in, by row and column."""
    by_column: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), text in sorted(texts.items()):
        by_column[column][row] = text
    changed = [
        cells.to_series(place).clone().scatter(list(new), list(new.values())) for place, new in by_column.items()
    ]
    return cells.with_columns(changed) if changed else cells


def frame_sheet(frame: pl.DataFrame, name: str, first_row: int) -> Sheet:
    """`first_row` is the number of the first row below the header."""
    refuse_above(frame.height, MOST_ROWS, "rows", name)
    refuse_above(frame.width, MOST_COLUMNS, "columns", name)
    header = ["" if column.startswith(("Unnamed: ", "__index_level_")) else clean(column) for column in frame.columns]
    columns = [_plain(column).alias(str(place)) for place, column in enumerate(frame)]
    cells = pl.DataFrame(columns)
    return Sheet(name, name, [header, *_head(cells)], _slicer(cells, 1), first_row - 1, has_header=True)


def refuse_above(count: int, limit: int, what: str, name: str) -> None:
    if count > limit:
        raise InputError(f"{name}: it has {count:,} {what}, and at most {limit:,} can be read")


@contextmanager
def library_faults(name: str, kind: str) -> Iterator[None]:
    """A damaged file can make its parser raise anything, and a Rust panic is not even an `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"{name}: cannot be read as {kind}; it may be damaged or have a password ({cause})") from None


def column_letter(place: int) -> str:
    return (column_letter(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _plain(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series([None if value is None else str(value) for value in column.to_list()], dtype=pl.String)
    return column


def _head(cells: pl.DataFrame) -> list[list[str]]:
    return [["" if cell is None else clean(str(cell)) for cell in row] for row in cells.head(HEAD_ROWS).iter_rows()]


def _slicer(cells: pl.DataFrame, header_rows: int) -> Body:
    def body(start: int, places: list[int], _: set[int]) -> pl.DataFrame:
        return cells[[str(place) for place in places if place < cells.width]].slice(start - header_rows)

    return body
