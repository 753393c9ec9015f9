"""Load the body of a sheet, without the blank rows, totals and notes in and around it."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from wfjax.data.reading.accounts import Account
from wfjax.data.reading.cells.dates import TIME_OF_DAY
from wfjax.data.reading.cells.labels import is_period
from wfjax.data.reading.cells.names import DATES, PLAIN_TOTAL, TOTAL
from wfjax.data.reading.cells.numerals import parse_numbers
from wfjax.data.reading.conditions import Condition
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.beside import label_places
from wfjax.data.reading.layouts.filtering import filtered, place_of
from wfjax.data.reading.layouts.marks import doubt_marks
from wfjax.data.reading.layouts.outline import NUMBER, Outline
from wfjax.data.reading.layouts.pivots import with_labels_filled
from wfjax.data.reading.layouts.subtotals import ANY_SUM, without_subtotals
from wfjax.data.reading.tables import Mask, Places, Table, as_text, categorical
from wfjax.data.reading.threads import side_by_side

BEYOND = "beyond the header"
LAST_ROWS = 30
ANY_TOTAL = f"(?i)^(?:{TOTAL.pattern})$"
# The line that sqlcmd and SAP draw under a header.
RULE = r"^[-=_+| ]*$"
IN_FIGURES = re.compile(r"[0-9][-0-9/.: QW]*")


class _Margins(NamedTuple):
    rows: Mask
    notes: str = ""


def load(
    outline: Outline, columns: dict[str, int], keys: list[str], findings: Findings, *, whole_days: bool = False
) -> Table:
    """Read `columns` of a grid or a plain table, by name and place. `keys` hold a period in every row of data."""
    watched = label_places(outline, {*columns.values(), *outline.totals}, findings)
    table = load_body(outline, columns, keys, findings, whole_days=whole_days, watched=watched)
    conditions = conditions_on(outline, columns, findings)
    if not (watched or conditions):
        return table
    # Only a grid gets here. Its columns of figures are named by their places.
    figures = [column for column in columns if column.isdigit()]
    unread = [unread_name(place) for place in watched]
    labels = [column for column in table.frame.columns if column in (*unread, *keys, "product", "stratum", "subsystem")]
    if figures:
        table = with_labels_filled(table, labels, keys, figures[0], of_claims=False)
    for condition, column in conditions:
        if column == "product":
            # A chart may name a product in its first row only.
            table = table.with_column(as_text(table.frame[column]).str.strip_chars().replace("", None).forward_fill())
        table = filtered(table, column, condition)
    if figures and any(table.matching(column, ANY_SUM).any() for column in unread):
        sums = np.nansum([table.numbers(column, junk=True, whole=True) for column in figures], axis=0)
        table = without_subtotals(table.with_column(pl.Series(" sum", sums)), labels, keys, " sum")
    doubt_marks(table, "figures", unread, None, {column for condition, column in conditions if condition.keeps})
    return table.only(columns)


def conditions_on(outline: Outline, columns: dict[str, int], findings: Findings) -> list[tuple[Condition, str]]:
    """Return the conditions of `--where` that apply to a sheet, each with its column as `load_body` names it."""
    names = {place: name for name, place in columns.items()}
    places = {condition: place_of(condition, outline) for condition in findings.conditions}
    return [
        (condition, names.get(place, unread_name(place))) for condition, place in places.items() if place is not None
    ]


def unread_name(place: int) -> str:
    return f" {place}"


def load_body(
    outline: Outline,
    columns: dict[str, int],
    keys: list[str],
    findings: Findings,
    *,
    whole_days: bool = False,
    watched: Collection[int] = (),
) -> Table:
    """Load all the rows of data. The `watched` columns, and those of `--where`, come too, by their `unread_name`."""
    sheet = outline.sheet
    first = outline.header_row + 1
    taken = set(columns.values())
    asked = {place for condition in findings.conditions if (place := place_of(condition, outline)) is not None}
    beside = {unread_name(place): place for place in sorted({*watched, *asked} - taken)}
    leftmost = next((place for place in range(len(outline.headers)) if outline.headers[place]), 0)
    extras = {"leftmost": leftmost} | ({BEYOND: len(outline.headers)} if sheet.is_text else {})
    places = columns | {f" {name}": place for name, place in extras.items() if place not in taken} | beside
    # Millions of rows hold few distinct dates and names, and only those need to be understood.
    coded = [name for name in columns if name in (*DATES, "product") and findings.collects] + list(beside)
    timed = [name for name in columns if name in DATES and any(":" in cell for cell in outline.sample(columns[name]))]
    body = sheet.body(first, sorted(set(places.values())), {places[name] for name in coded if name not in timed})
    frame = pl.DataFrame({name: body[str(place)] for name, place in sorted(places.items(), key=lambda item: item[1])})
    if whole_days and timed:
        frame = frame.with_columns(_days(frame[name]) for name in timed)
    frame = frame.with_columns(side_by_side(categorical, [frame[name] for name in coded], frame.height))
    unread = {place: header for place, header in enumerate(outline.headers) if header and place not in taken}
    table = Table(
        frame,
        sheet.name,
        np.arange(sheet.first_row + first, sheet.first_row + first + frame.height, dtype=np.int32),
        findings,
        sheet.file,
        sheet.decimal,
        headers={name: outline.headers[place] or name for name, place in (columns | beside).items()},
        rivals={
            name: [outline.headers[place] for place in found]
            for name, found in outline.candidates.items()
            if len(found) > 1 and columns.get(name) == found[0] and findings.collects
        },
        unread={header: outline.sample(place) for place, header in unread.items()},
        heading=outline.heading,
        unread_cells={sheet.name: partial(_unread_cells, outline, list(unread))},
    )
    findings.accounts[sheet.name] = Account(sheet.name, len(table))
    if any(map(any, sheet.head[: outline.header_row])):
        findings.details.append(f"{sheet.name}: the header is in row {sheet.first_row + outline.header_row}.")
    side_by_side(table.categories, coded, len(table))
    margins = _margins(
        table.only(places.keys() - beside), keys, "totals and blank rows" if sheet.is_pivot else "blank rows"
    )
    if (beyond := f" {BEYOND}") in frame.columns and frame[beyond].count():
        # Such as 1,200 without its quotation marks. Words beside the table are only a note.
        spilled = frame[beyond].str.contains(r"^\s*[\d.]+\s*$").fill_null(False).to_numpy() & ~margins.rows
        table.reject(spilled, lambda _: "it has more cells than the header; a separator within a cell needs quotes")
    rows = table.good & ~margins.rows
    return replace(table, footnotes=margins.notes).sharing(table).only([*columns, *beside]).take(rows)


def _unread_cells(outline: Outline, places: list[int], row_numbers: Places) -> pl.DataFrame:
    """Load the columns that are not read. Only a table with suspect rows is worth it."""
    if not places:
        return pl.DataFrame()
    first = outline.header_row + 1
    return outline.sheet.body(first, places, set())[row_numbers - outline.sheet.first_row - first]


def _days(dates: pl.Series) -> pl.Series:
    """Times of day would make nearly every row's date distinct."""
    return dates.dt.date() if dates.dtype == pl.Datetime else dates.cast(pl.String).str.replace(TIME_OF_DAY, "")


def _is_all_data(table: Table, keys: list[str]) -> bool:
    """Say whether every row is dated in figures alone, and the last is no note, so that there are no margins."""
    if not len(table) or all("age" in key for key in keys):
        return False
    for key in keys:
        texts = table.categories(key)[0]
        if table.header(key) in map(str.strip, texts) or not all(map(IN_FIGURES.fullmatch, texts)):
            return False
    last = [str(cell).strip() for cell in table.frame.row(-1) if cell is not None]
    return not _is_note([cell for cell in last if cell])


def _margins(table: Table, keys: list[str], blank_reason: str) -> _Margins:
    suspect = np.zeros(len(table), dtype=bool)
    if _is_all_data(table, keys):
        return _Margins(suspect)
    suspect[:1] = suspect[-LAST_ROWS:] = True
    for key in keys:
        distinct, places = table.categories(key)
        odd = pl.Series(distinct, dtype=pl.String).str.contains(rf"^\D*$|^\s*#|{ANY_TOTAL}").to_numpy()
        if odd.any():
            suspect |= odd[places]
    if not keys and table.frame.width:
        first = table.frame.to_series()
        suspect |= (as_text(first).str.contains(rf"^\s*$|{PLAIN_TOTAL}").fill_null(True)).to_numpy()
    rows = np.flatnonzero(suspect)
    if not len(rows):
        return _Margins(suspect)
    names = table.frame.columns
    texts = pl.concat(table.frame[rows].cast(pl.String).get_columns()).str.strip_chars().fill_null("")

    def matches(pattern: str, columns: list[str]) -> Mask:
        found = texts.str.contains(pattern).to_numpy().reshape(len(names), len(rows))
        return found[np.isin(names, columns)].sum(axis=0) > 0

    def cells(place: int) -> list[str]:
        return texts.gather_every(len(rows), place).to_list()

    blank = ~matches(".", names)
    dated = matches("[0-9]", keys)
    if len(filled := np.flatnonzero(~blank)):
        # The last row may add up the ages too.
        dated[filled[-1]] = matches("[0-9]", [key for key in keys if "age" not in key])[filled[-1]]
    total = matches(ANY_TOTAL, keys) | (matches(PLAIN_TOTAL, names[:3]) & ~dated)
    if table.findings.collects and len(filled) and not (dated | total)[last := filled[-1]]:
        above = np.arange(len(table)) < rows[last]
        above[rows[total | blank]] = False
        total[last] = _adds_up(table, int(rows[last]), above, keys)
    note = matches("^#", names[:1]) & ~matches("[0-9]", names[1:]) & bool(keys)
    # A row of units of measure, below the header.
    named = "product" in names and cells(0)[names.index("product")][:1] not in ("", "(", "[")
    note[0] |= bool(keys) and not named and not re.search(r"\d", "".join(cells(0)))
    ruled = texts.str.contains(RULE).to_numpy().reshape(len(names), len(rows)).all(axis=0)
    note |= ruled & matches("[-=_]{3}", names)
    # Files that were joined end to end repeat their header. With no product column, it may start another product.
    if "product" in names and keys:
        note |= np.all([matches(f"^{pl.escape_regex(table.header(n))}$", [n]) for n in ("product", *keys)], axis=0)
    for place in range(len(rows) - 1, max(len(rows) - LAST_ROWS, 0) - 1, -1):
        if not (blank[place] or total[place] or note[place]):
            if not _is_note([cell for cell in cells(place) if cell]) or not (keys or blank[place - 1]):
                break
            note[place] = True
    note &= ~total & ~blank
    suspects = table.take(rows)
    suspects.count_out(blank, blank_reason)
    suspects.leave_out_noting(total, "totals")
    suspects.leave_out_noting(note, "notes")
    suspect[rows] = blank | total | note
    return _Margins(suspect, " ".join(cell for place in np.flatnonzero(note)[:LAST_ROWS] for cell in cells(place)))


def _adds_up(table: Table, row: int, above: Mask, keys: list[str]) -> bool:
    """Say whether a row with no period and no name holds the sums of the rows `above`."""
    cells = {name: cell for name, cell in table.frame.row(row, named=True).items() if str(cell or "").strip()}
    labels = [str(cells.pop(name)).strip().lower() for name in ("product", " leftmost", *keys) if name in cells]
    if set(labels) - {"all"} or len(cells) < (1 if keys else 3) or above.sum() < 2:
        return False
    if not all(NUMBER.fullmatch(str(cell).strip()) for cell in cells.values()):
        return False
    for name in cells:
        texts, places = table.categories(name)
        numbers = parse_numbers(texts, table.findings.options.decimal, table.decimal, whole=name != "cost").values
        if not np.isclose(np.nansum(numbers[places[above]]), numbers[places[row]], rtol=1e-9):
            return False
    return True


def _is_note(cells: list[str]) -> bool:
    return cells[0].endswith(":") or not any(NUMBER.fullmatch(cell) or is_period(cell) for cell in cells)
