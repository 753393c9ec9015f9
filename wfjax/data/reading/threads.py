"""Work on several long columns at once. NumPy and Polars let go of the interpreter's lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import polars as pl

Column = TypeVar("Column")
Result = TypeVar("Result")
LONG_ROWS = 200_000
BLOCK_ROWS = 2**17


def side_by_side(function: Callable[[Column], Result], columns: Sequence[Column], rows: int) -> list[Result]:
    if rows < LONG_ROWS:
        return list(map(function, columns))
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return list(pool.map(function, columns))


def blocks(rows: int) -> list[slice]:
    """Cut a long column into slices whose temporaries fit in a core's cache."""
    return [slice(start, start + BLOCK_ROWS) for start in range(0, rows, BLOCK_ROWS)]


def in_blocks(function: Callable[[slice], np.ndarray], rows: int) -> np.ndarray:
    """Compute a long column from slices of rows, on all cores."""
    if rows < LONG_ROWS:
        return function(slice(None))
    column = np.empty(rows, function(slice(0)).dtype)

    def fill(block: slice) -> None:
        column[block] = function(block)

    side_by_side(fill, blocks(rows), rows)
    return column


def look_up(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return in_blocks(lambda rows: values.take(places[rows]), len(places))
