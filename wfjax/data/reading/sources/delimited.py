"""CSV and its relatives. Polars reads large files, and Python's more forgiving parser the rest."""

import csv
import gzip
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import polars as pl

from wfjax.data.reading.cells.names import clean, fields_of
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.limits import (
    BLANK_CELLS,
    BLANK_ROWS,
    CELLS,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_ROWS,
    MOST_UNPACKED_BYTES,
    ROWS,
    TEXT_BYTES,
)
from wfjax.data.reading.sources.decoding import decode, marked_encoding
from wfjax.data.reading.sources.lines import Lines, estimate_lines, length_before_blanks, opened
from wfjax.data.reading.sources.origin import Origin
from wfjax.data.reading.sources.sheet import HEAD_ROWS, Sheet, library_faults, refuse_above
from wfjax.errors import InputError

SMALL_BYTES = 1_000_000
TINY_BYTES = 20_000
LONGEST_ROW = 10_000_000  # in bytes, of a gzip file
ROWS_AT_ONCE = 100_000
# The decimal mark that goes with each separator. Earlier separators win a tie.
SEPARATORS = {"\t": None, ";": ",", "|": None, ",": "."}
GZIP = b"\x1f\x8b"


def read_delimited(origin: Origin, findings: Findings) -> Sheet:
    name = origin.name
    content, lines = _unpacked(origin)
    with opened(content) as file:
        start = file.read(SMALL_BYTES)
    if isinstance(content, bytes) or len(start) < SMALL_BYTES or not _is_plain(start):
        content = _as_utf8(content, name, findings)
        start = content[:SMALL_BYTES]
    small = len(start) < SMALL_BYTES
    text = start.decode("utf-8-sig", "ignore")
    if re.match(r"\s*(<(\?xml|!doctype|html|table)|%PDF|[\[{]\s*[{\"])", text, re.IGNORECASE):
        raise InputError(f"{name}: this is a web page, XML, JSON or PDF; save the table as CSV or as a workbook")
    separator = _separator(text)
    first_rows = islice(_rows(io.StringIO(text, newline=""), separator, name, strict=small), HEAD_ROWS)
    head = [[clean(cell) for cell in row] for row in first_rows]
    if not small and len(head) < HEAD_ROWS:
        # The sample ends within a row.
        head = head[:-1]
        if not head:
            raise InputError(f"{name}: its first row is longer than {SMALL_BYTES:,} bytes")
    width = max(map(len, head), default=0)
    refuse_above(width, MOST_COLUMNS, "columns", name)

    def slow(first: int, places: list[int]) -> pl.DataFrame:
        data = content if isinstance(content, bytes) else _as_utf8(content, name, findings)
        return _read_slowly(data, separator, name, first, places)

    def body(first: int, places: list[int], coded: set[int]) -> pl.DataFrame:
        origin.allow(sum(lines) * len(places), CELLS, "cells or so")
        if lines.blank * len(places) > BLANK_CELLS.given(lines.filled * len(places)):
            raise _too_blank(lines, name)
        # The two parsers differ only over quotation marks, and Python's is the quicker to start.
        if len(start) < (SMALL_BYTES // 10 if b'"' in start else TINY_BYTES):
            return slow(first, places)
        # Coded as they stream by, the texts are never held in memory.
        codes = [pl.col(str(place)).cast(pl.Categorical(pl.Categories.random())) for place in coded]
        try:
            rows = _scan(content, separator, width + 1, first).select(map(str, places))
            cells = rows.with_columns(codes).collect(engine="streaming")
        except pl.exceptions.PolarsError:
            return slow(first, places)
        refuse_above(cells.height, MOST_ROWS, "rows", name)
        return cells

    return Sheet(name, name, head, body, decimal=SEPARATORS[separator], is_text=True, lines=sum(lines))


def _unpacked(origin: Origin) -> tuple[Path | bytes, Lines]:
    """Return the content without a blank end, or its path if that will do. Too many lines are refused here."""
    with origin.path.open("rb") as file:
        content = _gunzipped(origin) if file.read(len(GZIP)) == GZIP else origin.path
    with opened(content) as file:
        # In a wide encoding, a byte that looks blank may be half of a letter.
        end = None if marked_encoding(file.read(400)) else length_before_blanks(content)
        lines = estimate_lines(content, end)
        if lines.blank > BLANK_ROWS.given(lines.filled):
            raise _too_blank(lines, origin.name)
        refuse_above(sum(lines), MOST_ROWS, "rows or so", origin.name)
        origin.allow(sum(lines), ROWS, "rows or so")
        file.seek(0)
        return content if end is None else file.read(end), lines


def _too_blank(lines: Lines, name: str) -> InputError:
    return InputError(f"{name}: it has about {lines.blank:,} blank rows, which is too many to read; delete them")


def _gunzipped(origin: Origin) -> bytes:
    with library_faults(origin.name, "gzip"), origin.path.open("rb") as packed:
        # The last four bytes state the size, unless the file is cut short or several joined.
        packed.seek(-4, io.SEEK_END)
        if (stated := int.from_bytes(packed.read(), "little")) <= TEXT_BYTES.given(origin.size):
            refuse_above(stated, MOST_UNPACKED_BYTES, "bytes when unpacked (or is cut short)", origin.name)
        packed.seek(0)
        file = gzip.GzipFile(fileobj=packed)
        blocks = []
        size = 0
        while block := file.read(LONGEST_ROW):
            size += len(block)
            refuse_above(size, MOST_UNPACKED_BYTES, "bytes or more when unpacked", origin.name)
            origin.allow(size, TEXT_BYTES, "bytes or more")
            if len(block) == LONGEST_ROW and b"\n" not in block and b"\r" not in block:
                raise InputError(f"{origin.name}: it has a row that is longer than {LONGEST_ROW:,} bytes")
            # A large file is unpacked again once it has passed, so that a refusal costs little memory.
            if size <= TEXT_BYTES.free:
                blocks.append(block)
        if size <= TEXT_BYTES.free:
            return b"".join(blocks)
        file.seek(0)
        return file.read(size)


def _is_plain(start: bytes) -> bool:
    """Say whether Polars can read the file as it is."""
    try:
        start[: start.rfind(b"\n") + 1].decode()
    except UnicodeDecodeError:
        return False
    return not (marked_encoding(start) or re.search(rb'\r[^\n]|[,;\t] +"', start[:20_000]))


def _as_utf8(content: Path | bytes, name: str, findings: Findings) -> bytes:
    data = content.read_bytes() if isinstance(content, Path) else content
    text = decode(data, name, findings).rstrip("\x1a\0")
    if "\r" in text:
        # A line may have been given its carriage return twice. A run of them is tried from its start alone.
        text = re.sub(r"\r(?<!\r\r)\r*+\n", "\n", text) if "\r\r" in text[:1000] else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if '"' in text:
        text = re.sub(r' (?<=[,;\t] ) *+"', '"', re.sub(r'" ++(?=[,;\t\n]|$)', '"', text))
    return text.encode(errors="replace")


def _separator(text: str) -> str:
    """Return the one that splits most rows, and of those the one that gives the most known headers."""
    if stated := re.match(r'"?sep=([,;\t|])', text):
        return stated[1]
    lines = re.sub(r'"[^"\n]*"', lambda cell: re.sub("[\t;|,]", " ", cell[0]), text[:100_000]).split("\n", HEAD_ROWS)[
        :HEAD_ROWS
    ]

    def names(separator: str) -> int:
        return max(sum(bool(fields_of(cell)) for cell in line.split(separator, 20)) for line in lines[:20])

    # A title may hold commas, and so may every row of a file with semicolons.
    rows = {separator: sum(separator in line for line in lines) for separator in SEPARATORS}
    alike = [separator for separator, count in rows.items() if count and count >= 0.7 * max(rows.values())]
    return max(alike, key=names) if len(alike) > 1 else [*alike, ","][0]


def _rows(text: TextIO, separator: str, name: str, *, strict: bool = True) -> Iterator[list[str]]:
    reader = csv.reader(text, delimiter=separator, strict=strict)
    count = 0
    try:
        for row in reader:
            count += 1
            yield row
    except csv.Error as error:
        cause = (
            "a cell is too long, or " * ("limit" in str(error)) + "a quotation mark is not closed where it should be"
        )
        raise InputError(f"{name}, row {count + 1}: {cause}") from None


def _scan(content: Path | bytes, separator: str, width: int, first: int) -> pl.LazyFrame:
    # All text, so that a product named 007 keeps its zeros.
    return pl.scan_csv(
        content,
        has_header=False,
        separator=separator,
        skip_rows=first - 1,
        schema=dict.fromkeys(map(str, range(width)), pl.String),
        missing_columns="insert",
        truncate_ragged_lines=True,
        glob=False,
    ).slice(1)


def _read_slowly(data: bytes, separator: str, name: str, first: int, places: list[int]) -> pl.DataFrame:
    rows = islice(_rows(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), separator, name), first, None)
    schema = dict.fromkeys(map(str, places), pl.String)
    parts = [pl.DataFrame(schema=schema)]
    count = 0
    while part := list(islice(rows, ROWS_AT_ONCE)):
        count += len(part)
        refuse_above(count * len(places), MOST_CELLS, "cells or more", name)
        columns = {str(place): [row[place] or None if place < len(row) else None for row in part] for place in places}
        parts.append(pl.DataFrame(columns, schema=schema))
    return pl.concat(parts)
