"""Labels that a pivot table, or a merged cell, writes in the first row of their group only."""

import numpy as np
import polars as pl

from wfjax.data.reading.tables import Mask, Table

FEWEST_BLANKS = 2


def with_labels_filled(table: Table, labels: list[str], dates: list[str], count: str, *, of_claims: bool) -> Table:
    """Fill down those of the `labels`, given from left to right, whose blanks lie as in a pivot table.

    The last label before the `count` tells the rows of a group apart, so it is never blank there.
    """
    before = table.frame.columns[: table.frame.columns.index(count)]
    *outer, innermost = [column for column in labels if column in before] or [count]
    if not any(map(table.has_blanks, outer)):
        return table
    listed = ~table.blank(innermost)
    if 2 * listed.sum() < len(table):
        # That column holds remarks.
        return with_labels_filled(table, outer, dates, count, of_claims=of_claims)
    rows = np.flatnonzero(listed)
    opens = np.arange(len(rows)) == 0  # the rows at which a label further left changes
    continues = np.zeros(len(rows), dtype=bool)  # the rows in which one was filled
    for column in outer:
        blank = table.blank(column)[rows]
        source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(rows))))
        label = table.categories(column)[1][rows]
        nested = continues[blank].all()
        fills = blank.sum() >= (1 if nested else FEWEST_BLANKS) and _is_outline(blank, label, opens)
        if fills and not nested:
            inner = table.frame[labels[labels.index(column) + 1 :]][rows]
            if of_claims and column in dates:
                # Blank sale dates may be claims whose sale is not known.
                fills = _lists_groups(blank, inner)
            elif table.header(column) in table.unread:
                # An unread column may hold a few remarks. A label is needed to tell rows apart.
                fills = inner.is_duplicated().any()
        if fills:
            origin = np.arange(len(table))
            origin[rows] = rows[source]
            table = table.with_column(table.frame[column].gather(origin))
            table.findings.notes.append(
                f"{table.name}: a blank {table.header(column)} is taken to be the one above it."
            )
            continues |= blank
        label = label[source]
        opens[1:] |= label[1:] != label[:-1]
    return table


def _is_outline(blank: Mask, label: np.ndarray, opens: Mask) -> bool:
    """Say whether each label is written once in its outer group, and most are followed by blanks."""
    if (blank & opens).any():
        return False
    written = (np.cumsum(opens) * (int(label.max()) + 1) + label)[~blank]
    return len(np.unique(written)) == len(written) and _followed(blank) >= len(written) / 2


def _lists_groups(blank: Mask, inner: pl.DataFrame) -> bool:
    """Say whether several labels are followed by blanks, and no `inner` labels come twice below one of them."""
    return _followed(blank) > 1 and not inner.with_columns(group=np.cumsum(~blank)).is_duplicated().any()


def _followed(blank: Mask) -> int:
    return int(np.count_nonzero(~blank[:-1] & blank[1:]))
