"""Turn cohorts by shipment or production into cohorts by entry into service.

Sales are convolved with the lag. With f(l) the share of a shipment that enters service l periods later:

    entering(t) = sum over l of f(l) shipped(t - l)

f is stated, or estimated by `delays` from the claims that give both dates. A claim moves to the cohort of its date of
service, and one without that date gets a likely one from `service_dates`.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from wfjax.analysis.exposure.delays import StatedLag, describe_lag, estimate_lags, gamma_source, tail_warning
from wfjax.analysis.exposure.reporting_lag import report_periods
from wfjax.analysis.exposure.service_dates import draw_lags, lag_weights, likeliest_lag
from wfjax.data.events import Events
from wfjax.data.portfolio import Portfolio
from wfjax.errors import InputError

Within = Float[np.ndarray, "row lag"]  # the share of a cohort that is in service by each lag


def service_ages(claims: Events) -> Float[np.ndarray, " claim"]:
    """Return periods in service, or NaN where the start is unknown. A repair before delivery is at age 0."""
    service = claims.details.get("service_period", np.full(len(claims), np.nan))
    return np.where(service >= claims.sale, np.maximum(claims.period - service, 0), np.nan)


def find_sales_lag(portfolio: Portfolio, stated: StatedLag | None) -> tuple[Portfolio, Within | None]:
    """Return the portfolio with its notes and timing, and the stated or estimated lag if there is one."""
    ages = service_ages(portfolio.claims)
    has_date = ~np.isnan(ages)
    dated = portfolio.claims.take(has_date)
    lag = (portfolio.claims.age - ages)[has_date].astype(np.int32)
    timing = portfolio.stated_timing or ("end" if (ages > 0).all() else "spread")
    timed = replace(portfolio, stated_timing=timing)
    if stated is not None and len(stated.within) > 1:
        common = stated.within
        source = "as stated"
        warnings = []
        if stated.mean is not None and len(portfolio.claims):
            common, shape = likeliest_lag(timed, stated.mean)
            source = gamma_source(shape)
        within = np.broadcast_to(common, (len(portfolio.products), len(common)))
    elif stated is None and lag.any():
        # A claim is seen only if the lag, the age and the report all fit before the last period.
        slack = portfolio.last_period - report_periods(dated)
        fleets = portfolio.fleets
        lags = estimate_lags(fleets[dated.product], lag, slack, dated.count, fleets.max() + 1)
        within = lags.within[fleets]
        source = f"estimated from {dated.count.sum():,.0f} claims"
        warnings = tail_warning(lags, "sales lag", "--sales-lag")
    else:
        return portfolio, None
    if portfolio.stated_timing == "end" and (ages == 0).any():
        raise InputError("timing: 'end' allows no claim in the period of entry into service; use 'spread'")
    described = describe_lag(within, portfolio.claim_totals, portfolio.calendar.period_name)
    note = f"The sales lag is {described}, {source}. Cohorts, ages and cover now count from entry into service."
    return timed.noting(note, *warnings), within


def by_service(portfolio: Portfolio, within: Within) -> Portfolio:
    """Spread the sales by the lag. Claims and removals without a date of service get a likely one."""
    shares = np.diff(within, prepend=0)
    claims = portfolio.claims
    cover = _longest_cover(portfolio.sales, claims) - (portfolio.timing == "start")
    lag = claims.age - service_ages(claims)
    # A date is usable if it is known, and its lag is one at which some units enter service.
    dated = lag < shares.shape[1]
    dated[dated] = shares[claims.product[dated], lag[dated].astype(int)] > 0

    moved = _delayed(claims.take(dated), lag[dated].astype(np.int32))
    parts = [moved.take(moved.age <= cover[dated])]
    notes = []
    if not dated.all():
        undated = claims.take(~dated)
        _check_possible(portfolio, undated, within)
        row, lags, count = draw_lags(undated, shares, lag_weights(portfolio, shares), cover[~dated])
        parts.append(_delayed(undated.split(row, count), lags))
        notes.append(
            f"{count.sum():,.0f} claims have no usable date of service, and are shared between the likely ones."
        )
    placed = Events.joined(parts)
    if (lapsed := claims.count.sum() - placed.count.sum()) > 0:
        notes.append(f"{lapsed:,.0f} claims past the end of cover, counted from entry into service, are left out.")

    sales = _spread_sales(portfolio.sales, shares)
    retired = _spread_removals(portfolio.retired, within)
    return replace(portfolio, sales=sales, claims=placed, retired=retired).noting(*notes)


def _check_possible(portfolio: Portfolio, claims: Events, within: Within) -> None:
    """Refuse a lag by which some claim came before any unit of its cohort was in service."""
    longest = claims.age - (portfolio.timing == "end")
    early = (longest < 0) | (within[claims.product, np.clip(longest, 0, within.shape[1] - 1)] == 0)
    if early.any():
        row = np.argmax(early)
        label = portfolio.calendar.label
        raise InputError(
            f"sales-lag: {portfolio.products[claims.product[row]]!r} has a claim in {label(int(claims.period[row]))} "
            f"on units of {label(int(claims.sale[row]))}, but by this lag none of them was in service yet"
        )


def _longest_cover(sales: Events, claims: Events) -> Float[np.ndarray, " claim"]:
    """Return the longest cover that was sold in each claim's cohort."""
    cohorts, place = np.unique(np.append(sales.cohort, claims.cohort), return_inverse=True)
    longest = np.zeros(len(cohorts))
    np.maximum.at(longest, place[: len(sales)], sales.details["cover"])
    return longest[place[len(sales) :]]


def _delayed(events: Events, lag: np.ndarray) -> Events:
    """Move events to the cohort `lag` periods later. Their calendar period stays."""
    details = events.details | {"ship_period": events.sale}
    return Events(events.product, events.sale + lag, events.age - lag, events.count, details)


def _spread_sales(sales: Events, shares: Within) -> Events:
    """Convolve the shipments with the lag, for each length of cover apart."""
    if not len(sales):
        return sales
    first = sales.sale.min()
    lags = shares.shape[1]
    parts = []
    for cover in np.unique(sales.details["cover"]):
        alike = sales.take(sales.details["cover"] == cover)
        rows, place = np.unique(alike.product, return_inverse=True)
        shipped = np.zeros((len(rows), alike.sale.max() - first + 1))
        np.add.at(shipped, (place, alike.sale - first), alike.count)
        entering = np.zeros((len(rows), shipped.shape[1] + lags))
        for lag in range(lags):
            entering[:, lag : lag + shipped.shape[1]] += shipped * shares[rows, lag, None]
        place, period = np.nonzero(entering)
        sale = (first + period).astype(np.int32)
        details = {"cover": np.full(len(place), cover)}
        parts.append(Events(rows[place], sale, np.zeros_like(sale), entering[place, period], details))
    return Events.joined(parts)


def _spread_removals(retired: Events, within: Within) -> Events:
    """Share each removal between the units of its shipment that are in service by then."""
    longest = np.minimum(retired.age, within.shape[1] - 1)
    row, lag = np.nonzero(np.arange(within.shape[1]) <= longest[:, None])
    in_service = within[retired.product, longest][row]
    share = np.diff(within, prepend=0)[retired.product[row], lag] / np.maximum(in_service, 1e-300)
    spread = retired.take(row)
    return _delayed(replace(spread, count=spread.count * share), lag.astype(np.int32)).take(share > 0)
