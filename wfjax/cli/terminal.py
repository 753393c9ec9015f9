"""Results go to standard output and notes to standard error, with users' text shown as text."""

import errno
import os
import sys
from collections.abc import Iterable, Sequence
from typing import TextIO

from wfjax.wording import figure, printable

__all__ = ["figure", "print_note", "print_result", "print_table", "printable"]


def print_note(text: str) -> None:
    _send("\n".join(printable(line) for line in text.split("\n")) + "\n", sys.stderr)


def print_result(text: str = "") -> None:
    _send(_encodable(printable(text)) + "\n", sys.stdout)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is text, and the others are figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for place, title in enumerate(header):
        table.add_column(Text(title), justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_encodable(printable(cell))) for cell in row))
    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(table)
    _send(captured.get(), sys.stdout)


def _send(text: str, stream: TextIO) -> None:
    """A reader that has seen enough, as `head` does, must not end the run."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows says the second
            raise
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
