"""All the adjustments in their order, kept so that they can be made again for an earlier period."""

from dataclasses import dataclass, replace
from typing import Any

from wfjax.analysis.exposure import splitting
from wfjax.analysis.exposure.delays import StatedLag, stated_lag
from wfjax.analysis.exposure.fleet_usage import with_usage
from wfjax.analysis.exposure.mileage import MileageOptions
from wfjax.analysis.exposure.reporting_lag import reported_only, with_estimated_reporting, with_stated_reporting
from wfjax.analysis.exposure.sales_lag import by_service, find_sales_lag
from wfjax.analysis.exposure.thinning import thinned
from wfjax.analysis.exposure.unlinked import has_many_unlinked, with_likely_sales
from wfjax.data.portfolio import Portfolio
from wfjax.data.reporting import Reporting
from wfjax.errors import InputError


@dataclass(frozen=True, eq=False)
class Recipe:
    """The input and the options. As a portfolio's `rewind`, it keeps later data out of a backtest's estimates."""

    source: Portfolio  # split into rows, with nothing estimated
    mileage: MileageOptions
    reporting_lag: StatedLag | None
    sales_lag: StatedLag | None
    reporting: Reporting | None = None  # today's lag, which says when claims without a report date became known

    def __call__(self, period: int, planned_sales: bool) -> Portfolio:
        """Return the portfolio as it would have been read at the end of `period`."""
        known = reported_only(self.source.known_at(period, planned_sales=planned_sales))
        if self.reporting is not None:
            known = thinned(known, self.reporting, self.source.last_period)
        return self.apply(splitting.as_then_split(known), earlier=True)

    def apply(self, portfolio: Portfolio, *, earlier: bool = False) -> Portfolio:
        """Make the estimates. An `earlier` portfolio may have no mileages yet, and then has no mileage limit."""
        if self.reporting_lag is None:
            portfolio = with_estimated_reporting(portfolio)
        else:
            portfolio = with_stated_reporting(portfolio, self.reporting_lag, earlier=earlier)
        # Claims with no sale date say nothing of the sales lag or of usage, and wait until those are known.
        unlinked = portfolio.claims.take(portfolio.claims.unlinked)
        if len(unlinked):
            timing = portfolio.stated_timing or (
                "spread" if (unlinked.age == 0).any() or len(unlinked) == len(portfolio.claims) else None
            )
            portfolio = replace(
                portfolio, claims=portfolio.claims.take(~portfolio.claims.unlinked), stated_timing=timing
            )
        portfolio, sales_lag = find_sales_lag(portfolio, self.sales_lag)
        # Usage comes before the move into service, whose likely dates depend on who is still within the limit.
        if self.mileage.wanted:
            portfolio = with_usage(portfolio, self.mileage, sales_lag, required=not earlier)
        if sales_lag is not None:
            portfolio = by_service(portfolio, sales_lag)
        if len(unlinked):
            portfolio = with_likely_sales(portfolio, unlinked)
        rewind = self if earlier else replace(self, reporting=portfolio.reporting)
        return replace(splitting.with_rivals(portfolio), rewind=rewind)


def adjusted(
    portfolio: Portfolio, reporting_lag: object = None, sales_lag: object = None, split: bool = True, **mileage: Any
) -> Portfolio:
    """Check the options, split the portfolio into rows, and make the estimates."""
    lags = []
    for name, value in {"reporting-lag": reporting_lag, "sales-lag": sales_lag}.items():
        if value is not None and portfolio.by_age:
            raise InputError(f"{name}: an age table has no calendar, so it can have no lag")
        lags.append(None if value is None else stated_lag(value, name))
    options = MileageOptions(**mileage)
    source = reported_only(portfolio)
    if split:
        source = splitting.split(source)
    source = replace(source, unlinked=has_many_unlinked(source))
    return Recipe(source, options, reporting_lag=lags[0], sales_lag=lags[1]).apply(source)
