"""What one reading found: how it took the tables, its doubts, and the bad rows."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import polars as pl

from wfjax.data.reading.accounts import Account
from wfjax.data.reading.conditions import Condition
from wfjax.data.reading.options import ReadOptions
from wfjax.errors import InputError, warn_of_data
from wfjax.wording import counted
from wfjax.writing import write_together

ROWS_SHOWN = 5
CAUSES_SHOWN = 6
NAMES_SHOWN = 5
# Judgements: the share of a table that could change the answer much, and the share that skipping may lose.
GRAVE_SHARE = 0.02
SKIPPABLE_SHARE = 0.05


class BadRow(NamedTuple):
    table: str
    row: int
    column: str  # its letter, in a chart
    cause: str
    cells: str

    def __str__(self) -> str:
        return f"{self.table}, row {self.row}{f', column {self.column}' if self.column else ''}: {self.cause}"


class Understood(NamedTuple):
    table: str
    layout: str
    columns: dict[str, str]  # the user's header, and what it was taken for
    unread: tuple[str, ...]


@dataclass(eq=False)
class Findings:
    options: ReadOptions = field(default_factory=ReadOptions)
    # If false, the first bad row ends the reading.
    collects: bool = True
    tables: list[Understood] = field(default_factory=list)
    details: list[str] = field(default_factory=list)  # choices too plain to repeat on every run
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    grave: list[str] = field(default_factory=list)  # those of the doubts that could change the answer much
    faults: list[list[BadRow]] = field(default_factory=list)  # by cause
    files: list[Path] = field(default_factory=list)
    headers: set[str] = field(default_factory=set)
    accounts: dict[str, Account] = field(default_factory=dict)  # by table
    bad_shares: dict[str, float] = field(default_factory=dict)  # of each table's rows, or of a chart's cells
    of_sales: set[str] = field(default_factory=set)  # the tables that the others are checked against

    @cached_property
    def conditions(self) -> list[Condition]:
        where = self.options.where
        texts = where if isinstance(where, list | tuple) else [where]
        return [Condition.parse(text) for text in texts if text is not None]

    @property
    def bad_rows(self) -> list[BadRow]:
        """Those of the sales come first, since they may be the cause of others."""
        rows = {row[:4]: row for rows in self.faults for row in rows}.values()
        return sorted(rows, key=lambda row: (row.table not in self.of_sales, row))

    @property
    def loss(self) -> str | None:
        """What skipping the bad rows would lose, if that is too much to give a right answer."""
        lost = [f"{share:.0%} of {table}" for table, share in self.bad_shares.items() if share > SKIPPABLE_SHARE]
        return " and ".join(lost[:NAMES_SHOWN]) or None

    @property
    def remedy(self) -> str:
        if self.loss:
            return f"mend them, since leaving them out would lose {self.loss}"
        return "mend them, or leave them out with --skip-bad-rows FILE"

    def doubt_gravely(self, doubt: str) -> None:
        """Raise a doubt that could change the answer much. It will stand beside the headline, and be a warning."""
        self.doubts.append(doubt)
        if doubt not in self.grave:
            self.grave.append(doubt)

    def doubt_by_share(self, doubt: str, share: float) -> None:
        """Raise a doubt about this share of a table, gravely unless the share is small."""
        if share >= GRAVE_SHARE:
            self.doubt_gravely(doubt)
        else:
            self.doubts.append(doubt)

    def warn(self) -> None:
        """Issue the grave doubts as Python warnings."""
        for doubt in self.grave:
            warn_of_data(doubt)

    def remarks(self) -> tuple[str, ...]:
        """Return what every command tells the user."""
        return (*dict.fromkeys(self.notes), *(f"Doubt: {doubt}" for doubt in dict.fromkeys(self.doubts)))

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Put the bad rows before an error that ends the reading, since they may be its cause."""
        try:
            yield
        except InputError as error:
            if not self.faults:
                raise
            raise InputError(f"{self._first_faults()}\n{error}") from error

    def settle(self) -> None:
        """Refuse the bad rows, or list them in the file that the user named."""
        count = len(self.bad_rows)
        path = self.options.skip_bad_rows
        if path is not None:
            self._write(Path(path))
            if count:
                self.notes.append(f"Skipped {counted(count, 'bad row')}, listed in {path}.")
            if self.loss:
                self.doubt_gravely(f"The bad rows that are skipped make up {self.loss}. If they are real, mend them.")
        elif count:
            advice = f"\n{count:,} bad rows in all, which `wfjax check` lists: {self.remedy}"
            raise InputError(self._first_faults() + advice * (count > 1))

    def _first_faults(self) -> str:
        return "\n".join(first_rows(rows, len(rows)) for rows in self.faults[:CAUSES_SHOWN])

    def _write(self, path: Path) -> None:
        if path.exists() and any(path.samefile(file) for file in self.files):
            raise InputError(f"skip-bad-rows: {path} is one of the inputs; name a new file to list the bad rows in")
        texts = [[str(cell).encode(errors="replace").decode() or None for cell in row] for row in self.bad_rows]
        rows = pl.DataFrame(texts, dict.fromkeys(BadRow._fields, pl.String), orient="row")
        try:
            # `--skip-bad-rows sales.csv`, typed as if it were a switch, must not cost the user that file.
            if path.is_file() and path.stat().st_size and not _lists_bad_rows(path):
                raise InputError(f"skip-bad-rows: {path} exists and is no list of bad rows; name a new file")
            path.parent.mkdir(parents=True, exist_ok=True)
            write_together(path.parent, {path.name: rows})
        except OSError as error:
            raise InputError(f"skip-bad-rows: cannot write {path}: {error.strerror or error}") from None


def first_rows(rows: list[BadRow], count: int) -> str:
    more = [f"and {count - ROWS_SHOWN:,} more such rows"] * (count > ROWS_SHOWN)
    return "\n".join([*map(str, rows[:ROWS_SHOWN]), *more])


def some(names: Iterable[object], most: int = NAMES_SHOWN) -> str:
    """Return such as `'a', 'b' and 3 more`."""
    listed = [quoted(name) if isinstance(name, str) else str(name) for name in names]
    return ", ".join(listed[:most]) + f" and {len(listed) - most:,} more" * (len(listed) > most)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _lists_bad_rows(path: Path) -> bool:
    with path.open("rb") as file:
        return ",".join(BadRow._fields).encode() in file.read(100).replace(b'"', b"")
