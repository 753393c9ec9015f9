"""Excel's pivot tables, in compact, outline or tabular form, as sheets with one header and whole labels in each row.

    Count of Claim No   Column Labels
                        2023                                      Row Labels   2023-02   2023-03
    Row Labels          Feb       Mar     2023 Total      ->
    2023                11        21      32
    Jan                 11        10      21                      2023-01      11        10
    Feb                           11      11                      2023-02                11

Rows and columns keep their places, for messages. Those of subtotals are left blank.
"""

import re
from dataclasses import replace
from statistics import mode
from typing import NamedTuple

import numpy as np
import polars as pl

from wfjax.data.reading.cells.dates import is_date, month_named
from wfjax.data.reading.cells.labels import part_of_year, says_fiscal, year_of
from wfjax.data.reading.cells.names import TOTAL, clean
from wfjax.data.reading.cells.numerals import parse_numbers
from wfjax.data.reading.findings import Findings, quoted
from wfjax.data.reading.sources.sheet import HEAD_ROWS, Sheet
from wfjax.data.reading.tables import as_text
from wfjax.errors import InputError

ROW_LABELS = re.compile(r"row labels|zeilenbeschriftungen|étiquettes de lignes|etiquetas de fila", re.IGNORECASE)
COLUMN_LABELS = re.compile(
    r"column labels|spaltenbeschriftungen|étiquettes de colonnes|etiquetas de columna", re.IGNORECASE
)
SUMMARY = re.compile(r"(sum|count|distinct count|average|min|max) of (.+)", re.IGNORECASE)
# The fields that Excel makes when it groups a date.
GROUPED = re.compile(r"(?:years|quarters|months|days)(?:\d?| \((.+)\))", re.IGNORECASE)
# Excel's own labels for the rows that have no date, or one outside the groups.
NO_LABEL = re.compile(r"\((?:blank|leer|vide|en blanco)\)|[<>]\d.*", re.IGNORECASE)
GRAND_TOTAL = re.compile(r"grand total|gesamtergebnis|total g[eé]n[eé]ral", re.IGNORECASE)
SUBTOTAL = re.compile(rf"(?:.+ )?(?:total|ergebnis)|{GRAND_TOTAL.pattern}", re.IGNORECASE)
DAY = re.compile(r"(\d\d?)-([^\W\d]{3,4})")
SEARCHED_ROWS = 20
DATE_PARTS = ("year", "quarter", "month", "day")
Labels = list[str]


class Frame(NamedTuple):
    """Where the headers are."""

    top: int  # the first row of them
    header_row: int
    left: int  # the first column of labels
    values: int  # the first column of numbers


class Field(NamedTuple):
    header: str
    labels: list[str | None]
    dated: bool


def unpivot(sheet: Sheet, findings: Findings) -> tuple[Sheet, int, list[str]] | None:
    """Return the plain sheet, the place of its header and the headers, or None if this is no pivot table."""
    width = max(map(len, sheet.head))
    if (frame := _find_frame(sheet.head, width)) is None:
        return None
    first = frame.header_row + 1
    above = [row + [""] * (width - len(row)) for row in sheet.head[:first]]
    _check_summary(sheet, above[frame.top :], frame, findings)
    cells = pl.DataFrame([as_text(column) for column in sheet.body(first, list(range(width)), set())])
    if not cells.height:
        return None
    columns = [[clean(cell or "") for cell in cells[str(place)]] for place in range(frame.left, frame.values)]
    rows = [list(labels) for labels in zip(*columns, strict=True)]
    filled = cells.select(pl.any_horizontal(pl.nth(range(frame.values, width)).str.contains(r"\S"))).to_series()
    has_values = filled.fill_null(False).to_list()

    headers = above[-1][: frame.values] + _column_headers(above, frame)
    compact = len(columns) == 1 and bool(ROW_LABELS.fullmatch(headers[frame.left]))
    places = list(range(frame.left, frame.values))
    levels = _spread(columns[0], has_values) if compact else rows
    paths = _leaves(levels, has_values)
    fields = _fields(paths, ["Row Labels"] * len(levels[0]) if compact else headers[frame.left : frame.values])
    if compact:
        if sum(field.dated for field in fields) > 1 or _counts_twice(
            columns[0], paths, cells[str(frame.values)], sheet
        ):
            raise InputError(
                f"{sheet.name}: the rows of this pivot table nest fields that cannot be told apart without their "
                "indents. In Excel, choose Design, Report Layout, Show in Tabular Form"
            )
        # The periods stay where they were, and the names get a column of their own.
        fields.sort(key=lambda field: not field.dated)
        places += range(width, width + len(fields) - 1)
        fields = [fields[0]._replace(header=headers[frame.left]), *(f._replace(header="Product") for f in fields[1:])]
        headers += [""] * (len(fields) - 1)

    kept = pl.Series([path is not None for path in paths])
    cells = cells.select(pl.when(kept).then(pl.all()).name.keep())
    for order, place in enumerate(places):
        field = fields[order] if order < len(fields) else Field("", [None] * len(paths), dated=False)
        headers[place] = field.header
        cells = cells.with_columns(pl.Series(str(place), field.labels, dtype=pl.String))
    findings.details.append(f"{sheet.name}: it is read as a pivot table, without its subtotals and grand totals.")
    head = above + [[clean(cell or "") for cell in row] for row in cells.head(HEAD_ROWS - first).iter_rows()]

    def body(start: int, wanted: list[int], _: set[int]) -> pl.DataFrame:
        return cells[[str(place) for place in wanted if place < cells.width]].slice(start - first)

    return replace(sheet, head=head, body=body, is_text=False, is_pivot=True), frame.header_row, headers


def _find_frame(head: list[list[str]], width: int) -> Frame | None:
    for top, row in enumerate(head[:SEARCHED_ROWS]):
        places = [place for place, cell in enumerate(row) if cell]
        below = [*head[top + 1 : top + 2], []][0]
        if len(places) == 1 and SUMMARY.fullmatch(row[places[0]]) and "Total" in below[places[0] + 1 :]:
            # The classic form, with no field across.
            return Frame(top, top + 1, places[0], below.index("Total", places[0] + 1))
        if len(places) < 2 and not any(map(COLUMN_LABELS.fullmatch, row)):
            continue
        left = places[0]
        if COLUMN_LABELS.fullmatch(row[left]):
            left = 0
            places = [0, *places]
        summaries = [place for place in places if SUMMARY.fullmatch(row[place])]
        if summaries[:1] == [left] or any(map(COLUMN_LABELS.fullmatch, row[left:])):
            # The fields of the columns are named here, and their labels follow, down to the row that names the rows.
            near = range(top + 1, min(top + 6, len(head)))
            header_row = next((place for place in near if any(head[place][left : places[1]])), None)
            if header_row is None or any(cell[:1].isdigit() for cell in head[header_row][left : places[1]]):
                return None
            left = next(place for place, cell in enumerate(head[header_row]) if cell)
            return Frame(top, header_row, left, places[1]) if left < places[1] < width else None
        if ROW_LABELS.fullmatch(row[left]):
            return Frame(top, top, left, places[1])
        if summaries and _is_nested(head[top:], left, summaries[0]):
            return Frame(top, top, left, summaries[0])
    return None


def _is_nested(rows: list[list[str]], left: int, values: int) -> bool:
    """A table with `Sum of Qty` and every label in every row needs no help."""
    grouped = any(map(GROUPED.fullmatch, rows[0][left:values]))
    gapped = [not all(row[left:values]) for row in rows[1:] if any(row[values:])]
    return grouped or 3 * sum(gapped) > len(gapped)


def _check_summary(sheet: Sheet, headers: list[list[str]], frame: Frame, findings: Findings) -> None:
    crossed = frame.header_row > frame.top
    summaries = list(dict.fromkeys(cell for row in headers for cell in row if SUMMARY.fullmatch(cell)))
    if crossed and len(summaries) > 1:
        raise InputError(
            f"{sheet.name}: this pivot table has both {quoted(summaries[0])} and {quoted(summaries[1])} under each "
            "of its columns. Keep only the count"
        )
    for summary in summaries if crossed or len(summaries) == 1 else []:
        if re.match(r"(?i)average|min|max", summary):
            findings.doubt_gravely(f"{sheet.name}: its cells are the {quoted(summary)}, but are read as counts.")
        elif re.fullmatch(r"(?i)count of .*\b(qty|quantity|units|claims|returns)\b.*", summary):
            findings.doubt_gravely(f"{sheet.name}: {quoted(summary)} counts rows. Should it be the sum?")


def _kind(label: str) -> str:
    if year_of(label):
        return "year"
    if (part := part_of_year(label)) and part[0] in DATE_PARTS:
        return part[0]
    if (day := DAY.fullmatch(label)) and month_named(day[2]):
        return "day"
    return "date" if is_date(label) else "name"


def _spread(labels: Labels, has_values: list[bool]) -> list[Labels]:
    """Give each level of the compact form its own column. A file keeps no indents, so the labels' kinds must tell."""
    kinds = [
        "" if not label or SUBTOTAL.fullmatch(label) or NO_LABEL.fullmatch(label) else _kind(label) for label in labels
    ]
    # Words below the last numbers are a note.
    end = max((row for row, filled in enumerate(has_values) if filled), default=len(labels))
    labels = [label * (row <= end or kinds[row] != "name") for row, label in enumerate(labels)]
    kinds = [kind * bool(label) for kind, label in zip(kinds, labels, strict=True)]
    levels = list(dict.fromkeys(filter(None, kinds))) or ["name"]
    if levels[0] != "name" and "name" in levels and 4 * kinds.count("name") <= sum(map(bool, kinds)):
        # So few are no level of their own, but slips among the dates.
        levels.remove("name")
        kinds = [levels[-1] if kind == "name" else kind for kind in kinds]
    rows = []
    level = 0
    for row, (label, kind) in enumerate(zip(labels, kinds, strict=True)):
        if kind:
            level = levels.index(kind)
        elif row and NO_LABEL.fullmatch(label):
            # It stands for a missing date, and under a year there are none.
            level = next((place for place, name in enumerate(levels) if name != "name"), 0)
        rows.append([label if place == level else "" for place in range(len(levels))])
    return rows


def _leaves(rows: list[Labels], has_values: list[bool]) -> list[Labels | None]:
    """Return each row's labels at all levels, or None if it adds up others."""
    paths: list[Labels | None] = []
    path = [""] * len(rows[0])
    named = [[level for level, label in enumerate(row) if label] for row in rows]
    for place, (row, levels) in enumerate(zip(rows, named, strict=True)):
        if not levels or any(map(SUBTOTAL.fullmatch, row)):
            paths.append(None)
            continue
        path = path[: levels[0]] + row[levels[0] :]
        depth = levels[-1] + 1
        following = rows[place + 1] if place + 1 < len(rows) else []
        # The labels of a group may be repeated in each of its rows.
        same_group = all(label in ("", own) for label, own in zip(following[:depth], path, strict=False))
        is_group = same_group and any(following[depth:]) and not any(map(SUBTOTAL.fullmatch, following))
        is_empty = not has_values[place] and any(map(NO_LABEL.fullmatch, row))
        paths.append(None if is_group or is_empty else path)
    return paths


def _fields(paths: list[Labels | None], headers: Labels) -> list[Field]:
    """Return the levels, with the year, quarter, month and day of a date joined as one."""
    groups: list[list[int]] = []
    kinds = []
    for level in range(len(headers)):
        labels = [path[level] for path in paths[:HEAD_ROWS] if path and not NO_LABEL.fullmatch(path[level])]
        kinds.append(mode(map(_kind, list(filter(None, labels)) or [""])))
        order = (*DATE_PARTS, "date")
        under_year = bool(groups) and kinds[groups[-1][0]] == "year" and kinds[-1] in order
        # Only a field that Excel made is sure to be the year of a full date beside it.
        made = GROUPED.fullmatch(headers[level - 1]) or ROW_LABELS.fullmatch(headers[level - 1])
        if under_year and order.index(kinds[-1]) > order.index(kinds[-2]) and (made or kinds[-1] != "date"):
            groups[-1].append(level)
        else:
            groups.append([level])
    fields = []
    for group in groups:
        fiscal = says_fiscal(headers[group[0]])
        joined = [path and _period([path[level] for level in group], fiscal=fiscal) for path in paths]
        fields.append(Field(headers[group[-1]], [label or None for label in joined], kinds[group[-1]] != "name"))
    return fields


def _period(parts: Labels, *, fiscal: bool = False) -> str:
    """Join such as 2023, Qtr1 and Feb."""
    parts = [part for part in parts if part]
    if len(parts) < 2 or NO_LABEL.fullmatch(parts[-1]) or is_date(parts[-1]):
        return parts[-1] if parts else ""
    year = "FY" * (fiscal and parts[0].isdigit()) + parts[0]
    return f"{parts[-1]}-{year}" if DAY.fullmatch(parts[-1]) else f"{year} {parts[-1]}"


def _column_headers(above: list[Labels], frame: Frame) -> Labels:
    if frame.header_row == frame.top:
        return above[-1][frame.values :]
    headers = []
    levels = above[frame.top + 1 :]
    path = [""] * len(levels)
    for column in list(zip(*levels, strict=True))[frame.values :]:
        outer = next((level for level, label in enumerate(column) if label), len(column))
        path = path[:outer] + list(column[outer:])
        if not any(column):
            headers.append("")
        elif any(map(SUBTOTAL.fullmatch, column)):
            # Alone, `Total` heads the one column of a table with no field across.
            lone = column == ("Total",) and not any(above[-1][frame.values + 1 :])
            headers.append(above[frame.top][frame.left] if lone else next(filter(TOTAL.fullmatch, column), "Total"))
        else:
            headers.append(_period(path) if year_of(path[0]) else " ".join(filter(None, path)))
    return headers


def _counts_twice(labels: Labels, paths: list[Labels | None], first: pl.Series, sheet: Sheet) -> bool:
    """Two levels of one kind, such as months of claim under months of sale, look like one."""
    leaves = [tuple(path) for path in paths if path]
    values = parse_numbers(first.fill_null("").to_list(), None, sheet.decimal, whole=True).values
    last = max((row for row, label in enumerate(labels) if label), default=0)
    ends_in_total = GRAND_TOTAL.fullmatch(labels[last])
    added = np.nansum(values[[path is not None for path in paths]])
    # Counts of distinct things add up to a little more than their total.
    return len(set(leaves)) < len(leaves) or bool(ends_in_total and added > 1.9 * values[last] > 0)
