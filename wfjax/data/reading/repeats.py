"""Rows that are there twice, as when a block was pasted again or two exports overlap.

Rows add up, and honest ones can be alike. So a repeat is left out only if a claim or serial number makes it certain,
and doubted only if chance does not explain it.
"""

import numpy as np
import polars as pl

from wfjax.data.reading.cells.names import words
from wfjax.data.reading.coincidences import (
    AMOUNTS,
    WHEN,
    Hashes,
    all_twice,
    amounts_repeat,
    copied_blocks,
    hashed,
    seen_before,
)
from wfjax.data.reading.layouts.long import has_full_dates
from wfjax.data.reading.layouts.outline import column_mapping
from wfjax.data.reading.tables import Mask, Table, as_text
from wfjax.data.reading.threads import in_blocks

# A longer table is searched whole only if a sample of its cells shows something.
LONG_ROWS = 250_000
SAMPLED_ROWS = 30_000
MIXER = 2_654_435_761  # Knuth's multiplier for hashing


def without_repeats(table: Table) -> Table:
    if set(WHEN).isdisjoint(table.frame.columns) or len(table) < 2:
        return table
    _doubt_copied_sheets(table)
    sample = _sample(table)
    again = seen_before(hashed(sample.frame))
    if again.any() and ((again & _numbered(sample)).any() or _suspects(sample, sample.frame).any()):
        table = sample = _without_copies(table)
    mapping = column_mapping(table.findings.options)
    if mapping.get("claim_id") and mapping.get("claims") == [] and _identity(table) == "claim_id":
        return _with_lines_joined(table)
    if _further_lines(sample).any():
        _doubt_numbers(table)
    return table


def _without_copies(table: Table) -> Table:
    # The columns that are not read may tell the rows apart.
    frame = table.frame.with_columns(unread=table.unread_hashes())
    rows = hashed(frame)
    certain = seen_before(rows) & _numbered(table)
    if "claim_id" in frame.columns and "unit" not in frame.columns and "claim" not in words(table.header("claim_id")):
        # A return under one number may have a row for each of its units.
        certain[1:] &= rows[1:] != rows[:-1]
    if not {"work", "workorder", "wo", "job"}.isdisjoint(words(table.header("claim_id"))):
        # This may be the order under which many units were built.
        certain[:] = False
    table = table.leave_out_noting(certain, "repeats of earlier rows")
    if (suspects := _suspects(table, frame.filter(~certain))).any():
        table.findings.doubt_gravely(
            f"{table.name}: rows that repeat an earlier one are added to it: {table.rows_named(suspects)}. "
            "That is more than chance explains. If they were pasted or exported twice, take them out."
        )
    return table


def _sample(table: Table) -> Table:
    """Take all the rows of some cells, so that a row's copy comes with it and a copied block is still a block."""
    if len(table) <= LONG_ROWS:
        return table
    labels = [table.categories(column)[1] for column in ("product", *WHEN) if column in table.frame.columns]

    def chosen(rows: slice) -> Mask:
        mixed = np.ones(len(table.row_numbers[rows]), dtype=np.uint32)
        for places in labels:
            mixed = (mixed + places[rows].view(np.uint32)) * np.uint32(MIXER)
        return mixed < 2**32 * SAMPLED_ROWS // len(table)

    return table.take(in_blocks(chosen, len(table)))


def _identity(table: Table) -> str | None:
    """Return the column that gives each row its own number. A serial number is none for claims, as units fail again."""
    column = "unit" if {"claim_date", "age", "age_days"}.isdisjoint(table.frame.columns) else "claim_id"
    return column if column in table.frame.columns else None


def _numbered(table: Table) -> Mask:
    """Mark the rows that have a number, and not such as `n/a` or 0."""
    if (column := _identity(table)) is None:
        return np.zeros(len(table), dtype=bool)
    return as_text(table.frame[column]).str.contains("[1-9]").fill_null(False).to_numpy()


def _claim_keys(table: Table) -> Hashes:
    """One claim number may cover several units."""
    return hashed(table.frame[[name for name in table.frame.columns if name in ("claim_id", "unit", "product")]])


def _further_lines(table: Table) -> Mask:
    """Mark the rows with the number of an earlier one. A credit note may well bear that of its claim."""
    if _identity(table) is None or not (again := seen_before(_claim_keys(table))).any():
        return np.zeros(len(table), dtype=bool)
    for column in filter(table.has, ("claims", "units", "cost")):
        again &= ~(table.numbers(column, junk=True, whole=column != "cost") < 0)
    return again & _numbered(table)


def _doubt_numbers(table: Table) -> None:
    column = _identity(table) or ""
    header = table.header(column)
    again = _further_lines(table)
    remedy = f' If they are lines of one claim, give --column "claim_id={header}" --column "claims=".'
    table.findings.doubt_by_share(
        f"{table.name}: {header} repeats, first {table.shown(column, int(again.argmax()))}, in "
        f"{table.rows_named(again)}. All {len(table):,} rows are counted, though they have only "
        f"{len(table) - again.sum():,} numbers.{remedy * (column == 'claim_id')}",
        again.mean(),
    )


def _with_lines_joined(table: Table) -> Table:
    """Count each claim number once, at the cost of all its lines."""
    keys = _claim_keys(table)
    numbered = _numbered(table)
    if table.has("cost"):
        cost = pl.col("cost").fill_nan(None)
        total = pl.when(cost.count() > 0).then(cost.sum()).over(pl.Series(keys))
        table = table.with_column(
            table.frame.select(cost=pl.when(pl.Series(numbered)).then(total).otherwise(cost))["cost"]
        )
    return table.leave_out_noting(seen_before(keys) & numbered, "further lines of a claim")


def _suspects(table: Table, frame: pl.DataFrame) -> Mask:
    """Mark the repeats that chance does not explain. `frame` has the table's rows, perhaps with more columns."""
    counted = next((column for column in AMOUNTS[:2] if column in frame.columns), None)
    counts = np.ones(len(table)) if counted is None else np.abs(table.numbers(counted, junk=True, whole=True))
    real = counts > 0
    frame = frame.filter(real)
    rows = hashed(frame)
    again = seen_before(rows)
    suspects = np.zeros(len(table), dtype=bool)
    if not again.any():
        return suspects
    # Rows of single claims are often alike. Larger counts by month or quarter come one to a cell, as a rule.
    larger = 0 if has_full_dates(table) else int((counts[real][again] > 1).sum())
    if all_twice(rows) or amounts_repeat(frame, again, larger, counted=counts.max() > 1):
        suspects[real] = again
    else:
        suspects[real] = copied_blocks(rows)
    return suspects


def _doubt_copied_sheets(table: Table) -> None:
    """A copy of a file may be too short or too plain to show otherwise."""
    if table.sheets is None:
        return
    names, sheet = table.sheets
    sizes = np.bincount(sheet, minlength=len(names))
    if len(set(sizes)) == len(sizes) or _numbered(table).all():
        return
    rows = hashed(table.frame)
    firsts: dict[tuple[int, int], str] = {}
    for name, part in zip(names, np.split(rows, np.cumsum(sizes)[:-1]), strict=True):
        first = firsts.setdefault((len(part), int(part.sum())), name)
        if first != name and len(part):
            table.findings.doubt_gravely(f"{name} repeats {first} in every column that is read, and is added to it.")
