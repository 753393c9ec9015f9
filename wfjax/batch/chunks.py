"""Run a function of one row over many rows, in chunks of bounded memory, on all cores."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, PyTree

from wfjax.batch.programs import RowFunction, compiled_program
from wfjax.batch.settings import current_settings

CHUNK_BYTES = 32 * 2**20

Rows = Int[np.ndarray, " row"]


def take_rows(tree: PyTree, rows: Any) -> PyTree:
    """Index the leading axis of every array in `tree`."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def map_rows(
    function: RowFunction,
    shared: PyTree,
    load: Callable[[Rows], PyTree],
    count: int,
    *,
    chunk: int | None = None,
    lanes: int = 8,
    label: str = "Working",
) -> PyTree:
    """Return `function(shared, row)` for rows 0 to `count - 1`, stacked as NumPy arrays.

    `function` is pure and defined at module level, so that it compiles once a shape. `shared` is a pytree that
    all rows see. `load(rows)` builds those rows' NumPy inputs, and is called a chunk at a time, so inputs never
    stand in memory all at once. `lanes` rows run side by side under `vmap`: many suit short, even loops, and 1
    suits loops of uneven length and anything that calls LAPACK, whose batched form can hang on two threads.
    """
    if count < 1:
        raise ValueError("there must be at least one row")
    settings = current_settings()
    row_bytes = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(load(np.arange(1))))
    size = max((chunk or min(16 * lanes, 256)) // lanes, 1) * lanes
    while size > 1 and size * row_bytes > CHUNK_BYTES:
        size //= 2
    lanes = min(lanes, size)
    size -= size % lanes
    # A short job is still spread over the threads, in whole blocks of lanes.
    stride = min(size, lanes * -(-count // (lanes * settings.thread_count)))

    def run(first: int) -> PyTree:
        used = min(stride, count - first)
        # The last block repeats its last row, and the blocks after it are never computed.
        rows = np.minimum(np.arange(first, first + lanes * -(-used // lanes)), count - 1)
        arguments = (shared, jax.tree.map(lambda leaf: _padded(leaf, size), load(rows)), np.int32(used))
        with jax.enable_x64():
            results = compiled_program(function, lanes, *arguments)(*arguments)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[:used], results)

    firsts, parts = range(0, count, stride), []
    pool = ThreadPoolExecutor(min(settings.thread_count, len(firsts)))
    try:
        with _progress(label, len(firsts), settings.progress) as advance:
            for part in pool.map(run, firsts):
                parts.append(part)
                advance()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    if len(rows) == size:
        return rows
    whole = np.zeros((size, *rows.shape[1:]), rows.dtype)
    whole[: len(rows)] = rows
    return whole


@contextmanager
def _progress(label: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
