"""Options in, files out. Nothing here imports JAX before a command runs, so help is quick."""

import gc

from wfjax.cli.interrupts import stopping_promptly

__all__ = ["main"]


def main() -> None:
    # Imports and tracing make many objects that stay. The collector need not search them often, or at the exit.
    gc.set_threshold(50_000)
    try:
        with stopping_promptly():
            from wfjax.cli import app

            app.main()
    finally:
        gc.freeze()
