"""Files and frames as sheets of cells, before any header is known.

`open_sheets` picks the reader. Each gives `sheet.Sheet` objects, and asks `origin` how much a file may unfold to.

- `delimited` reads text, with `decoding` and `lines`.
- `workbooks` reads spreadsheets. It first takes a `survey` of each sheet, from `xls`, `ods`, or `xlsx` with
  `sheet_xml`. The last three parse with `xml_parts`. `merged` then spreads the merged cells.
- `parquet` reads Parquet, and `native` takes frames.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.limits import MOST_FILE_BYTES
from wfjax.data.reading.sources.delimited import read_delimited
from wfjax.data.reading.sources.native import to_polars
from wfjax.data.reading.sources.origin import Origin
from wfjax.data.reading.sources.parquet import read_parquet
from wfjax.data.reading.sources.sheet import Sheet, frame_sheet, refuse_above
from wfjax.errors import InputError

Source = Any  # a path, a pandas or Polars frame, or a mapping of frames that stands for a workbook
ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
PARQUET = b"PAR1"
BINARY_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".ods", ".parquet", ".pq")


def open_sheets(source: Source, role: str, findings: Findings) -> list[Sheet]:
    """Return the sheets that hold anything. `role` names a frame in messages."""
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            sheets = _open_file(Path(source), name, findings)
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror or error}") from None
    elif isinstance(source, Mapping) and all(hasattr(frame, "columns") for frame in source.values()):
        name = f"the {role} frames"
        sheets = [
            replace(frame_sheet(to_polars(source[title], role), f"{name}, {title!r}", 0), file=name, title=str(title))
            for title in source
        ]
    else:
        name = f"the {role} frame"
        sheets = [frame_sheet(to_polars(source, role), name, 0)]
    if not (sheets := [sheet for sheet in sheets if any(map(any, sheet.head))]):
        raise InputError(f"{name}: it is empty")
    return sheets


def check_sheet_names(sheets: list[Sheet], findings: Findings) -> None:
    found = {sheet.title.strip().casefold() for sheet in sheets}
    if missing := [name for name in findings.options.sheets if name.strip().casefold() not in found]:
        raise InputError(f"sheet: no workbook has a sheet {some(missing)} with anything on it")


def _open_file(path: Path, name: str, findings: Findings) -> list[Sheet]:
    if path.is_dir():
        raise InputError(f"{name}: this is a folder, not a file")
    if not path.exists():
        raise InputError(f"{name}: there is no such file")
    if not path.is_file():
        raise InputError(f"{name}: this is a pipe or a device; save it as a file first")
    findings.files.append(path)
    origin = Origin(path, name, path.stat().st_size)
    refuse_above(origin.size, MOST_FILE_BYTES, "bytes", name)
    with path.open("rb") as file:
        start = file.read(4)
    if start in (ZIP, OLD_EXCEL):
        from wfjax.data.reading.sources.workbooks import read_workbook

        return read_workbook(origin, findings, old=start == OLD_EXCEL)
    if start == PARQUET:
        return [read_parquet(origin)]
    if start and path.suffix.lower() in BINARY_SUFFIXES:
        raise InputError(f"{name}: it is damaged, or not a {path.suffix} file")
    return [read_delimited(origin, findings)]
