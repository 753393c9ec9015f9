"""Work on several long columns at once. NumPy and Polars let go of the interpreter's lock."""

from collections.abc import Callable, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import polars as pl

Column = TypeVar("Column", bound=Sized)
LONG_ROWS = 200_000


def side_by_side(function: Callable[[Column], Column], columns: Sequence[Column]) -> list[Column]:
    if not columns or len(columns[0]) < LONG_ROWS:
        return list(map(function, columns))
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return list(pool.map(function, columns))
