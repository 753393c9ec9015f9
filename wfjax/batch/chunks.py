"""Run a function of one row over many rows, in chunks of bounded memory, on all cores."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, PyTree

from wfjax.batch.settings import current_settings

CHUNK_BYTES = 32 * 2**20
SMALL_CHUNK = 8

Rows = Int[np.ndarray, " row"]


def take_rows(tree: PyTree, rows: Any) -> PyTree:
    """Index the leading axis of every array in `tree`."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def map_rows(
    function: Callable[[Any, Any], PyTree],
    shared: PyTree,
    load: Callable[[Rows], PyTree],
    count: int,
    *,
    chunk: int = 256,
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
    size = _chunk_size(count, chunk, row_bytes)
    batched = batched_function(function, min(lanes, size))
    compiling, compiled = threading.Lock(), []

    def run(first: int) -> PyTree:
        # The last chunk repeats its last row, to keep the compiled shape.
        inputs = load(np.minimum(np.arange(first, first + size), count - 1))
        with jax.enable_x64():
            with compiling:
                if not compiled:
                    compiled.append(batched.lower(shared, inputs).compile())
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: count - first], compiled[0](shared, inputs))

    firsts, parts = range(0, count, size), []
    pool = ThreadPoolExecutor(min(settings.thread_count, len(firsts)))
    try:
        with _progress(label, len(firsts), settings.progress) as advance:
            for part in pool.map(run, firsts):
                parts.append(part)
                advance()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


@lru_cache(maxsize=256)
def batched_function(function: Callable[[Any, Any], PyTree], lanes: int) -> Any:
    """Return the jitted form of `function` that takes a chunk of rows."""

    def over_chunk(shared: PyTree, inputs: PyTree) -> PyTree:
        return jax.lax.map(lambda row: function(shared, row), inputs, batch_size=lanes if lanes > 1 else None)

    over_chunk.__name__ = getattr(function, "__name__", "chunk")
    return jax.jit(over_chunk)


def _chunk_size(count: int, chunk: int, row_bytes: int) -> int:
    """Use two sizes only, so that portfolios of any size share compiled programs."""
    size = min(chunk, SMALL_CHUNK) if count <= chunk // 2 else chunk
    while size > 1 and size * row_bytes > CHUNK_BYTES:
        size //= 2
    return size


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
