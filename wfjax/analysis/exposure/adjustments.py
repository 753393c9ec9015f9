"""Changes to a portfolio's exposure that need an estimate first."""

from collections.abc import Mapping
from typing import Any

from wfjax.data.portfolio import Portfolio

ADJUSTING_COLUMNS = {"report_period", "service_period", "subsystem", "stratum", "unlinked"}
ADJUSTING_OPTIONS = ("mileage_limit", "usage", "usage_cv", "usage_family", "reporting_lag", "sales_lag")


def adjust(portfolio: Portfolio, arguments: Mapping[str, Any]) -> Portfolio:
    """Apply whatever the options or the columns call for. `arguments` are all those of `wfjax.read`."""
    options = {name: arguments[name] for name in ADJUSTING_OPTIONS}
    stated = any(value is not None for value in options.values())
    if not stated and ADJUSTING_COLUMNS.isdisjoint(portfolio.claims.details | portfolio.sales.details):
        return portfolio
    # The estimates import SciPy, which most readings can do without.
    from wfjax.analysis.exposure.recipe import adjusted

    return adjusted(portfolio, split=arguments["split"], **options)
