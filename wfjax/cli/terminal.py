"""Results go to standard output and notes to standard error, with users' text shown as text."""

import sys
from collections.abc import Iterable, Sequence

from wfjax.wording import figure, printable

__all__ = ["figure", "print_note", "print_result", "print_table", "printable"]


def print_note(text: str) -> None:
    print("\n".join(printable(line) for line in text.split("\n")), file=sys.stderr)


def print_result(text: str = "") -> None:
    print(_encodable(printable(text)))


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
    Console(highlight=False).print(table)


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
