"""Words in the unread columns of a table which say that some rows are no real claims or sales."""

import re
from typing import NamedTuple

import numpy as np

from wfjax.data.reading.cells.names import CURRENCY, DATES, currency_of, says_currency, words
from wfjax.data.reading.findings import some
from wfjax.data.reading.tables import Mask, Table
from wfjax.errors import InputError


class Mark(NamedTuple):
    cell: str  # the pattern of a whole cell
    beside: str = ""  # a word of the header or of another cell, where the cell alone could mean something else


REFUSED = (
    r"(?:reject|den[iy]|declin|cancel|void|withdraw|refus|disallow|duplicat|delet)\w*"
    r"|invalid|unapproved|not (?:approved|accepted|covered|paid)|abgelehnt|storniert"
)
PLAN = Mark(
    r"(?:.*\b)?(?:budget\w*|plan(?:ned)?|(?:re)?forecast\w*|fcst|fc|bud|aop|target|estimated?|projected|outlook)\b.*",
    r"actuals?|act|ist|history|historical|scenario|version",
)
CREDITS = Mark(r"credit (?:note|memo)s?|reversals?|reversed|charge ?backs?|storno|gutschrift")
CREDIT = Mark(r"credits?|cr", r"debits?|dr|invoices?|claims?")
MEASURE = Mark(r"revenue|turnover|value|amount|costs?|price|.*[$€£].*", r"units|qty|volume|count|measure|metric")
UNCOVERED = Mark(
    r"(?:out[- ]of|outside|not (?:in|under)|non|no|post)[- ]?warranty\b.*|oow|warranty expired|customer pa(?:y|id)"
)
PACKS = re.compile(
    r"(?i)(?:[2-9]|1[\d,.]*\d|\d\d+|k|t|th|thousand|hundred) ?(?:pcs?|pce|pieces|ea|st|stk|units?)|thousands?|tsd|k"
    r"|dozens?|do?z|pairs?|pallets?|pal|cartons?|ctn|cases?|cs|box(?:es)?|bx|packs?|pk|(?:box|pack|case) of \d+"
)
MARKS = {
    "claims": (Mark(rf"(?:.*[-:/] *|claim )?(?:{REFUSED})\b.*"), UNCOVERED, PLAN, CREDITS, CREDIT, MEASURE),
    "sales": (Mark(r"cancel\w*|void\w*|deleted"), PLAN, CREDITS, CREDIT, MEASURE, Mark("returns?", "sales?|invoices?")),
    "series": (PLAN, MEASURE),
    "figures": (PLAN, MEASURE, Mark(REFUSED)),  # of a chart or a wide table
}
# A header may ask the question that its cells answer.
FLAGS = {
    rf"(?:is |claim )?(?:{REFUSED})(?: flag)?": r"y|yes|true|x|1",
    r"(?:is )?(?:out warranty|oow)(?: flag)?": r"y|yes|true|x|1",
    r"(?:is )?(?:(?:in|under) warranty|covered)(?: flag)?": r"n|no|false|0",
    r"warranty|coverage": r"n|no|false|out|expired",
    r"(?:is |claim )?(?:approved|accepted|valid)(?: flag)?": r"n|no|false|0",
}


def doubt_marks(table: Table, kind: str, unread: list[str], count: str | None, chosen: set[str]) -> None:
    """Look through the whole of the `unread` columns, but for those in which `--where` has `chosen` what to keep."""
    for column in unread:
        if kind == "claims" and table.has("cost"):
            _doubt_currencies(table, column)
        if count or kind == "figures":
            _doubt_packs(table, column)
        if column in chosen:
            continue
        rows = _marked(table, column, kind)
        if rows.any() and count:
            # Rows with a negative count are netted already.
            rows &= table.numbers(count, junk=True, whole=True) > 0
        if rows.any():
            texts, places = table.names(column)
            values = [texts[place] for place in np.unique(places[rows])]
            header = table.header(column)
            table.findings.doubt_by_share(
                f"{table.name}: {header!r} is not read, so {kind} marked {some(values)} count like the others: "
                f"{rows.sum():,} of {len(table):,} rows, from row {table.row_numbers[rows.argmax()]}. "
                f'To leave them out, give --where "{header}!={",".join(map(_listed, values[:5]))}".',
                rows.mean(),
            )


def doubt_credits(table: Table, column: str, count: str | None) -> None:
    try:
        amounts = table.numbers(column, junk=True)
    except InputError:
        # The decimal mark is not known, and the amounts are not needed.
        return
    rows = amounts < 0
    if rows.any() and count:
        rows &= table.numbers(count, junk=True, whole=True) > 0
    if 0 < 2 * rows.sum() <= len(table):
        table.findings.doubt_by_share(
            f"{table.name}, {table.rows_named(rows)}: {table.header(column)} is negative, as in a credit note, but "
            f'such rows count as claims. If it is their cost, give --column "cost={table.header(column)}".',
            rows.mean(),
        )


def _marked(table: Table, column: str, kind: str) -> Mask:
    header = " ".join(words(table.header(column)))
    rows = np.zeros(len(table), dtype=bool)
    for mark in MARKS.get(kind, ()):
        found = table.matching(column, f"(?i)^(?:{mark.cell})$")
        if not found.any():
            continue
        beside = rf"(?i)\b(?:{mark.beside})\b"
        if mark.beside and not (re.search(beside, header) or table.matching(column, beside)[~found].any()):
            continue
        if mark is not PLAN or kind in ("claims", "series") or _is_beside_others(table, found):
            rows |= found
    for question, answer in FLAGS.items():
        if re.fullmatch(question, header):
            rows |= table.matching(column, f"(?i)^(?:{answer})$")
    return rows


def _is_beside_others(table: Table, planned: Mask) -> bool:
    """Planned sales are welcome in periods that have no actual ones."""
    if figures := [column for column in table.frame.columns if column.isdigit()]:
        filled = [table.matching(column, "[1-9]") for column in figures]
        return any(rows[planned].any() and rows[~planned].any() for rows in filled)
    key = [column for column in ("product", "year", *DATES) if column in table.frame.columns]
    cells = table.frame[key].hash_rows().to_numpy() if key else np.zeros(len(table))
    return bool(np.isin(cells[planned], cells[~planned]).any())


def _doubt_packs(table: Table, column: str) -> None:
    header = table.header(column)
    if not re.fullmatch(
        r"(?:\w+ )?(?:b? ?uo ?m|u m|unit measure(?:ment)?)|(?:base|sales|qty) unit", " ".join(words(header))
    ):
        return
    texts = table.categories(column)[0]
    if packs := [text for text in texts if PACKS.fullmatch(text.strip())]:
        rows = table.among(column, [text in packs for text in texts])
        table.findings.doubt_gravely(
            f"{table.name}: {header!r} says {some(packs)} in {table.rows_named(rows)}, but the numbers are read as "
            "single units. If they are not, turn them into counts first."
        )


def _doubt_currencies(table: Table, column: str) -> None:
    header = table.header(column)
    if len(table.categories(column)[0]) > 50:
        return
    # `Cost (USD)` has been converted, whatever the claim was paid in. A bare `$` may only mean money.
    if currency_of(table.header("cost")) not in (None, "$"):
        return
    names = [name for name in dict.fromkeys(map(str.upper, table.names(column)[0])) if name]
    if len(names) > 1 and (says_currency(header) or all(re.fullmatch(CURRENCY, name.lower()) for name in names)):
        table.findings.doubt_gravely(
            f"{table.name}: {header!r} has the currencies {some(names)}, but the costs are added as they stand. "
            "Counts are not affected, but a reserve needs the costs converted, or --cost."
        )


def _listed(value: str) -> str:
    return f'\\"{value}\\"' if "," in value else value
