"""Signs that a valid table does not mean what it was read as."""

import re

import numpy as np

from wfjax.data.events import Events
from wfjax.data.reading.cells.names import CURRENCY, RATES, SCALE, says_currency, words
from wfjax.data.reading.columns.counts import Counts
from wfjax.data.reading.tables import Mask, Places, Table

NO_COUNTS = re.compile(rf"\b(?:{RATES}|percent(?:age)?|rates?|costs?|spend|dollars|euros)\b|%|{CURRENCY}", re.I)
MONEY_WORDS = re.compile(rf"\b(?:dollars|euros|pounds)\b|{CURRENCY}", re.IGNORECASE)
SUBTOTAL_ROWS = 5_000  # subtotals all through a table show in its first rows
FEWEST_PARTS = 4
LONG_RUN = 20
# A row equals the sum of others by chance about once in as many times as its count.
FEWEST_ODDS = 1000


def doubt_titles(table: Table, column: str) -> None:
    """Look in the title, the notes and the header for signs that the `claims` or `units` are not counts."""
    if column not in table.frame.columns:
        return
    header = table.header(column)
    title = f"{table.heading} {table.footnotes}"
    says_units = not {"units", "qty", "count", "no"}.isdisjoint(words(header))
    of_money = MONEY_WORDS.search(title)
    # Beside costs or a plain count of units, a title's money and its scale are not those of the counts.
    about_others = table.has("cost") or (of_money and says_units)
    found = SCALE.search(header) or re.search(rf"(?i)\b(?:{RATES})\b", header)
    if not found and column == "claims" and table.column_places is not None:
        found = NO_COUNTS.search(table.heading)
    if not found and not about_others:
        found = SCALE.search(title) or (re.search(rf"(?i)\b(?:{RATES})\b", title) if column == "claims" else of_money)
    if words(header) in (["sales"], ["value"]) and (currency := next(filter(says_currency, table.unread), None)):
        table.findings.doubt_gravely(
            f"{table.name}: {header!r} is read as {column}, but beside {currency!r} may be money."
        )
    if found:
        meaning = "thousands or millions" if found.re is SCALE else "rates or money"
        table.findings.doubt_gravely(
            f"{table.name}: its {'header' if found.string is header else 'title'} says {found[0]!r}, but its cells are "
            f"read as numbers of {column}. If they are {meaning}, turn them into counts first."
        )


def doubt_sums(table: Table, events: Events, year: int) -> None:
    """Look for totals that have all the labels of an ordinary row, by their arithmetic alone."""
    if not (table.has("claims") or table.has("units")) or len(events) < 3:
        return
    counts = np.where(table.good & (events.count > 0), events.count, 0)
    # Round figures add up by chance more often.
    counts /= max(np.gcd.reduce(counts[:SUBTOTAL_ROWS].astype(np.int64)), 1)
    totals = _sums(events.product, counts, FEWEST_PARTS, usual=False)
    if 2 * counts.max() == counts.sum():
        totals |= _sums(np.zeros(len(counts), dtype=int), counts, FEWEST_PARTS, usual=False)
    first = events.take(np.arange(min(len(events), SUBTOTAL_ROWS)))
    product = first.product.astype(np.int64) << 40
    cohort = product + (first.sale.astype(np.int64) << 16)
    for key, parts in ((cohort + first.age, 2), (cohort, FEWEST_PARTS), (product + first.sale // year, FEWEST_PARTS)):
        group = np.unique(key, return_inverse=True)[1]
        totals[: len(first)] |= _sums(group, counts[: len(first)], parts, usual=True)
    if totals.any():
        table.findings.doubt_gravely(
            f"{table.name}, {table.rows_named(totals)}: the count is the sum of other rows, as in a total, but is "
            "added to them. If it is a total, take it out."
        )


def _sums(group: Places, counts: Counts, fewest_parts: int, *, usual: bool) -> Mask:
    """Mark the rows that equal the rest of their group, if chance does not explain them.

    With `usual`, at least half of the groups must have such a row.
    """
    largest, total = _largest_and_total(group, counts)
    halves = 2 * largest == total
    if halves.any():
        parts = np.bincount(group, counts > 0) - 1
        halves &= parts >= fewest_parts
        share = halves.sum() / max(np.count_nonzero(parts >= fewest_parts), 1)
        # A sum of many rows is far above each of them, which is a sign in itself.
        odds = largest[halves] * parts[halves] ** 2 / FEWEST_PARTS * share / np.e
        if np.log(odds).sum() > np.log(FEWEST_ODDS) and (share >= 0.5 or not usual):
            return halves[group] & (counts == largest[group])
    return np.zeros(len(group), dtype=bool)


def _largest_and_total(group: Places, counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    maxima = sums = counts
    changes = group[1:] != group[:-1]
    # A group's rows mostly come together, and a run is reduced far sooner than its rows one by one.
    if np.count_nonzero(changes) * LONG_RUN < len(group):
        starts = np.append(0, np.flatnonzero(changes) + 1)
        group = group[starts]
        maxima = np.maximum.reduceat(counts, starts)
        sums = np.add.reduceat(counts, starts)
    largest = np.zeros(group.max() + 1)
    np.maximum.at(largest, group, maxima)
    return largest, np.bincount(group, sums)
