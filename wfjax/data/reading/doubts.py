"""Signs that a valid table does not mean what it was read as."""

import re

import numpy as np
import polars as pl

from wfjax.data.events import Events
from wfjax.data.reading.cells.names import CURRENCY, words
from wfjax.data.reading.columns.counts import SAMPLED_ROWS
from wfjax.data.reading.tables import Table

RATES = r"per (?:1[,.]?000|100|thousand|hundred|million)|[rc]/(?:1000|100)|ppm|[icr]ptv|[icr]phv|pp100"
NO_COUNTS = re.compile(rf"\b(?:{RATES}|percent(?:age)?|rates?|costs?|spend|dollars|euros)\b|%|{CURRENCY}", re.I)
SCALE = re.compile(
    r"(?<!per )\b(?:thousands?|millions?|tsd|k ?units|k ?pcs)\b|(?<![\d,.'])'?000'?s?\b|\bx ?1,?000\b|\(k\)", re.I
)
MONEY_WORDS = re.compile(rf"\b(?:dollars|euros|pounds)\b|{CURRENCY}", re.IGNORECASE)
FEWEST_PARTS = 4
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
    counts = np.where(table.good, np.nan_to_num(events.count), 0)
    largest = np.zeros(events.product.max() + 1)
    np.maximum.at(largest, events.product, counts)
    halves = 2 * largest == np.bincount(events.product, counts)
    # Subtotals all through a table show in its first rows. One total may be anywhere.
    rows = (np.arange(len(events)) < SAMPLED_ROWS) | halves[events.product]
    rows = np.flatnonzero((rows | (2 * counts == counts.sum())) & (counts > 0))
    columns = {"product": events.product, "sale": events.sale, "age": events.age, "count": counts}
    frame = pl.DataFrame({name: values[rows] for name, values in columns.items()} | {"row": rows})
    # Round figures add up by chance more often.
    step = max(np.gcd.reduce(counts[rows].astype(np.int64)), 1)
    totals = np.zeros(len(table), dtype=bool)
    groupings = [["product", "sale", "age"], ["product"], ["product", pl.col("sale") // year], ["product", "sale"]]
    for labels in groupings:
        count = pl.col("count")
        groups = frame.group_by(labels).agg(
            largest=count.max(), total=count.sum(), parts=pl.len() - 1, row=pl.col("row").get(count.arg_max())
        )
        groups = groups.filter(pl.col("parts") >= (2 if labels is groupings[0] else FEWEST_PARTS))
        hits = groups.filter(2 * pl.col("largest") == pl.col("total"))
        # A sum of many rows is far above each of them, which is a sign in itself.
        odds = hits["largest"].to_numpy() / step * hits["parts"].to_numpy() ** 2 / FEWEST_PARTS
        if len(hits) and np.log(odds * len(hits) / len(groups) / np.e).sum() > np.log(FEWEST_ODDS):
            totals[hits["row"].to_numpy()] = 2 * len(hits) >= len(groups) or labels == ["product"]
    if 2 * counts.max() == counts.sum() and np.count_nonzero(counts > 1) > FEWEST_PARTS and counts.max() > 20 * step:
        totals[counts.argmax()] = True
    if totals.any():
        table.findings.doubt_gravely(
            f"{table.name}, {table.rows_named(totals)}: the count is the sum of other rows, as in a total, but is "
            "added to them. If it is a total, take it out."
        )
