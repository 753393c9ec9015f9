"""A file or a frame as a table whose faults are reported by row."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from wfjax.data.calendar import Calendar
from wfjax.errors import InputError

Source = Any  # a path, or a pandas or Polars frame
ROWS_SHOWN = 5
LARGEST_COUNT = 1e12


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    name: str
    row_numbers: Int[np.ndarray, " row"]  # as the user's editor shows them

    def __len__(self) -> int:
        return self.frame.height

    def has(self, column: str) -> bool:
        return column in self.frame.columns

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if not self.has(column)]:
            found = ", ".join(self.frame.columns)
            raise InputError(f"{self.name}, header row: no column {', '.join(missing)} (found: {found})")

    def reject(self, bad: Bool[np.ndarray, " row"], cause: Callable[[int], str]) -> None:
        """Raise for the rows marked `bad`, if there are any. `cause` explains one row, given its position."""
        if not bad.any():
            return
        rows = np.flatnonzero(bad)
        lines = [f"{self.name}, row {self.row_numbers[row]}: {cause(int(row))}" for row in rows[:ROWS_SHOWN]]
        if len(rows) > ROWS_SHOWN:
            lines.append(f"and {len(rows) - ROWS_SHOWN:,} more such rows")
        raise InputError("\n".join(lines))

    def shown(self, column: str, row: int) -> str:
        value = self.frame[column][row]
        return "blank" if value is None or value == "" else repr(str(value))

    def categories(self, column: str) -> tuple[list[str], Int[np.ndarray, " row"]]:
        """Return the distinct texts in order of appearance, and each row's place among them. Blanks are ''."""
        texts = self.frame[column].cast(pl.String).fill_null("")
        distinct = texts.unique(maintain_order=True)
        return distinct.to_list(), texts.cast(pl.Enum(distinct)).to_physical().to_numpy()

    def numbers(self, column: str, *, blanks: bool = False) -> Float[np.ndarray, " row"]:
        """Return finite numbers, and NaN for blanks where they are allowed."""
        values = self.frame[column]
        if values.dtype.is_numeric():
            values = values.cast(pl.Float64).fill_nan(None)
        else:
            values = values.cast(pl.String).str.strip_chars().replace("", None)
        numbers = values.cast(pl.Float64, strict=False).to_numpy()
        bad = ~np.isfinite(numbers) & (values.is_not_null().to_numpy() | (not blanks))
        self.reject(bad, lambda row: f"{column} is {self.shown(column, row)}, not a number")
        return numbers

    def counts(self, column: str, *, blanks: bool = False, whole: bool = True) -> Float[np.ndarray, " row"]:
        counts = self.numbers(column, blanks=blanks)
        self.reject(counts < 0, lambda row: f"{column} is negative ({counts[row]:g})")
        self.reject(counts > LARGEST_COUNT, lambda row: f"{column} is too large ({counts[row]:g})")
        if whole:
            self.reject(counts > np.floor(counts), lambda row: f"{column} is not a whole number ({counts[row]})")
        return counts

    def periods(self, column: str, calendar: Calendar) -> Int[np.ndarray, " row"]:
        texts, places = self.categories(column)
        parsed = [calendar.parse(text) for text in texts]
        unread = np.array([period is None for period in parsed], dtype=bool)
        self.reject(unread[places], lambda row: f"{column} is {self.shown(column, row)}, not a date such as 2025-03")
        return np.array(parsed, dtype=np.int32)[places]


def load_table(source: Source, role: str) -> Table:
    """Read a CSV or Parquet file, or take a frame. `role` names a frame in messages."""
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        frame, first_row = _read_file(Path(source))
    else:
        name, frame, first_row = f"the {role} frame", _from_frame(source, role), 0
    frame = frame.rename(dict(zip(frame.columns, _distinct_headers(frame.columns, name), strict=True)))
    row_numbers = np.arange(first_row, first_row + frame.height, dtype=np.int32)
    if frame.width and frame[:, 0].has_nulls():
        filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        frame, row_numbers = frame.filter(filled), row_numbers[filled.to_numpy()]
    return Table(frame, name, row_numbers)


def _distinct_headers(columns: Sequence[str], name: str) -> list[str]:
    headers = [column.strip().lower() for column in columns]
    plain = [header.partition("_duplicated_")[0] for header in headers]
    if repeated := [header for header in plain if header and plain.count(header) > 1]:
        raise InputError(f"{name}, header row: column {repeated[0]} appears twice")
    return headers


def _read_file(path: Path) -> tuple[pl.DataFrame, int]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        if path.suffix.lower() in (".parquet", ".pq"):
            return pl.read_parquet(path, glob=False), 1
        # All text, so that a product named 007 keeps its zeros.
        return pl.read_csv(path, infer_schema=False, glob=False), 2
    except pl.exceptions.NoDataError:
        raise InputError(f"{path}: the file is empty") from None
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"{path}: cannot be read as a table: {str(error).splitlines()[0]}") from None


def _from_frame(source: Source, role: str) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.lazy().collect()
    import narwhals

    try:
        frame = narwhals.from_native(source, eager_only=True)
    except TypeError:
        raise InputError(f"{role}: expected a path or a data frame, not {type(source).__name__}") from None
    columns = []
    for column in frame.iter_columns():
        if column.dtype.is_numeric() and not column.null_count():
            columns.append(pl.Series(str(column.name), column.to_numpy()))
        else:
            cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
            columns.append(pl.Series(str(column.name), [None if null else str(v) for v, null in cells], pl.String))
    return pl.DataFrame(columns)
