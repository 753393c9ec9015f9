"""Find the header among the titles and notes at the top of a sheet."""

import re
from itertools import zip_longest

from wfjax.data.reading.cells.dates import is_date, month_named
from wfjax.data.reading.cells.labels import is_period, part_of_year, year_of
from wfjax.data.reading.cells.names import fields_of, words
from wfjax.data.reading.sources.sheet import Sheet

SEARCHED_ROWS = 60
SEARCHED_COLUMNS = 60
# Such as `Returned 2020`, `Jan-24 Sales`, and R's `X2023.02`.
WORDED = [
    re.compile(form)
    for form in (
        r"(?P<word>[A-Za-z ]+?)[ _:]+(?:in )?(?P<period>\S*\d.*|\w{3} \d+)",
        r"(?P<period>.*\d\S*)[ _]+(?P<word>[A-Za-z ]+)",
        r"(?P<word>X)(?P<period>\d.*)",
    )
]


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
    return place, _bare_periods(head[place], mapped)


def header_key(header: str) -> str:
    return " ".join(words(header)) or header.strip()


def _bare_periods(headers: list[str], mapped: set[str]) -> list[str]:
    """Take off the word that every period has beside it, if it only says what is counted."""
    found = {}
    for place, header in enumerate(headers):
        matches = (form.fullmatch(header) for form in WORDED if len(header) < 60)
        for match in filter(None, matches):
            counted = not {"claims", "units", "count", "value"}.isdisjoint(fields_of(match["word"]))
            dated = (counted or match["word"] == "X") and is_date(match["period"])
            dated = dated or bool(counted and year_of(match["period"]))
            if dated and header_key(header) not in mapped:
                found[place] = match
    if len(found) < 2 or len({match["word"] for match in found.values()}) > 1:
        return headers
    return [found[place]["period"] if place in found else header for place, header in enumerate(headers)]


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
    """Join the two header rows of a pivot table, which names each year over its first month or quarter only."""
    headers = []
    year = ""
    previous = 0
    named = any(map(month_named, lower))
    for top, cell in zip_longest(upper, lower, fillvalue=""):
        unit, number = part_of_year(cell) or ("", 0)
        # Among months, a quarter is a subtotal.
        if unit == "month" or (unit in ("quarter", "period") and not named):
            if top.removesuffix(".0") not in ("", year):
                year = top.removesuffix(".0")
                previous = 0
            if number <= previous or not year_of(year) or (named and not year.isdigit()):
                return []
            previous = number
            headers.append(f"{year}-{number:02d}" if named else f"{year} {cell}")
        else:
            headers.append(f"{year} {cell}" if unit == "quarter" and year else cell or top)
    return headers if year else []


def _heads_periods(upper: list[str], lower: list[str]) -> bool:
    """Say whether one merged cell, such as `Returns`, stands over a row of periods."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    above = [top for top, cell in pairs if cell and is_period(cell)]
    words_or_blank = [cell for _, cell in pairs if not is_period(cell)]
    return len(above) >= 2 and set(above[1:]) <= {"", above[0]} and not _has_figures([above[0], *words_or_blank])
