"""Parquet files. Their footer says how large they are unpacked, which Polars does not tell before it unpacks them.

The footer is a `FileMetaData` of parquet.thrift, in Thrift's compact protocol.
"""

import io
from collections import Counter
from dataclasses import replace
from typing import Any

import polars as pl

from wfjax.data.reading.limits import CELLS, MOST_COLUMNS, MOST_ROWS, ROWS, TEXT_BYTES
from wfjax.data.reading.sources.origin import Origin
from wfjax.data.reading.sources.sheet import Sheet, frame_sheet, library_faults, refuse_above

# The numbers of the fields, from the file down to a column of one row group.
FILE_ROWS = 3
FILE_GROUPS = 4
GROUP_COLUMNS = 1
COLUMN_FACTS = 3
COLUMN_PATH = 3
COLUMN_VALUES = 5
COLUMN_BYTES = 6
LENGTH_BYTES = 4  # before each text that is spelled out
# The protocol's types.
TRUE, FALSE, BYTE, SHORT, INTEGER, LONG, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)


def read_parquet(origin: Origin) -> Sheet:
    with library_faults(origin.name, "Parquet"):
        scan = pl.scan_parquet(origin.path, glob=False)
        schema = scan.collect_schema()
        refuse_above(len(schema), MOST_COLUMNS, "columns", origin.name)
        footer = _footer(origin)
        columns = [column[COLUMN_FACTS] for group in footer[FILE_GROUPS] for column in group[GROUP_COLUMNS]]
        refuse_above(footer[FILE_ROWS], MOST_ROWS, "rows", origin.name)
        origin.allow(footer[FILE_ROWS], ROWS, "rows")
        origin.allow(sum(column[COLUMN_VALUES] for column in columns), CELLS, "cells")
        origin.allow(sum(column[COLUMN_BYTES] for column in columns), TEXT_BYTES, "bytes")
        # Polars codes a column far sooner while it still has the file's dictionary of the texts.
        repetitive = _repetitive(columns)
        coded = [place for place, name in enumerate(schema) if schema[name] == pl.String and name in repetitive]
        codes = [pl.nth(place).cast(pl.Categorical(pl.Categories.random())) for place in coded]
        frame = scan.with_columns(codes).collect(engine="streaming")
        # A text that many rows share is stored once, and loaded once, but each row's copy would be searched.
        origin.allow(_text_bytes(frame, coded), TEXT_BYTES, "bytes of text")
        sheet = frame_sheet(frame, origin.name, 1)

    def body(first: int, places: list[int], as_categories: set[int]) -> pl.DataFrame:
        as_text = {str(place): pl.String for place in places if place in coded and place not in as_categories}
        return sheet.body(first, places, as_categories).cast(as_text)  # type: ignore[arg-type]

    return replace(sheet, body=body)


def _repetitive(columns: list[dict[int, Any]]) -> set[str]:
    """Name the columns that take too few bytes for each row to have a text of its own."""
    spare: Counter[str] = Counter()
    for column in columns:
        name = b".".join(column[COLUMN_PATH]).decode(errors="replace")
        spare[name] += LENGTH_BYTES * column[COLUMN_VALUES] - column[COLUMN_BYTES]
    return {name for name, count in spare.items() if count > 0}


def _text_bytes(frame: pl.DataFrame, coded: list[int]) -> int:
    lengths = [pl.col(pl.String).str.len_bytes(), pl.col(pl.Binary).bin.size()]
    lengths += [pl.nth(place).cat.len_bytes() for place in coded]
    sums = frame.lazy().select(length.cast(pl.Int64).sum() for length in lengths).collect(engine="streaming")
    return sum(column.item() for column in sums)


def _footer(origin: Origin) -> dict[int, Any]:
    with origin.path.open("rb") as file:
        # The file ends with the footer, its length and a mark of four bytes.
        file.seek(-8, io.SEEK_END)
        length = int.from_bytes(file.read(4), "little")
        file.seek(-8 - length, io.SEEK_END)
        return _struct(io.BytesIO(file.read(length)))


def _struct(stream: io.BytesIO) -> dict[int, Any]:
    fields = {}
    number = 0
    while header := stream.read(1)[0]:
        step, kind = divmod(header, 16)
        number = number + step if step else _value(stream, SHORT)
        fields[number] = kind == TRUE if kind in (TRUE, FALSE) else _value(stream, kind)
    return fields


def _value(stream: io.BytesIO, kind: int) -> Any:
    if kind in (SHORT, INTEGER, LONG):
        zigzag = _unsigned(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == STRUCT:
        return _struct(stream)
    if kind in (LIST, SET):
        count, kind = divmod(stream.read(1)[0], 16)
        return [_value(stream, kind) for _ in range(count if count < 15 else _unsigned(stream))]
    if kind in (BINARY, DOUBLE):
        return stream.read(_unsigned(stream) if kind == BINARY else 8)
    return stream.read(1)[0]


def _unsigned(stream: io.BytesIO) -> int:
    """Each byte has seven bits, the lowest first, and an eighth that says whether more follow."""
    number = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number
