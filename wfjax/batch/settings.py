"""Where and how batched work runs."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import jax

from wfjax.batch.devices import DEVICES, PRECISIONS, find_devices
from wfjax.errors import InputError


@dataclass(frozen=True)
class Settings:
    progress: bool = False
    threads: int | None = None
    device: str = "auto"
    precision: str = "float64"
    client: Any = None  # of a Dask cluster

    @property
    def thread_count(self) -> int:
        return self.threads or core_count()


_current: ContextVar[Settings | None] = ContextVar("wfjax_settings", default=None)


def current_settings() -> Settings:
    return _current.get() or Settings()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def running(
    *,
    progress: bool | None = None,
    threads: int | None = None,
    device: str | None = None,
    precision: str | None = None,
    scheduler: Any = None,
) -> Iterator[None]:
    """Change how the calls inside the block run. A setting that is not given stays as it is.

    Args:
        progress: Show a progress bar on a terminal.
        threads: Chunks of products to run at once; by default one for each core.
        device: `auto` (whatever JAX finds), `cpu` or `gpu`. All devices of that kind are used.
        precision: `float64` (the default) or `float32`.
        scheduler: A Dask scheduler's address, or a Dask client, which is left open. Its workers then do the work.
    """
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads: {threads!r} is not a whole number, 1 or more")
    for name, value, choices in (("device", device, DEVICES), ("precision", precision, PRECISIONS)):
        if value is not None and value not in choices:
            raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")
    with ExitStack() as stack:
        changes: dict[str, Any] = {"progress": progress, "threads": threads, "device": device, "precision": precision}
        if scheduler is not None:
            from wfjax.batch.cluster import connected

            changes["client"] = stack.enter_context(connected(scheduler))
        settings = replace(current_settings(), **{name: value for name, value in changes.items() if value is not None})
        # On a cluster the devices are the workers', which look for them.
        if device is not None and settings.client is None:
            stack.enter_context(jax.default_device(find_devices(device)[0]))
        stack.callback(_current.reset, _current.set(settings))
        yield
