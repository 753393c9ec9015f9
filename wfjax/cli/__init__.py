"""Options in, files out. Nothing here imports JAX before a command runs, so help is quick."""

from wfjax.cli.interrupts import stopping_promptly

__all__ = ["main"]


def main() -> None:
    with stopping_promptly():
        from wfjax.cli import app

        app.main()
