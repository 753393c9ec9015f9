"""The cost still to come on units already sold, as a compound sum (the collective risk model), with its intervals.

Coming period t has N[t] claims, paid in its middle, y[t] years from now. A claim's cost has mean m and variance s^2,
and the estimate of m has variance u. Costs are independent of each other given their mean, and of N. Then

    present value of 1   v[t] = ((100 + inflation) / (100 + discount))^y[t]
    discounted claims    W = sum v[t] N[t]
    mean of the cost     m E[W]
    its variance         (m^2 + u) Var[W] + u E[W]^2 + s^2 sum v[t]^2 E[N[t]]

The variance follows from the law of total variance. A single period's moments are the same, with one term in each sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from wfjax.analysis.fitted import Fit
from wfjax.analysis.forecast.moments import Moments
from wfjax.analysis.forecast.unreported import with_unreported
from wfjax.analysis.intervals import Band, moment_band
from wfjax.analysis.mixture import Jump
from wfjax.analysis.reserve.costs import ByProduct, Costs, claim_costs
from wfjax.arguments import LONGEST_HORIZON
from wfjax.data.portfolio import Portfolio
from wfjax.errors import InputError


class Basis(NamedTuple):
    """Rates in percent per year."""

    inflation: float = 0.0
    discount: float = 0.0


@dataclass(frozen=True)
class Liability:
    """By row of the portfolio, and by period to the end of cover. Unreported claims fall in the first period."""

    fit: Fit
    costs: Costs
    claims: Moments  # without the unreported ones
    unreported: ByProduct
    money: Moments
    squares: Float[np.ndarray, "product horizon"]  # the expected sum of the claims' squared costs


def sold_units_only(portfolio: Portfolio) -> Portfolio:
    """Drop planned sales, and refuse a portfolio whose cover has no end."""
    if portfolio.rates_only:
        raise InputError("a reserve needs counts of units: add an at_risk column to the claim rates")
    if (portfolio.sales.sale > portfolio.last_period).any():
        portfolio = portfolio.known_at(portfolio.last_period)
    periods_left(portfolio)
    return portfolio


def periods_left(portfolio: Portfolio) -> int:
    """Count the coming periods until the last unit's cover ends."""
    sales = portfolio.sales.take(portfolio.sales.count > 0)
    unit = portfolio.calendar.period_name
    left = np.ceil(sales.sale + sales.details["cover"]) - portfolio.last_period - (portfolio.timing == "start")
    if (endless := np.isinf(left)).any():
        which = "" if endless.all() else f" for {portfolio.products[sales.product[endless.argmax()]]!r}"
        if portfolio.age_share is not None and not portfolio.by_age:
            raise InputError(
                f"the units in service have no end{which}: add rows with the coming {unit}s' units, down to 0"
            )
        raise InputError(f"cover is unlimited{which}, so claims have no end: give --warranty, the {unit}s of cover")
    if left.max(initial=0) > LONGEST_HORIZON:
        raise InputError(
            f"--warranty: cover runs for {left.max():,.0f} more {unit}s, and the limit is {LONGEST_HORIZON}"
        )
    return int(left.max(initial=1))


def value_liability(fit: Fit, stated: ByProduct, basis: Basis) -> Liability:
    """Forecast the claims to the end of cover, add the unreported ones, and turn their moments into money."""
    portfolio = fit.portfolio
    costs = claim_costs(portfolio, stated, basis.inflation)
    years = (np.arange(periods_left(portfolio)) + 0.5) / portfolio.calendar.periods_per_year
    present_value = ((100 + basis.inflation) / (100 + basis.discount)) ** years
    coming, fit = fit.moments(present_value)
    claims = with_unreported(fit, coming, present_value)

    discounted = claims.mean * present_value
    mean_cost = costs.mean[:, None]
    mean_square = costs.mean**2 + costs.variance_of_mean
    # The variance has three sources: the number of claims, the estimate of their mean cost, and each one's own cost.
    from_counts = mean_square[:, None] * claims.variance * present_value**2
    from_mean = costs.variance_of_mean[:, None] * discounted**2
    from_costs = costs.variance[:, None] * discounted * present_value
    total_from_counts = mean_square * claims.total_variance
    total_from_mean = costs.variance_of_mean * discounted.sum(axis=1) ** 2
    money = claims._replace(
        mean=mean_cost * discounted,
        variance=from_counts + from_mean + from_costs,
        shared=np.hypot(mean_cost * claims.shared * present_value, costs.shared[:, None] * discounted),
        total_variance=total_from_counts + total_from_mean + from_costs.sum(axis=1),
    )
    unreported = claims.mean[:, 0] - coming.mean[:, 0]
    squares = mean_cost**2 * discounted * present_value + from_costs
    return Liability(fit, costs, coming, unreported, money, squares)


def money_band(
    mean: np.ndarray, variance: np.ndarray, squares: np.ndarray, jump: Jump, levels: Sequence[float]
) -> Band:
    """Treat an amount as a count of claims of one typical size, with the same mean and variance.

    That is exact for a fixed cost, and unlike a smooth distribution it keeps the chance of no claim at all.
    """
    size = np.where(mean > 0, squares, 1) / np.where(mean > 0, mean, 1)
    size = np.where(size > 0, size, 1)
    counts = moment_band(mean / size, variance / size**2, levels, jump=jump.in_units_of(size))
    # Without the rounding, one claim of 80 can come out as 79.99999999999999.
    return counts.map(lambda values: np.round(values * size, 10))._replace(mean=np.asarray(mean))
