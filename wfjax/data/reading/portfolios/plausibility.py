"""Signs in a whole portfolio that it is not what it was read as."""

import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from wfjax.data.events import Events
from wfjax.data.portfolio import Portfolio
from wfjax.data.reading.columns.dating import Dates
from wfjax.data.reading.columns.products import likeness
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.tables import Mask
from wfjax.wording import counted

ByPeriod = Float[np.ndarray, " period"]
# Fewer expected claims than this may be absent by chance.
TELLING_CLAIMS = 10
LAPSED_SHARE = 0.1
TOTAL_NAME = re.compile(r"(grand )?totals?|all( products)?|sum", re.IGNORECASE)


def without_total(portfolio: Portfolio, findings: Findings) -> Portfolio:
    """Leave out a product such as `Total` that is the sum of the others."""
    units = portfolio.sales.totals(len(portfolio.products))
    names = portfolio.products
    for place in [place for place, name in enumerate(names) if TOTAL_NAME.fullmatch(name) and len(names) > 1]:
        if all(2 * counts[place] == counts.sum() for counts in (units, portfolio.claim_totals)):
            findings.notes.append(f"{names[place]!r} is the sum of the other products, and is left out.")
            return portfolio.select(np.delete(np.arange(len(names)), place))
        findings.doubts.append(f"{names[place]!r} is read as a product. If it is a total, its claims count twice.")
    return portfolio


def doubt_last_days(portfolio: Portfolio, dates: Dates | None, findings: Findings) -> None:
    """Records that stop within the last period were probably drawn before it was over."""
    if dates is None or dates.grain != "day" or "report_period" in portfolio.claims.details:
        return
    calendar = portfolio.calendar
    last = portfolio.last_period
    days = dates.days[np.isfinite(dates.days)]
    if not len(days) or calendar.periods(days.astype(np.int64)).max() != last or len(np.unique(days % 7)) < 3:
        return
    missing = calendar.last_day(last) - days.max()
    recent = np.count_nonzero(days > days.max() - 90) / 90
    # A weekend at the end of a period is no gap.
    if missing > 3 and missing * recent >= 3:
        findings.doubts.append(
            f"The last claim is dated {np.datetime64(int(days.max()), 'D')}, so {portfolio.as_of} looks incomplete. "
            f"If it is, give --as-of {calendar.label(last - 1)}."
        )


def doubt_lapsed(claims: Events, lapsed: Mask, kept: Mask, findings: Findings) -> None:
    """Goodwill pays for a few claims after the cover has ended. If they come as often as before, it has not."""
    if not lapsed.any():
        return
    count = claims.count[lapsed].sum()
    if count >= TELLING_CLAIMS and count > LAPSED_SHARE * claims.count[kept].sum():
        findings.doubt_gravely(
            f"The {count:,.0f} claims past the stated cover, up to age {claims.age[lapsed].max()}, are left out of the "
            f"fit and the forecast, beside {claims.count[kept].sum():,.0f} within it. "
            "If they were paid, check --warranty."
        )


def portfolio_doubts(portfolio: Portfolio, findings: Findings) -> Iterator[str]:
    names = portfolio.products
    claims = portfolio.claims
    alike: dict[str, str] = {}
    if twins := [
        f"{alike[key]!r} and {name!r}" for name in names if alike.setdefault(key := likeness(name), name) != name
    ]:
        yield f"Some products have nearly the same name, and are kept apart: {'; '.join(twins[:3])}."
    if portfolio.age_share is not None:
        return
    sold = portfolio.sales.take((portfolio.sales.sale <= portfolio.last_period) & (portfolio.sales.count > 0))
    if not len(sold):
        yield f"Nothing was sold by {portfolio.as_of}, so there is nothing to learn from."
        return
    first = int(sold.sale.min())
    span = portfolio.last_period + 1 - int(sold.sale.min())
    units = sold.totals(len(names))
    if len(unclaimed := np.flatnonzero((portfolio.claim_totals == 0) & (units > 0))) and len(names) > 1:
        yield f"In the sales only, and read as free of claims: {some(names[row] for row in unclaimed)}."
    if len(over := np.flatnonzero(portfolio.claim_totals > units)):
        yield f"More claims than units, which takes repeated repairs: {some(names[row] for row in over)}."

    by_period = np.bincount(claims.period - first, claims.count, span)
    by_age = np.bincount(claims.age, claims.count, span)
    sales = np.bincount(sold.sale - first, sold.count, span)
    cover = sold.details.get("past_cover", sold.details["cover"]).max()
    exposure = np.convolve(sales, np.arange(span) < cover)[:span]
    if "report_period" not in claims.details and not findings.options.reporting_lag:
        yield from _period_doubts(portfolio, by_period, exposure, first, findings)
    selling = np.flatnonzero(sales)
    if 0 < len(idle := np.flatnonzero(sales[: selling[-1]] == 0)) <= len(selling) / 4:
        yield f"No sales are listed in {some(map(portfolio.calendar.label, (first + idle).tolist()), 3)}."
    reached = sales.cumsum()[::-1]
    oldest = int(claims.age.max(initial=0))
    rate = by_age[max(oldest - 2, 0) : oldest + 1].sum() / reached[max(oldest - 2, 0) : oldest + 1].sum()
    if (
        oldest > 1
        and not claims.unlinked.any()
        and np.isinf(cover)
        and rate * reached[oldest + 1 :].sum() >= 2 * TELLING_CLAIMS
    ):
        age = counted(oldest, portfolio.calendar.period_name)
        yield f"No claim is older than {age}, though many units are. If the cover ends, give --warranty."


def _period_doubts(
    portfolio: Portfolio, claims: ByPeriod, exposure: ByPeriod, first: int, findings: Findings
) -> Iterator[str]:
    label = portfolio.calendar.label
    claimed = np.flatnonzero(claims)
    if not len(claimed):
        return

    def expected(periods: slice, like: slice) -> float:
        return claims[like].sum() / max(exposure[like].sum(), 1) * exposure[periods].sum()

    start = claimed[0]
    end = claimed[-1]
    last = len(claims) - 1
    # Wear-out starts slowly, so only a sudden start is a sign.
    if (
        start > 3
        and claims[start] >= TELLING_CLAIMS
        and expected(slice(1, start), slice(start, start + 1)) >= 3 * TELLING_CLAIMS
    ):
        yield f"Sales start in {label(first)}, but claims only in {label(first + start)}. Earlier ones may be missing."
    gaps = [
        label(first + period)
        for period in np.flatnonzero(claims[:end] == 0).tolist()
        if period > start
        and min(claims[claimed[np.searchsorted(claimed, period) + np.array([-1, 0])]]) >= TELLING_CLAIMS
    ]
    if gaps:
        yield f"There are no claims in {some(gaps, 3)}, though there are many before and after."
    if end < last and expected(slice(end + 1, None), slice(max(end - 2, 0), end + 1)) >= TELLING_CLAIMS:
        latest = label(first + end)
        yield f"There are no claims after {latest}. If those are not known yet, give --as-of {latest}."
    elif last >= 3 and not any("looks incomplete" in doubt for doubt in findings.doubts):
        usual = expected(slice(last, None), slice(last - 3, last))
        if claims[last] < min(0.6 * usual, usual - 3.5 * usual**0.5):
            yield (
                f"{label(first + last)} looks incomplete, with {counted(claims[last], 'claim')} where about "
                f"{usual:,.0f} are usual. If it is, give --as-of {label(first + last - 1)}."
            )
