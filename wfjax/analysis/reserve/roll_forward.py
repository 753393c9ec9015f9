"""The roll-forward: how the reserve moved from an earlier date, as accounts disclose it.

In every row,

    opening - claims paid + new sales + change in estimate = closing

The opening reserve is the same model's, fitted to what was known then. The change in estimate is what is left over.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from wfjax.analysis.exposure.thinning import drawn_claims
from wfjax.analysis.fitted import Fit
from wfjax.analysis.fitting import fit_with
from wfjax.analysis.options import FitOptions
from wfjax.analysis.reserve.costs import ByProduct, price_index
from wfjax.analysis.reserve.liability import Basis, Liability, value_liability
from wfjax.data.events import Events
from wfjax.data.portfolio import Portfolio
from wfjax.errors import InputError


def check_since(portfolio: Portfolio, since: object) -> int:
    """Return the period that `since` names, if it is before the last known one."""
    if portfolio.by_age:
        raise InputError("since: an age table has no dates to roll forward between")
    period = portfolio.calendar.option(since, "since")
    if period >= portfolio.last_period:
        raise InputError(f"since: {since} is not before the as-of date, {portfolio.as_of}")
    first = portfolio.known_span[0]
    if (unknown := (first > portfolio.launches) & (first > period)).any():
        known_from = portfolio.calendar.label(first[unknown].max())
        raise InputError(
            f"since: the opening reserve needs the claims up to {since}, which are known from {known_from}"
        )
    return period


def units_sold(portfolio: Portfolio) -> ByProduct:
    return portfolio.sales.totals(len(portfolio.products))


def cost_per_unit(liability: Liability, basis: Basis) -> ByProduct:
    """Return the cost so far and to come for each unit sold, by row. It is 0 where none was sold."""
    portfolio = liability.fit.portfolio
    paid = liability.costs.paid(portfolio, basis.inflation)
    so_far = np.bincount(portfolio.claims.product, paid, len(portfolio.products))
    so_far = so_far + _unknown_claims(liability.fit) * liability.costs.mean
    to_come = liability.money.mean.sum(axis=1)
    sold = units_sold(portfolio)
    return (so_far + to_come) / np.where(sold > 0, sold, np.inf)


def _unknown_claims(fit: Fit) -> ByProduct:
    """Return the claims that the model expects in the past periods outside each row's window."""
    portfolio = fit.portfolio
    if portfolio.window is None:
        return np.zeros(len(portfolio.products))
    if not fit.options.entry.reads_units:
        fit = fit_with(portfolio, FitOptions(model="run-rate"))
    looking_back = replace(fit, portfolio=replace(portfolio, looks_back=True, reporting=None))
    return looking_back.moments(np.ones(1))[0].mean[:, 0]


def _paid_since(closing: Liability, earlier: Portfolio, basis: Basis) -> ByProduct:
    """Return the cost of the claims that were not known to `earlier`, and so were left to its reserve."""
    portfolio = closing.fit.portfolio

    def cost(claims: Events) -> ByProduct:
        paid = closing.costs.paid(replace(portfolio, claims=claims), basis.inflation)
        return np.bincount(claims.product, paid, len(portfolio.products))

    claims = portfolio.claims
    if drawn_claims(portfolio):
        return cost(claims) - cost(earlier.claims)
    booked = claims.period if portfolio.reporting is None else claims.details.get("report_period", claims.period)
    return cost(claims.take(booked > earlier.last_period))


def roll_forward(closing: Liability, since: int, stated: ByProduct, basis: Basis) -> pl.DataFrame:
    """Return a row for each product and a last one for the total, in whole cents so that all of them add up."""
    portfolio = closing.fit.portfolio
    earlier = portfolio.known_at(since)
    opening = np.zeros(len(portfolio.products))
    if units_sold(earlier).any():
        # Where no claim had a cost yet, only today's figure can price the opening reserve.
        uncosted = not np.isfinite(earlier.claims.details.get("cost", np.nan)).any()
        prices = (closing.costs.mean if uncosted else stated) * price_index(portfolio, since, basis.inflation)
        earlier_fit = fit_with(earlier, closing.fit.options)
        opening = value_liability(earlier_fit, prices, basis).money.mean.sum(axis=1)

    paid = _paid_since(closing, earlier, basis)
    accrual = (units_sold(portfolio) - units_sold(earlier)) * cost_per_unit(closing, basis)

    def cents(amounts: ByProduct) -> np.ndarray:
        by_product = np.round(100 * portfolio.sum_by_product(amounts))
        return np.append(by_product, by_product.sum())

    start = cents(opening)
    paid_out = cents(paid)
    added = cents(accrual)
    end = cents(closing.money.mean.sum(axis=1))
    lines = {
        "opening": start,
        "claims_paid": paid_out,
        "new_sales": added,
        "change_in_estimate": end - (start - paid_out + added),
        "closing": end,
    }
    amounts = {name: line / 100 for name, line in lines.items()}
    return pl.DataFrame({"product": [*portfolio.product_names, "total"]} | amounts)
