"""Labels that a pivot table, or a merged cell, writes in the first row of their group only."""

import numpy as np

from wfjax.data.reading.tables import Mask, Table

FEWEST_BLANKS = 2


def with_labels_filled(table: Table, labels: list[str], dates: list[str], *, of_claims: bool) -> Table:
    """Fill down those of the `labels`, given from left to right, whose blanks lie as in a pivot table.

    The last of the `dates` tells the rows of a group apart, so it and the labels to its right are never blank there.
    """
    if not dates or not len(table):
        return table
    outer = labels[: labels.index(dates[-1])]
    if not any(map(table.has_blanks, outer)):
        return table
    listed = ~table.blank(dates[-1])
    rows = np.flatnonzero(listed)
    opens = np.arange(len(rows)) == 0  # the rows at which a label further left changes
    continues = np.zeros(len(rows), dtype=bool)  # the rows in which one was filled
    for column in outer:
        blank = table.blank(column)[rows]
        source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(rows))))
        label = table.categories(column)[1][rows]
        # Blank sale dates may be claims whose sale is not known, so they need more evidence than other labels.
        fewest_groups = 2 if of_claims and column in dates and not continues[blank].all() else 1
        if _is_outline(blank, label, opens, fewest_groups):
            origin = np.arange(len(table))
            origin[rows] = rows[source]
            table = table.with_column(table.frame[column].gather(origin))
            table.findings.notes.append(
                f"{table.name}: a blank {table.header(column)} is taken to be the one above it."
            )
            label = label[source]
            continues |= blank
        opens[1:] |= label[1:] != label[:-1]
    return table


def _is_outline(blank: Mask, label: np.ndarray, opens: Mask, fewest_groups: int) -> bool:
    """Say whether each label is written once in its outer group, and most are followed by blanks."""
    if blank.sum() < FEWEST_BLANKS or (blank & opens).any():
        return False
    written = (np.cumsum(opens) * (int(label.max()) + 1) + label)[~blank]
    followed = np.count_nonzero(~blank[:-1] & blank[1:])
    return len(np.unique(written)) == len(written) and followed >= max(fewest_groups, len(written) / 2)
