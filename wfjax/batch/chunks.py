"""Run a function of one row over many rows, in chunks of bounded memory, on all cores, devices or workers."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, PyTree

from wfjax.batch.devices import Layout, find_devices, in_precision, narrowed, plan_layout, widened
from wfjax.batch.programs import RowFunction, compiled_program
from wfjax.batch.settings import Settings, current_settings
from wfjax.batch.waiting import gather

Rows = Int[np.ndarray, " row"]
# One thread prepares a chunk while the other's runs.
ACCELERATOR_THREADS = 2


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
    stand in memory all at once. On a CPU, `lanes` rows run side by side under `vmap`: many suit short, even loops,
    and 1 suits loops of uneven length and anything that calls LAPACK, whose batched form is kept to one thread.
    """
    if count < 1:
        raise ValueError("there must be at least one row")
    job, settings = Job(function, shared, load, count, chunk, lanes), current_settings()
    if settings.client is None:
        parts = _on_threads(job, settings, label)
    else:
        from wfjax.batch.cluster import on_cluster

        parts = on_cluster(job, settings, label)
    return stacked(parts)


def stacked(parts: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


@dataclass(frozen=True)
class Job:
    """The arguments of `map_rows`."""

    function: RowFunction
    shared: PyTree
    load: Callable[[Rows], PyTree]
    count: int
    chunk: int | None
    lanes: int

    @cached_property
    def row_bytes(self) -> int:
        return sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(self.load(np.arange(1))))

    def layout(self, platform: str, devices: int) -> Layout:
        return plan_layout(platform, devices, self.count, self.row_bytes, self.lanes, self.chunk)

    def run(self, first: int, used: int, layout: Layout, devices: tuple[Any, ...], precision: str) -> PyTree:
        """Compute `used` rows from `first` on, as one chunk."""
        rows = jax.tree.map(layout.spread, self.load(np.arange(first, first + used)))
        arguments = (self.shared, rows, np.int32(layout.share(used)))
        if precision == "float32":
            arguments = jax.tree.map(narrowed, arguments)
        with in_precision(precision):
            results = compiled_program(self.function, layout.lanes, devices, *arguments)(*arguments)
        results = jax.tree.map(lambda leaf: layout.gathered(leaf, used), results)
        return jax.tree.map(widened, results) if precision == "float32" else results


def _on_threads(job: Job, settings: Settings, label: str) -> list[PyTree]:
    devices = find_devices(settings.device)
    platform = devices[0].platform
    layout = job.layout(platform, len(devices))
    threads = settings.thread_count if platform == "cpu" else min(settings.thread_count, ACCELERATOR_THREADS)
    stride = layout.stride(job.count, threads)
    pool = ThreadPoolExecutor(threads)

    def start(first: int, used: int) -> Any:
        return pool.submit(job.run, first, used, layout, devices, settings.precision)

    try:
        return gather(start, job.count, stride, at_once=lambda: 2 * threads, label=label if settings.progress else None)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
