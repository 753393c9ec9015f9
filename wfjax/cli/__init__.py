"""Options in, files out. Nothing here imports JAX before a command runs, so help is quick.

1. `main` starts `app`, the table of commands, under the Ctrl-C handling of `interrupts`.
2. `command` gathers the flags into groups, applies the run's settings, and turns an `InputError` into exit status 2.
   The groups are in `inputs` (with `adjustments`), `models` and `output`, and single shared flags in `options`.
3. The command's own module, such as `forecast`, calls the library.
4. `output` writes the files, and then `summaries` prints the result through `terminal`.
"""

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
