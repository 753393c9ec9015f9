"""Recognise the layout of the input and build its Portfolio."""

from dataclasses import replace

import polars as pl

from wfjax.data.ages import portfolio_from_ages
from wfjax.data.cohorts import portfolio_from_cohorts
from wfjax.data.frames import frame_kind
from wfjax.data.options import ReadOptions
from wfjax.data.portfolio import Portfolio
from wfjax.data.tables import Source, Table, load_table
from wfjax.errors import InputError


def read_portfolio(claims: Source, sales: Source, retired: Source, options: ReadOptions) -> Portfolio:
    table = _load(claims, "claims")
    if table.has("age") and not table.has("sale_month"):
        if sales is not None or retired is not None:
            raise InputError(f"{table.name} is an age table, which holds its own units: give no sales or removals")
        portfolio = portfolio_from_ages(table, options)
    else:
        table.require("sale_month", "claim_month", "claims")
        if sales is None:
            raise InputError(f"{table.name} holds claims only: give the units sold too, with --sales")
        removals = None if retired is None else _load(retired, "retired")
        portfolio = portfolio_from_cohorts(table, _load(sales, "sales"), removals, options)
    return replace(portfolio, frame_kind=frame_kind(claims))


def _load(source: Source, role: str) -> Table:
    table = load_table(source, role)
    events = [event for event in ("sale", "claim", "report", "service", "retire") if not table.has(f"{event}_month")]
    frame = table.frame.rename({f"{event}_date": f"{event}_month" for event in events}, strict=False)
    if table.has("claim_date") and not table.has("claims"):
        frame = frame.with_columns(claims=pl.lit(1))
    return replace(table, frame=frame)
