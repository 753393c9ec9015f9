"""Rows that add up other rows of a long table, and have `Total` or nothing in place of some labels."""

import re

import numpy as np
import polars as pl
from jaxtyping import Float

from wfjax.data.reading.cells.names import PLAIN_TOTAL, TOTAL
from wfjax.data.reading.tables import Mask, Table

Counts = Float[np.ndarray, " row"]
ANY_SUM = (
    rf"(?i)^(?:{TOTAL.pattern}|\(?all\b.*|overall|combined|consolidated|company|global|world(?:wide)?|.*\bresult)$"
)
# A row equals the sum of others by chance about once in as many times as its count.
FEWEST_ODDS = 100
MOST_KINDS = 20


def without_subtotals(table: Table, labels: list[str], dates: list[str], count: str) -> Table:
    """Leave out each kind of such rows if all of them add up, and doubt it if only some do.

    Rows are of one kind if they lack the same labels.
    """
    named = {column: table.matching(column, ANY_SUM) for column in labels if column != "product"}
    lacking = {column: table.blank(column) for column in labels if table.has_blanks(column)}
    lacking |= {column: rows | lacking.get(column, False) for column, rows in named.items() if rows.any()}
    # A column that is mostly blank holds remarks, and no labels.
    remarks = [column for column, rows in lacking.items() if 3 * rows.sum() > 2 * len(table)]
    lacking = {column: rows for column, rows in lacking.items() if column not in remarks}
    if not lacking:
        return table
    counts = np.nan_to_num(table.numbers(count, junk=True, whole=True))
    marks = np.column_stack(list(lacking.values()))
    kinds = pl.DataFrame(marks).hash_rows().to_numpy()
    whole = marks.sum(axis=1) == 0
    totals = np.zeros(len(table), dtype=bool)
    for kind in pl.Series(kinds[~whole]).value_counts(sort=True)[:MOST_KINDS, 0]:
        rows = kinds == kind
        missing = [column for column, marked in lacking.items() if marked[rows.argmax()]]
        kept = [column for column in labels if column not in (*missing, *remarks)]
        sums, parts = _sums_alike(table, kept, counts, whole)
        if set(dates) <= set(missing) and (sums != counts)[rows].any():
            sums, parts = _sums_above(rows, counts, whole)
        marked = rows & (counts != 0)
        rows = marked & (parts > 0)
        equal = rows & np.isclose(sums, counts)
        said = [column for column in missing if column in named and named[column][rows].any()]
        # With a word for it, the total of a single row counts too.
        odds = np.log(np.abs(counts[equal & (parts > (not said))])).sum()
        telling = odds >= np.log(FEWEST_ODDS) or (odds > 0 and _say_total(table, said, rows))
        if telling and (equal == rows).all() and 2 * rows.sum() > marked.sum():
            totals |= rows
        elif telling and 2 * equal.sum() >= rows.sum():
            _doubt(table, (said or missing)[0], rows)
        elif _say_total(table, said, rows) and (counts >= sums)[rows].mean() >= 0.9 and counts[rows].mean() >= 2:
            _doubt(table, said[0], rows)
    return table.leave_out_noting(totals, "totals")


def _sums_alike(table: Table, labels: list[str], counts: Counts, whole: Mask) -> tuple[Counts, Counts]:
    """Return the sum and the number of the `whole` rows that have each row's labels."""
    keys = {column: table.categories(column)[1] for column in labels}
    frame = pl.DataFrame({"sum": counts * whole, "parts": whole} | keys)
    sums = frame.select(pl.col("sum", "parts").sum().over(labels or pl.lit(0)))
    return sums["sum"].to_numpy(), sums["parts"].to_numpy()


def _sums_above(rows: Mask, counts: Counts, whole: Mask) -> tuple[Counts, Counts]:
    """Likewise of the `whole` rows since the last of these `rows`."""
    block = np.cumsum(rows) - rows
    return np.bincount(block, counts * whole)[block], np.bincount(block, whole)[block]


def _say_total(table: Table, columns: list[str], rows: Mask) -> bool:
    """`Total loss` and `All-wheel drive` are labels like any other."""
    return any(table.matching(column, PLAIN_TOTAL)[rows].any() for column in columns)


def _doubt(table: Table, column: str, rows: Mask) -> None:
    first = int(rows.argmax())
    value = re.sub(r"\s+", " ", str(table.frame[column][first] or "")).strip()
    table.findings.doubt_gravely(
        f"{table.name}, {table.rows_named(rows)}: {table.cell(column, first)}, as in a total, but not all add up. "
        f'They are counted beside the other rows. If they are totals, give --where "{table.header(column)}!={value}".'
    )
