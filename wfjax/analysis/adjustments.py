"""Changes to a portfolio's exposure that need an estimate first."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict, Unpack

from wfjax.data.portfolio import Portfolio

ADJUSTING_COLUMNS = {"report_period", "service_period", "subsystem", "stratum"}


class Adjustments(TypedDict, total=False):
    """Further keywords of `wfjax.read`.

    Attributes:
        mileage_limit: The second limit of the cover: one for all, or by product. Hours or cycles do as well.
        usage: Mean miles a year. By default usage is fitted to the claims' `mileage` column.
        usage_cv: The standard deviation of usage between units, over its mean.
        usage_family: `gamma` or `lognormal`; by default the likelier one.
        reporting_lag: Periods from a claim to its report: a mean, or shares from lag 0. By default it is estimated
            where claims have a report date, and 0 turns that off.
        sales_lag: Likewise, from shipment to entry into service; estimated where claims have both dates.
        split: False to ignore `subsystem` and `stratum` columns.
    """

    mileage_limit: float | Mapping[str, float] | None
    usage: float | None
    usage_cv: float | None
    usage_family: Literal["gamma", "lognormal"] | None
    reporting_lag: float | Sequence[float] | str | None
    sales_lag: float | Sequence[float] | str | None
    split: bool


def adjust(portfolio: Portfolio, **adjustments: Unpack[Adjustments]) -> Portfolio:
    if unknown := [name for name in adjustments if name not in Adjustments.__annotations__]:
        raise TypeError(f"read() got an unexpected keyword argument {unknown[0]!r}")
    stated = any(value is not None for name, value in adjustments.items() if name != "split")
    if not stated and ADJUSTING_COLUMNS.isdisjoint(portfolio.claims.details | portfolio.sales.details):
        return portfolio
    from wfjax.analysis.exposure.recipe import adjusted

    return adjusted(portfolio, **adjustments)
