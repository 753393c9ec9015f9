"""Recognise the layout of the input and build its Portfolio."""

from dataclasses import replace

from wfjax.data.frames import frame_kind
from wfjax.data.portfolio import Portfolio
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.gathering import gather
from wfjax.data.reading.portfolios.ages import portfolio_from_ages
from wfjax.data.reading.portfolios.cohorts import portfolio_from_cohorts
from wfjax.data.reading.portfolios.in_service import counts_units_in_service, portfolio_from_service
from wfjax.data.reading.portfolios.plausibility import portfolio_doubts
from wfjax.data.reading.sources import Source


def read_portfolio(claims: Source, sales: Source, retired: Source, findings: Findings) -> Portfolio:
    """Return the portfolio of the good rows. The bad ones, the notes and the doubts are left in `findings`."""
    with findings.explaining():
        tables = gather(claims, sales, retired, findings)
        if tables.by_age:
            portfolio = portfolio_from_ages(tables.claims, findings.options)
        elif tables.sales is None and tables.retired is None and counts_units_in_service(tables.claims):
            portfolio = portfolio_from_service(tables.claims)
        else:
            portfolio = portfolio_from_cohorts(tables.claims, tables.sales, tables.retired, findings)
    findings.doubts.extend(portfolio_doubts(portfolio))
    return replace(portfolio, frame_kind=frame_kind(claims), grave_doubts=tuple(findings.grave))
