"""Signs that a valid table does not mean what it was read as."""

import re

from wfjax.data.reading.cells.names import DATES
from wfjax.data.reading.findings import some
from wfjax.data.reading.tables import Table

SAMPLED_ROWS = 50_000
NO_COUNTS = re.compile(r"\b(per (1,?000|100|thousand|hundred)|r/1000|ppm|percent(age)?|rates?|costs?)\b", re.IGNORECASE)
REFUSED = re.compile(r"rejected|denied|declined|cancell?ed|void(ed)?", re.IGNORECASE)


def doubt_repeats(table: Table) -> None:
    """Rows add up, so a block that was pasted twice would count twice."""
    frame = table.frame.head(SAMPLED_ROWS)
    count = {"claims", "units"} & set(table.frame.columns)
    identity = "claim_id" if "claim_date" in frame.columns or "age" in frame.columns else "unit"
    if identity in frame.columns and not count:
        ids = frame[identity].drop_nulls()
        if len(repeats := ids.filter(~ids.is_first_distinct())):
            table.findings.doubts.append(
                f"{table.name}: {table.header(identity)} repeats, first {repeats[0]!r}. Every row is counted."
            )
    elif count and not set(DATES).isdisjoint(frame.columns):
        repeated = ~frame.to_struct().is_first_distinct().to_numpy()
        # Rows of single claims are often alike.
        repeated &= ~frame[count.pop()].cast(str).str.contains(r"^\s*-?[01](\.0*)?\s*$").fill_null(True).to_numpy()
        if repeated.any():
            rows = some(dict.fromkeys(table.row_numbers[: len(frame)][repeated].tolist()))
            table.findings.doubts.append(f"{table.name}: rows that repeat an earlier one are added to it: {rows}.")


def doubt_meaning(claims: Table) -> None:
    """Look for signs that what is counted is not paid claims."""
    if claims.column_places is not None and (found := NO_COUNTS.search(claims.heading)):
        claims.findings.doubts.append(
            f"{claims.name}: its title says {found[0]!r}, but its cells are read as numbers of claims."
        )
    for header, cells in claims.unread.items():
        if refused := next(filter(REFUSED.fullmatch, cells), None):
            claims.findings.doubts.append(
                f"{claims.name}: {header!r} is not read, so claims marked {refused!r} count like the others."
            )
