"""Options in, files out. Nothing here imports JAX before a command runs, so help is quick."""

from wfjax.cli.app import main

__all__ = ["main"]
