"""The conditions of `--where`, such as `Status!=Rejected,Void`."""

import csv
import re
from dataclasses import dataclass, field

from wfjax.data.reading.cells.names import clean
from wfjax.errors import InputError


@dataclass(eq=False)
class Condition:
    text: str
    header: str
    keeps: bool  # the rows with one of the values; otherwise it drops them
    values: list[str]
    listed: str  # the values as typed, which may be one value with a comma in it
    # What the reading has found so far.
    tables: list[str] = field(default_factory=list)
    seen: dict[str, str] = field(default_factory=dict)  # the cells as written, by their `folded` form

    @classmethod
    def parse(cls, text: object) -> "Condition":
        parts = re.fullmatch(r"([^=]*?[^=!\s])\s*(!=|==?)(.*)", text) if isinstance(text, str) else None
        if parts is None:
            raise InputError(f'where: {text!r} is not a column and its values, as in "Status!=Rejected,Void"')
        values = next(csv.reader([parts[3].strip()], skipinitialspace=True)) or [""]
        return cls(parts[0], parts[1].strip(), parts[2] != "!=", [clean(value) for value in values], parts[3])

    @property
    def unmatched(self) -> list[str]:
        """The values that no cell has had."""
        if folded(self.listed) in self.seen:
            return []
        return [value for value in self.values if folded(value) not in self.seen]


def folded(text: str) -> str:
    return clean(text).casefold()
