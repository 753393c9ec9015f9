"""Where and how batched work runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Settings:
    progress: bool = False
    threads: int | None = None

    @property
    def thread_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.threads or cores or 1


_current: ContextVar[Settings | None] = ContextVar("wfjax_settings", default=None)


def current_settings() -> Settings:
    return _current.get() or Settings()


@contextmanager
def running(**changes: Any) -> Iterator[None]:
    """Change how the calls inside the block run: `progress` shows a bar, `threads` limits the cores used."""
    token = _current.set(replace(current_settings(), **changes))
    try:
        yield
    finally:
        _current.reset(token)
