"""What a sheet holds besides its values, which the libraries that load it do not tell."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from wfjax.data.reading.cells.names import MONEY
from wfjax.data.reading.sources.sheet import column_letter

NO_RESULT = "a formula with no saved result"
Place = tuple[int, int]  # a row and a column, from 0


class Area(NamedTuple):
    """Rows and columns count from 0, and the ends are not included."""

    top: int
    bottom: int
    left: int
    right: int

    def __str__(self) -> str:
        return f"{cell_name(self.top, self.left)}:{cell_name(self.bottom - 1, self.right - 1)}"


@dataclass
class Survey:
    # A loaded sheet is a rectangle up to its last row and column, however few cells are filled.
    height: int = 0
    width: int = 0
    filled: int = 0
    repeated_text: int = 0  # in bytes, of text that the file stores once for many cells
    errors: dict[Place, str] = field(default_factory=dict)  # loaded as blanks, which a chart would take for zeros
    money: dict[Place, str] = field(default_factory=dict)  # the currency signs of the first rows' numbers
    merged: list[Area] = field(default_factory=list)

    @property
    def cells(self) -> int:
        return self.height * self.width


def cell_name(row: int, column: int) -> str:
    return f"{column_letter(column)}{row + 1}"


def currency_sign(number_format: str) -> str | None:
    """Return the sign that a number format shows. One that the reader does not know in a number is given as `$`."""
    # `[$kr-414]` is a currency and `[$-414]` only a language. `_€` leaves a space as wide as that sign.
    stated = re.search(r"\[\$([^-\]]{1,9})", number_format)
    shown = re.sub(r"\[[^][]*\]|[_*].", "", number_format)
    if not (found := stated or MONEY.search(shown)):
        return None
    return next((sign for sign in "€£" if sign in found[0]), "$")
