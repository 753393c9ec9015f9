"""Recognise the layout of the input and build its Portfolio."""

from dataclasses import replace

from wfjax.data.ages import portfolio_from_ages
from wfjax.data.cohorts import portfolio_from_cohorts
from wfjax.data.frames import frame_kind
from wfjax.data.options import ReadOptions
from wfjax.data.portfolio import Portfolio
from wfjax.data.tables import Source, load_table
from wfjax.errors import InputError


def read_portfolio(claims: Source, sales: Source, retired: Source, options: ReadOptions) -> Portfolio:
    table = load_table(claims, "claims")
    if table.has("age") and not table.has("sale_month"):
        if sales is not None or retired is not None:
            raise InputError(f"{table.name} is an age table, which holds its own units: give no sales or removals")
        portfolio = portfolio_from_ages(table, options)
    else:
        table.require("sale_month", "claim_month", "claims")
        if sales is None:
            raise InputError(f"{table.name} holds claims only: give the units sold too, with --sales")
        removals = None if retired is None else load_table(retired, "retired")
        portfolio = portfolio_from_cohorts(table, load_table(sales, "sales"), removals, options)
    return replace(portfolio, frame_kind=frame_kind(claims))
