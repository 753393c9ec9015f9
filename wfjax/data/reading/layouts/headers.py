"""Find the header among the titles and notes at the top of a sheet."""

import re
from itertools import zip_longest

from wfjax.data.reading.cells.dates import MONTHS, is_date
from wfjax.data.reading.cells.labels import is_period
from wfjax.data.reading.cells.names import fields_of, words
from wfjax.data.reading.sources.sheet import Sheet

SEARCHED_ROWS = 60
SEARCHED_COLUMNS = 60


def find_header(sheet: Sheet, mapped: set[str]) -> tuple[int, list[str]]:
    """Return the place of the header's last row, and the headers. `mapped` are those that the user named."""
    head = sheet.head[:SEARCHED_ROWS]

    def known(row: list[str]) -> int:
        texts = {cell for cell in row[:SEARCHED_COLUMNS] if cell and not cell[0].isdigit() and not cell.endswith(":")}
        return sum(bool(fields_of(text)) or header_key(text) in mapped for text in texts)

    names = []
    width = max(map(_filled, head))
    for row in head:
        # Settings above the table, such as `Product, A, Date, 2025-03`, fill fewer cells than it does.
        names.append(known(row) if 2 * _filled(row) > width or not _has_figures(row) else 0)
        if len(names) > 3 and min(names[-3:]) == 0 and max(names) >= 2 and _filled(row) == width:
            break
    if sheet.has_header and _filled(head[0]) >= width - 1:
        place = 0
    elif max(names) >= 2:
        place = names.index(max(names))
    else:
        place = _first_full_row(head, names)
    below = head[place + 1] if place + 1 < len(head) else []
    for upper in (place - 1, place):
        if 0 <= upper < len(head) - 1 and (dated := _months_under_years(head[upper], head[upper + 1])):
            return upper + 1, dated
    if _heads_periods(head[place], below):
        merged = zip_longest(head[place], below, fillvalue="")
        return place + 1, [lower or upper for upper, lower in merged]
    return place, head[place]


def header_key(header: str) -> str:
    return " ".join(words(header)) or header.strip()


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _has_figures(row: list[str]) -> bool:
    return any(cell[:1].isdigit() or is_date(cell) for cell in row[:SEARCHED_COLUMNS] if cell)


def _first_full_row(head: list[list[str]], names: list[int]) -> int:
    """The corner of a chart may be blank, and a title or setting is followed by a gap or ends in a colon."""
    counts = [_filled(row) for row in head]
    full = [place for place, count in enumerate(counts) if count >= max(max(counts) - 1, min(max(counts), 2))]
    for place in full:
        below = head[place + 1] if place + 1 < len(head) else []
        setting = next(filter(None, head[place])).endswith(":") or (counts[place] == 2 and not any(below))
        # Of two rows of words, the upper one names groups of columns.
        group = place + 1 in full and not _has_figures(below) and names[place + 1] >= names[place]
        if not setting and not (group and not _has_figures(head[place])):
            return place
    return full[0]


def _months_under_years(upper: list[str], lower: list[str]) -> list[str]:
    """Join the two header rows of a pivot table, which names each year over its first month only."""
    headers = []
    year = ""
    previous = 0
    for top, cell in zip_longest(upper, lower, fillvalue=""):
        if month := MONTHS.get(cell.lower().rstrip("."), 0):
            if top.removesuffix(".0") not in ("", year):
                year = top.removesuffix(".0")
                previous = 0
            if month <= previous or not re.fullmatch(r"(19|20)\d\d", year):
                return []
            previous = month
        headers.append(f"{year}-{month:02d}" if month else cell or top)
    return headers if year else []


def _heads_periods(upper: list[str], lower: list[str]) -> bool:
    """Say whether one merged cell, such as `Returns`, stands over a row of periods."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    above = [top for top, cell in pairs if cell and is_period(cell)]
    words_or_blank = [cell for _, cell in pairs if not is_period(cell)]
    return len(above) >= 2 and set(above[1:]) <= {"", above[0]} and not _has_figures([above[0], *words_or_blank])
