"""Which of the claims without a report date were known at an earlier period: a draw, by binomial thinning.

Today's counts of past periods have matured. A fit to them sees more than anyone could have seen at the time, and its
errors are too small. With F(l) the share of claims that is reported within l periods, a claim that is known after l
periods was known after l - 1 with the chance

    F(l - 1) / F(l)

Each period's claims are thinned by one such step at a time, back from today. A thinned Poisson count is Poisson, so if
F is right, what is left has the distribution of what was known then. The steps are the same whichever period is asked
for, so a claim that is known at one period is known at all later ones.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from wfjax.data.events import Events
from wfjax.data.portfolio import Portfolio
from wfjax.data.reporting import Reporting

# Fixed, so that every model and every run is shown the same past.
SEED = 0


def undated(claims: Events) -> Bool[np.ndarray, " row"]:
    """Mark the rows that have no report date, or one before the claim."""
    return ~(claims.details.get("report_period", np.nan) >= claims.period)


def drawn_claims(portfolio: Portfolio) -> float:
    """Count the claims of which `known_at` has to draw when they were reported."""
    if portfolio.reporting is None:
        return 0.0
    return float(portfolio.claims.count[undated(portfolio.claims)].sum())


def thinned(earlier: Portfolio, reporting: Reporting, today: int) -> Portfolio:
    """Leave out the undated claims that are drawn as reported after `earlier` ends. Counts are as of `today`."""
    claims = earlier.claims
    periods = claims.period
    longest_lag = reporting.share.shape[1] - 1
    unsettled = undated(claims) & (earlier.last_period - periods < longest_lag)
    if today <= earlier.last_period or not unsettled.any():
        return earlier

    rows = _in_fixed_order(earlier, np.flatnonzero(unsettled))
    counts = claims.count.astype(np.int64)
    for period in np.unique(periods[rows]).tolist():
        own = rows[periods[rows] == period]
        waits = np.arange(earlier.last_period - period, min(today - period, longest_lag) + 1)
        # Each period has its own stream, so that later claims do not change the draw.
        random = np.random.default_rng([SEED, abs(period)])
        shares = reporting.after(waits)
        chances = np.minimum(shares[:, :-1] / np.maximum(shares[:, 1:], 1e-300), 1)
        for chance in chances.T[::-1]:
            counts[own] = random.binomial(counts[own], chance[claims.product[own]])

    details = dict(claims.details)
    if "cost" in details:  # a row's total
        kept_share = np.divide(counts, claims.count, out=np.ones(len(counts)), where=claims.count > 0)
        details["cost"] = details["cost"] * kept_share
    emptied = (counts == 0) & (claims.count > 0)
    known = replace(claims, count=counts.astype(float), details=details)
    return replace(earlier, claims=known.take(~emptied))


def _in_fixed_order(portfolio: Portfolio, rows: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
    """Sort these rows of the claims by what they hold, so that the order of the input does not change the draw."""
    claims = portfolio.claims.take(rows)
    name_ranks = np.argsort(np.argsort(portfolio.products))
    figures = [column for _, column in sorted(claims.details.items()) if column.dtype.kind == "f"]
    return rows[np.lexsort([*figures, claims.count, claims.sale, name_ranks[claims.product]])]
