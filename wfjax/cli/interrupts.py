"""Make Ctrl-C end a command at once, without harm to the files of an earlier run."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

INTERRUPTED = 130
SECONDS_TO_TIDY_UP = 2.0


@contextlib.contextmanager
def stopping_promptly() -> Iterator[None]:
    """After Ctrl-C, end the process. Python would first wait for every thread, and XLA's work cannot be stopped."""
    pressed = threading.Event()

    def interrupt(*_: Any) -> None:
        if not pressed.is_set():
            pressed.set()
            # The exception is lost if it is raised in a callback, such as the one that JAX runs at each collection.
            threading.Timer(SECONDS_TO_TIDY_UP, _leave).start()
        raise KeyboardInterrupt

    # A job in the background is told to ignore Ctrl-C.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if pressed.is_set():
            _leave()


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put Ctrl-C off until the end of a short block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = threading.Event()
    usual = signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed.is_set():
            signal.raise_signal(signal.SIGINT)


def _leave() -> None:
    with contextlib.suppress(OSError, ValueError, RuntimeError):
        sys.stdout.flush()
        print("Interrupted.", file=sys.stderr, flush=True)
    os._exit(INTERRUPTED)
