"""Work on several long columns at once. NumPy and Polars let go of the interpreter's lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import polars as pl

Column = TypeVar("Column")
Result = TypeVar("Result")
LONG_ROWS = 200_000


def side_by_side(function: Callable[[Column], Result], columns: Sequence[Column], rows: int) -> list[Result]:
    if rows < LONG_ROWS:
        return list(map(function, columns))
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return list(pool.map(function, columns))
