"""What became of each row of a table: it is used, filtered as the user asked, or skipped as no data."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Int

BAD = "bad rows"
Outcome = Literal["used", "filtered", "skipped"]


class LeftOut(NamedTuple):
    outcome: Outcome
    reason: str
    row_numbers: Int[np.ndarray, " row"]  # as the user's editor shows them
    in_part: bool  # a cell of each is left out, as in a chart, and the rest of the row is used


class Entry(NamedTuple):
    table: str
    outcome: Outcome
    reason: str | None
    rows: int
    cells: int  # of rows that are otherwise used
    first_row: int | None


@dataclass(frozen=True)
class Account:
    table: str
    rows: int  # below the header
    left_out: list[LeftOut] = field(default_factory=list)

    def entries(self) -> list[Entry]:
        """Return the rows used, and those left out for each reason. A row counts under its first reason only."""
        entries: dict[tuple[Outcome, str], Entry] = {}
        gone = np.zeros(0, dtype=np.int32)
        for outcome, reason, numbers, in_part in sorted(self.left_out, key=lambda left_out: left_out.in_part):
            numbers = numbers[~np.isin(numbers, gone)]
            if not len(numbers):
                continue
            entry = entries.get((outcome, reason), Entry(self.table, outcome, reason, 0, 0, int(numbers.min())))
            if in_part:
                entry = entry._replace(cells=entry.cells + len(numbers))
            else:
                entry = entry._replace(rows=entry.rows + len(numbers))
                gone = np.concatenate([gone, numbers])
            entries[outcome, reason] = entry
        used = Entry(self.table, "used", None, self.rows - len(gone), 0, None)
        return [used, *sorted(entries.values(), key=lambda entry: entry.outcome)]
