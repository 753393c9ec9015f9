"""Keep a few chunks under way at a time, show the progress, and stay open to Ctrl-C."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

# Ctrl-C does not end a wait that has no time limit on Windows, nor anywhere once Polars has been imported.
WAKE_SECONDS = 0.1


def gather(
    start: Callable[[int, int], Future], count: int, stride: int, *, at_once: Callable[[], int], label: str | None
) -> list[Any]:
    """Return the results of `start(first, used)` for all chunks in order. A `label` shows a progress bar."""
    results: dict[int, Any] = {}
    pending: dict[Future, int] = {}
    first = 0
    try:
        with _progress(label, -(-count // stride)) as advance:
            while first < count or pending:
                room = at_once()
                while first < count and len(pending) < room:
                    pending[start(first, min(stride, count - first))] = first
                    first += stride
                for future in wait(pending, WAKE_SECONDS, FIRST_COMPLETED).done:
                    results[pending.pop(future)] = future.result()
                    advance()
    finally:
        for future in pending:
            future.cancel()
    return [results[first] for first in sorted(results)]


@contextmanager
def _progress(label: str | None, total: int) -> Iterator[Callable[[], None]]:
    if label is None:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
