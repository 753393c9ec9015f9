"""Allow for claims that are reported some periods after they happen.

With F(l) the share of claims that is reported within l periods, and T the last known period:

    expected known claims of period t = F(T - t) * units at risk * claim rate

So the lag only thins the exposure of the latest periods (`data.grids`), and the rest of their claims are incurred but
not reported. F is stated, or estimated from report dates by `delays`. It is estimated first, and the fit takes it as
known. Its sampling error widens only the unreported claims.

Source: J. D. Kalbfleisch, J. F. Lawless and J. A. Robinson (1991), "Methods for the analysis and prediction of warranty
claims", Technometrics 33, 273-285.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Int

from wfjax.analysis.exposure.delays import StatedLag, describe_lag, estimate_lags, gamma_lag, gamma_source, tail_warning
from wfjax.analysis.exposure.lag_shape import reporting_shape
from wfjax.data.events import Events
from wfjax.data.portfolio import Portfolio
from wfjax.data.reporting import Reporting
from wfjax.errors import InputError

# After a period with this many reports, later ones without any are no accident. A judgement.
TELLING_REPORTS = 10


def report_periods(claims: Events) -> Int[np.ndarray, " row"]:
    """Return when each claim became known: in its own period, unless a later report says otherwise."""
    return np.fmax(claims.details.get("report_period", claims.period), claims.period).astype(claims.sale.dtype)


def reported_only(portfolio: Portfolio) -> Portfolio:
    """Leave out the claims that were reported after the last known period."""
    claims = portfolio.claims
    if "report_period" not in claims.details:
        return portfolio
    later = report_periods(claims) > portfolio.last_period
    if not later.any():
        return portfolio
    note = f"{claims.count[later].sum():,.0f} claims reported after {portfolio.as_of} are ignored."
    return replace(portfolio, claims=claims.take(~later)).noting(note)


def with_stated_reporting(portfolio: Portfolio, stated: StatedLag, *, earlier: bool = False) -> Portfolio:
    """Give the portfolio a stated lag. Shares that its claims contradict are refused, unless it is an `earlier` one."""
    claims = portfolio.claims
    within = stated.within
    source = "as stated"
    if stated.mean:
        shape = reporting_shape(portfolio, stated.mean)
        within = gamma_lag(stated.mean, shape)
        source = gamma_source(shape)
    if len(within) == 1:
        return portfolio
    too_soon = within[np.minimum(portfolio.last_period - claims.period, len(within) - 1)] == 0
    if too_soon.any() and not earlier:
        period = portfolio.calendar.label(int(claims.period[too_soon].max()))
        raise InputError(f"reporting-lag: these shares allow no claim of {period} to be known yet, but some are")
    share = np.broadcast_to(within, (len(portfolio.products), len(within)))
    return _with_reporting(portfolio, Reporting(share, np.zeros(share.shape)), source)


def with_estimated_reporting(portfolio: Portfolio) -> Portfolio:
    """Give the portfolio the lag that its report dates show, if they show any."""
    claims = portfolio.claims
    if "report_period" not in claims.details:
        return portfolio
    dated = claims.details["report_period"] >= claims.period
    if not dated.all():
        portfolio = portfolio.noting(
            f"{claims.count[~dated].sum():,.0f} claims have no report date, or one before the claim. "
            "They count, but are left out of the reporting lag."
        )
    claims = claims.take(dated)
    reported = report_periods(claims)
    if not (reported > claims.period).any():
        return portfolio
    lag = reported - claims.period
    slack = portfolio.last_period - reported
    lags = estimate_lags(claims.product, lag, slack, claims.count, len(portfolio.products))
    source = f"estimated from {claims.count.sum():,.0f} report dates"
    portfolio = _with_reporting(portfolio, Reporting(lags.within, lags.step_variance), source)
    return portfolio.noting(
        *tail_warning(lags, "reporting lag", "--reporting-lag"), *_cut_off_warning(portfolio, claims)
    )


def _cut_off_warning(portfolio: Portfolio, claims: Events) -> list[str]:
    """An extract of claims up to one date, taken later, has reports that run on after its last claim."""
    latest = int(claims.period.max())
    reported = report_periods(claims)
    prompt = (claims.period == latest) & (reported < portfolio.last_period)
    if claims.count[prompt].sum() < TELLING_REPORTS:
        return []
    label = portfolio.calendar.label(latest)
    return [
        f"Claims stop in {label}, but reports run on. If later claims were cut from the file, give --as-of {label}."
    ]


def _with_reporting(portfolio: Portfolio, reporting: Reporting, source: str) -> Portfolio:
    weights = portfolio.claim_totals
    lag = describe_lag(reporting.share, weights, portfolio.calendar.period_name)
    latest = np.average(reporting.share[:, 0], weights=weights + 1e-9)
    return replace(portfolio, reporting=reporting).noting(
        f"The reporting lag is {lag}, {source}, so {latest:.0%} of the claims of {portfolio.as_of} are known. "
        "The fit allows for this, and claims incurred but not reported are shown apart (ibnr)."
    )
