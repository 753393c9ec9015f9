"""Claims that have a date of their own, but none of their sale."""

from dataclasses import replace

import polars as pl

from wfjax.data.reading.cells.names import START_DATES
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError

# The columns of a table of totals that belong to its sales.
OF_SALES = ("product", "family", "stratum", "subsystem", "warranty", "claims_from", "units")


def has_totals_only(claims: Table) -> bool:
    """Say whether nothing in the table could tie a claim to a sale."""
    return claims.has("claim_date") and {*START_DATES, "unit"}.isdisjoint(claims.frame.columns)


def split_totals(totals: Table) -> tuple[Table, Table]:
    """Return the claims and the sales of a table with each period's units sold and claims made."""
    if not (totals.has("units") and totals.has("claims")):
        raise InputError(f"{totals.name} holds claims only: give the units sold too, with --sales")
    totals.findings.notes.append(
        f"{totals.name}: each row is read as the units sold in its period, and the claims made in it on any units."
    )
    sales = totals.only([*OF_SALES, "claim_date"]).renamed("claim_date", "sale_date")
    sales = sales.take(~totals.without_value("units"))
    # Rows with no count of claims are planned sales, or older than the known claims.
    claims = totals.take(~totals.without_value("claims"))
    if claims is not totals:
        claims = replace(claims, frame=claims.frame.with_columns(pl.lit(True).alias("lists_known")))
    return claims, sales
