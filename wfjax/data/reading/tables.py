"""A table whose faults are reported by row, and whose rows are accounted for."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from wfjax.data.reading.accounts import BAD, LeftOut
from wfjax.data.reading.cells.names import clean, own_name
from wfjax.data.reading.cells.numerals import NO_VALUE, parse_numbers
from wfjax.data.reading.findings import ROWS_SHOWN, BadRow, Findings, first_rows, quoted, some
from wfjax.data.reading.limits import LARGEST_COUNT, MOST_BAD_ROWS
from wfjax.data.reading.sources.sheet import column_letter
from wfjax.data.reading.threads import LONG_ROWS, look_up
from wfjax.errors import InputError

Mask = Bool[np.ndarray, " row"]
Places = Int[np.ndarray, " row"]
FIRST_ROWS = 30_000
FEW_TEXTS = 1000  # Python searches so many in less time than Polars takes to compile the pattern


@dataclass(frozen=True, eq=False)
class Table:
    frame: pl.DataFrame
    name: str
    row_numbers: Places  # as the user's editor shows them
    findings: Findings
    file: str = ""
    decimal: str | None = "."  # the mark that such files usually have
    headers: dict[str, str] = field(default_factory=dict)  # as the user wrote them, by column
    rivals: dict[str, list[str]] = field(default_factory=dict)  # the headers, where several could be one column
    unread: dict[str, list[str]] = field(default_factory=dict)  # the first cells under the other headers
    heading: str = ""  # the sheet's title, and the text above the header
    footnotes: str = ""  # the rows of text below it
    labels: tuple[str, ...] = ()  # the periods that head a chart's columns
    # A chart has a row here for each of its cells, and rows may come from several sheets.
    column_places: Places | None = None
    sheets: tuple[Sequence[str], Places] | None = None
    # By sheet, a function from the numbers of rows to their cells in the columns that are not read.
    unread_cells: Mapping[str, Callable[[Places], pl.DataFrame]] = field(default_factory=dict)
    _categories: dict[str, tuple[list[str], Places]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return self.frame.height

    @cached_property
    def good(self) -> Mask:
        """The rows not rejected so far."""
        return np.ones(len(self), dtype=bool)

    def take(self, rows: Mask | Places) -> "Table":
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self,
            frame=self.frame.filter(rows) if rows.dtype == bool else self.frame[rows],
            row_numbers=self.row_numbers[rows],
            column_places=None if self.column_places is None else self.column_places[rows],
            sheets=self.sheets and (self.sheets[0], self.sheets[1][rows]),
        )

    def only(self, columns: Collection[str]) -> "Table":
        """Return the table with these columns alone."""
        kept = [name for name in self.frame.columns if name in columns]
        return replace(self, frame=self.frame if len(kept) == self.frame.width else self.frame[kept]).sharing(self)

    def with_column(self, column: pl.Series) -> "Table":
        return replace(self, frame=self.frame.with_columns(column)).sharing(self, but=column.name)

    def sharing(self, source: "Table", but: str = "") -> "Table":
        """Take over the categories that were found already, from the table with the same rows that this was made of."""
        found = source._categories  # noqa: SLF001 (another Table)
        self._categories.update({name: found[name] for name in self.frame.columns if name in found and name != but})
        return self

    def count_out(self, rows: Mask, reason: str, *, filtered: bool = False, in_part: bool = False) -> None:
        """Enter in the accounts that these rows are not used: `filtered` as the user asked, or else skipped."""
        if not rows.any():
            return
        outcome = "filtered" if filtered else "skipped"
        in_part |= self.column_places is not None
        for name, numbers in self._by_sheet(rows).items():
            self.findings.accounts[name].left_out.append(LeftOut(outcome, reason, numbers, in_part))  # type: ignore[arg-type]

    def leave_out(self, rows: Mask, reason: str, *, filtered: bool = False) -> "Table":
        self.count_out(rows, reason, filtered=filtered)
        return self.take(~rows)

    def leave_out_noting(self, rows: Mask, taken_for: str) -> "Table":
        if rows.any():
            self.findings.notes.append(
                f"{self.name}, {self.rows_named(rows)}: taken for {taken_for}, and not read as data."
            )
        return self.leave_out(rows, taken_for)

    def rows_named(self, rows: Mask, *, with_table: bool = False) -> str:
        """Return such as `rows 4, 9 to 30`, with the sheet or file if asked or if there are several."""
        named = []
        for name, numbers in list(self._by_sheet(rows).items())[: ROWS_SHOWN * rows.any()]:
            numbers = np.unique(numbers)
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1)[:ROWS_SHOWN] + 1)
            spans = [f"{run[0]} to {run[-1]}" if len(run) > 2 else some(run.tolist()) for run in runs[:ROWS_SHOWN]]
            more = f" and {len(runs[-1]):,} more" * (len(runs) > ROWS_SHOWN)
            named.append(
                f"row{'s' * (len(numbers) > 1)} {', '.join(spans)}{more}"
                + f" of {name}" * bool(self.sheets or with_table)
            )
        return "; ".join(named)

    def _by_sheet(self, rows: Mask) -> dict[str, Places]:
        numbers = self.row_numbers[rows]
        if self.sheets is None:
            return {self.name: numbers}
        sheet = self.sheets[1][rows]
        return {self.sheets[0][place]: numbers[sheet == place] for place in np.unique(sheet)}

    def unread_hashes(self) -> pl.Series:
        """Return a number for each row, which is the same where the cells that are not read are the same."""
        hashes = [pl.Series(dtype=pl.UInt64)]
        for name, numbers in self._by_sheet(np.ones(len(self), dtype=bool)).items():
            cells = [as_text(column) for column in self.unread_cells[name](numbers)]
            hashes.append(pl.DataFrame(cells).hash_rows() if cells else pl.zeros(len(numbers), pl.UInt64, eager=True))
        return pl.concat(hashes)

    def renamed(self, old: str, new: str) -> "Table":
        if not self.has(old) or old == new:
            return self
        frame = self.frame.drop(new, strict=False).rename({old: new})
        rivals = {column: headers for column, headers in self.rivals.items() if column != new}
        table = replace(self, frame=frame, headers=self.headers | {new: self.header(old)}, rivals=rivals)
        return table.sharing(self, but=new)

    def has(self, column: str) -> bool:
        if rivals := self.rivals.get(column):
            if len({header.casefold() for header in rivals}) == 1:
                raise InputError(f"{self.name}, header row: column {rivals[0]} appears twice")
            raise InputError(
                f"{self.name}, header row: {some(rivals)} could each be {own_name(column)}. "
                f'Choose one, as in --column "{own_name(column)}={rivals[0]}"'
            )
        return column in self.frame.columns

    def require(self, *columns: str) -> None:
        if missing := [own_name(column) for column in columns if not self.has(column)]:
            found = some(dict.fromkeys([*self.headers.values(), *self.unread, *self.labels]), 15)
            advice = f'. If it has another name, give --column "{missing[0]}=NAME"' * self.findings.collects
            raise InputError(f"{self.name}, header row: no column {', '.join(missing)} (found: {found}){advice}")

    def header(self, column: str) -> str:
        return self.headers.get(column, column)

    def shown(self, column: str, row: int) -> str:
        value = self.frame[column][row]
        return "blank" if value is None or not str(value).strip() else quoted(str(value))

    def cell(self, column: str, row: int) -> str:
        return f"{self.header(column)} is {self.shown(column, row)}"

    def reject(self, bad: Mask, cause: Callable[[int], str]) -> None:
        """Report the rows marked `bad`, at once or when the reading ends. `cause` explains one, given its position."""
        if not bad.any() or not len(rows := np.flatnonzero(bad & self.good)):
            return
        if not self.findings.collects or sum(map(len, self.findings.faults)) + len(rows) > MOST_BAD_ROWS:
            raise InputError(first_rows(self._bad_rows(rows[:ROWS_SHOWN], cause), len(rows)))
        self.findings.faults.append(self._bad_rows(rows, cause))
        self.count_out(bad & self.good, BAD)
        self.findings.bad_shares[self.name] = self.findings.bad_shares.get(self.name, 0) + len(rows) / len(self)
        self.good[rows] = False

    def refuse(self, row: int, cause: str) -> InputError:
        """Return the error for a fault of the whole column, which skipping this row would not mend."""
        return InputError(str(self._bad_rows(np.array([row]), lambda _: cause)[0]))

    def _bad_rows(self, rows: Places, cause: Callable[[int], str]) -> list[BadRow]:
        cells = self.frame[rows].select(column for column in self.frame.columns if column in self.headers)
        return [
            BadRow(
                self.sheets[0][self.sheets[1][row]] if self.sheets else self.name,
                int(self.row_numbers[row]),
                "" if self.column_places is None else column_letter(int(self.column_places[row])),
                cause(row),
                "; ".join(f"{self.header(column)}: {value}" for column, value in values.items() if value is not None),
            )
            for row, values in zip(rows.tolist(), cells.to_dicts() or [{}] * len(rows), strict=True)
        ]

    def categories(self, column: str) -> tuple[list[str], Places]:
        """Return the distinct texts, in no set order, and each row's place among them. Blanks are ''."""
        if column not in self._categories:
            coded = categorical(self.frame[column])
            codes = coded.to_physical()
            count = int(codes.max() or 0) + 1  # type: ignore[arg-type]
            if codes.has_nulls():
                codes = codes.fill_null(count)
                count += 1
            # A long column's first rows often have all its texts.
            firsts = codes.head(FIRST_ROWS).arg_unique()
            if len(firsts) < count and len(codes) > FIRST_ROWS:
                firsts = codes.arg_unique()
            places = np.zeros(count, dtype=np.int32)
            numbers = codes.to_numpy()
            places[numbers[firsts.to_numpy()]] = np.arange(len(firsts))
            texts = [text or "" for text in coded[firsts].to_list()]
            self._categories[column] = texts, look_up(places, numbers)
        return self._categories[column]

    def has_categories(self, column: str) -> bool:
        return column in self._categories

    def among(self, column: str, chosen: Sequence[bool] | np.ndarray) -> Mask:
        """Mark the rows whose text is a `chosen` one of the column's categories."""
        if not np.any(chosen):
            return np.zeros(len(self), dtype=bool)
        return look_up(np.asarray(chosen, dtype=bool), self.categories(column)[1])

    def matching(self, column: str, pattern: str) -> Mask:
        texts = self.categories(column)[0]
        if len(texts) <= FEW_TEXTS:
            return self.among(column, [len(text) < 200 and bool(re.search(pattern, text.strip())) for text in texts])
        return self.among(column, pl.Series(texts).str.strip_chars().str.contains(pattern).to_numpy())

    def without_value(self, column: str) -> Mask:
        """Mark the cells that are blank, or hold a word for no value such as `NULL`."""
        texts, places = self.categories(column)
        return np.array([text.strip().lower() in NO_VALUE for text in texts], dtype=bool)[places]

    def blank(self, column: str) -> Mask:
        return self.matching(column, "^$")

    def has_blanks(self, column: str) -> bool:
        return not all(map(str.strip, self.categories(column)[0]))

    def names(self, column: str) -> tuple[list[str], Places]:
        """Like `categories`, in order of appearance, and with texts that look the same made one."""
        texts, places = self.categories(column)
        cleaned = [clean(text) for text in texts]
        names = {name: place for place, name in enumerate(dict.fromkeys(cleaned))}
        if len(names) < len(texts):
            places = np.array([names[name] for name in cleaned], dtype=np.int32)[places]
        return list(names), places

    def numbers(
        self, column: str, *, blanks: bool = False, whole: bool = False, junk: bool = False
    ) -> Float[np.ndarray, " row"]:
        """Return finite numbers, and NaN for blanks where they are allowed, and for `junk` where that is."""
        values = self.frame[column]
        stated = self.findings.options.decimal
        if not values.dtype.is_numeric():
            points = not whole and (stated or self.decimal) == "."
            values = _parsed(values, pl.Float64 if points else pl.Int64)
        if values.null_count() == self.frame[column].null_count():
            numbers = _floats(values)
            blank = np.isnan(numbers)
        else:
            texts, places = self.categories(column)
            read = parse_numbers(texts, stated, self.decimal, whole=whole)
            if read.unsure.any():
                row = int(read.unsure[places].argmax())
                marks = "give --decimal . or --decimal , to say which is the decimal mark"
                raise self.refuse(row, f"{self.cell(column, row)}, which may be thousands or a fraction: {marks}")
            numbers = read.values[places]
            blank = read.blank[places]
        if (finite := np.isfinite(numbers)).all():
            return numbers
        if not junk:
            self.reject(~(finite | (blank & blanks)), lambda row: f"{self.cell(column, row)}, not a number")
        return np.where(finite, numbers, np.nan)

    def counts(
        self, column: str, *, blanks: bool = False, whole: bool = True, signed: bool = False
    ) -> Float[np.ndarray, " row"]:
        counts = self.numbers(column, blanks=blanks, whole=whole)
        header = self.header(column)
        if not signed:
            self.reject(counts < 0, lambda row: f"{header} is negative ({counts[row]:g})")
        too_large = (counts > LARGEST_COUNT) | (counts < -LARGEST_COUNT)
        self.reject(too_large, lambda row: f"{header} is too large ({counts[row]:g})")
        if whole:
            self.reject(counts > np.floor(counts), lambda row: f"{header} is not a whole number ({counts[row]})")
        return counts


def _parsed(texts: pl.Series, kind: type[pl.DataType]) -> pl.Series:
    """Return null for what is no plain number. The streaming engine uses all cores, but takes a while to start."""
    if len(texts) < LONG_ROWS:
        return texts.cast(pl.String).cast(kind, strict=False)
    numbers = pl.first().cast(pl.String).cast(kind, strict=False)
    return texts.to_frame().lazy().select(numbers).collect(engine="streaming").to_series()


def _floats(numbers: pl.Series) -> Float[np.ndarray, " row"]:
    if numbers.dtype == pl.Int64 and numbers.n_chunks() > 1:
        # Joined and converted in one copy.
        return np.concatenate([chunk.to_numpy() for chunk in numbers.get_chunks()], dtype=float)
    return numbers.cast(pl.Float64).to_numpy()


def as_text(values: pl.Series) -> pl.Series:
    """Whole numbers lose the `.0` that a frame with blanks gave them."""
    texts = values.cast(pl.String)
    return texts.str.strip_suffix(".0") if values.dtype.is_float() else texts


def categorical(values: pl.Series) -> pl.Series:
    if isinstance(values.dtype, pl.Categorical) and not values.dtype.categories.is_global():
        return values
    kind = pl.Categorical(pl.Categories.random())
    if values.dtype == pl.String:
        return values.cast(kind)
    # Only the distinct dates or numbers need to be spelled out.
    distinct = values.unique()
    return values.replace_strict(distinct, as_text(distinct).cast(kind)) if len(values) else as_text(values).cast(kind)


def stack(tables: Sequence[Table]) -> Table:
    """Put tables of one kind below one another."""
    if len(tables) == 1:
        return tables[0]
    # Costs are numbers already.
    frames = [pl.DataFrame([c if c.name == "cost" else as_text(c) for c in table.frame]) for table in tables]
    charts = all(table.column_places is not None for table in tables)
    return replace(
        tables[0],
        frame=pl.concat(frames, how="diagonal", rechunk=True),
        name=" and ".join(dict.fromkeys(table.file for table in tables)),
        row_numbers=np.concatenate([table.row_numbers for table in tables]),
        headers={column: header for table in tables[::-1] for column, header in table.headers.items()},
        rivals={column: headers for table in tables for column, headers in table.rivals.items()},
        unread_cells={name: cells for table in tables for name, cells in table.unread_cells.items()},
        labels=tuple(dict.fromkeys(label for table in tables for label in table.labels)),
        column_places=np.concatenate([table.column_places for table in tables]) if charts else None,
        sheets=([table.name for table in tables], np.repeat(np.arange(len(tables)), list(map(len, tables)))),
    )
