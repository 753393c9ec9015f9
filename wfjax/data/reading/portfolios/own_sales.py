"""Sales that are written in the same rows as the claims."""

from dataclasses import replace

import numpy as np
import polars as pl

from wfjax.data.reading.cells.names import START_DATES
from wfjax.data.reading.layouts.gathering import OWN
from wfjax.data.reading.layouts.long import first_of
from wfjax.data.reading.tables import Mask, Table, as_text
from wfjax.errors import InputError


def own_sales(claims: Table) -> tuple[Table, Table]:
    """Split a table that holds its sales too: a cohort's units in each of its rows, or a row for every unit."""
    start = first_of(claims, *START_DATES)
    units = first_of(claims, "units", "count")
    unclaimed = _undated(claims) & ~_holds(claims, "claims", "[1-9]")
    # A few blank dates are faults in a list of claims, and do not make it a list of units.
    lists_units = not claims.has("claims") and 2 * unclaimed.sum() >= len(claims) > 0
    if start is None or not (units or lists_units):
        raise InputError(f"{claims.name} holds claims only: give the units sold too, with --sales")
    columns = ["product", "family", "stratum", "warranty", "claims_from", start, units or "unit"]
    sales = replace(claims, frame=claims.frame[[column for column in columns if claims.has(column)]])
    if units:
        sales = _first_of_each(sales.renamed(units, "units"), ["product", "stratum", start])
        claims.findings.doubts.append(
            f"{claims.name}: the units sold come from its column {claims.header(units)!r}, "
            "so a sale period with no claims counts only if it has a row."
        )
    else:
        claims.findings.notes.append(f"{claims.name} is taken to list every unit sold, with or without a claim.")
        if sales.has("unit"):
            serials = serials_of(sales)
            sales = sales.take((serials.is_first_distinct() | serials.is_null()).to_numpy())
    return claims.take(~unclaimed), sales


def _undated(claims: Table) -> Mask:
    if not claims.has("claim_date"):
        return np.zeros(len(claims), dtype=bool)
    return claims.without_value("claim_date")


def _holds(table: Table, column: str, pattern: str) -> Mask:
    if not table.has(column):
        return np.zeros(len(table), dtype=bool)
    return as_text(table.frame[column]).str.contains(pattern).fill_null(False).to_numpy()


def _first_of_each(sales: Table, columns: list[str]) -> Table:
    """Keep one row of each cohort, whose units are repeated in the others or left blank."""
    frame = sales.frame.with_columns(as_text(sales.frame["units"]).str.strip_chars().replace("", None))
    key = [column for column in columns if sales.has(column)]
    units = pl.col("units")
    stated = units.drop_nulls().first().over(key)
    flags = frame.select(
        differs=(units != stated).fill_null(False),
        first=pl.struct(*key, units).is_first_distinct() & units.eq_missing(stated),
    )
    sales.reject(
        flags["differs"].to_numpy(), lambda row: f"{sales.cell('units', row)}, unlike an earlier row of these sales"
    )
    return sales.take(flags["first"].to_numpy())


def once_for_all_subsystems(sales: Table) -> Table:
    """A chart with a row for each subsystem repeats the units."""
    if "subsystem" not in sales.frame.columns:
        return sales
    sales = _first_of_each(sales, ["product", "stratum", *START_DATES, OWN])
    return replace(sales, frame=sales.frame.drop("subsystem"))


def serials_of(table: Table) -> pl.Series:
    return as_text(table.frame["unit"]).str.strip_chars().replace("", None)
