"""Signs in a whole portfolio that it is not what it was read as."""

import re
from collections.abc import Iterator

import numpy as np

from wfjax.data.events import Events
from wfjax.data.portfolio import Portfolio
from wfjax.data.reading.columns.dating import Dates
from wfjax.data.reading.columns.products import likeness
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.portfolios.completeness import TELLING_CLAIMS
from wfjax.data.reading.tables import Mask

# A judgement: goodwill seldom adds this share to the claims under cover.
LAPSED_SHARE = 0.1
FEW_PRODUCTS = 20
MOST_REPAIRS = 3
TOTAL_NAME = re.compile(r"(grand )?totals?|all( products)?|sum", re.IGNORECASE)


def without_total(portfolio: Portfolio, findings: Findings) -> Portfolio:
    """Leave out a product such as `Total` that is the sum of the others."""
    units = portfolio.sales.totals(len(portfolio.products))
    names = portfolio.products
    for place in [place for place, name in enumerate(names) if TOTAL_NAME.fullmatch(name) and len(names) > 1]:
        if all(2 * counts[place] == counts.sum() for counts in (units, portfolio.claim_totals)):
            findings.notes.append(f"{names[place]!r} is the sum of the other products, and is left out.")
            return portfolio.select(np.delete(np.arange(len(names)), place))
        findings.doubt_gravely(f"{names[place]!r} is read as a product. If it is a total, its claims count twice.")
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
        findings.doubt_gravely(
            f"The last claim is dated {np.datetime64(int(days.max()), 'D')}, so {portfolio.as_of} looks incomplete. "
            f"If it is, give --as-of {calendar.label(last - 1)}."
        )


def doubt_lapsed(claims: Events, lapsed: Mask, kept: Mask, findings: Findings) -> None:
    """Goodwill pays for a few claims after the cover has ended. If they come as often as before, it has not."""
    if not lapsed.any():
        return
    count = claims.count[lapsed].sum()
    if count >= TELLING_CLAIMS and count > LAPSED_SHARE * claims.count[kept].sum():
        ages = claims.age[lapsed & ~claims.unlinked]
        oldest = f", up to age {ages.max()}," if len(ages) else ""
        findings.doubt_gravely(
            f"The {count:,.0f} claims past the stated cover{oldest} are left out of the "
            f"fit and the forecast, beside {claims.count[kept].sum():,.0f} within it. "
            "If they were paid, check --warranty."
        )


def portfolio_doubts(portfolio: Portfolio) -> Iterator[str]:
    names = portfolio.products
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
    units = sold.totals(len(names))
    claims = portfolio.claim_totals
    # Among many products, the worst may well be repaired more than once.
    most = units if len(names) <= FEW_PRODUCTS or claims.sum() > units.sum() else MOST_REPAIRS * units + TELLING_CLAIMS
    if len(over := np.flatnonzero(claims > most)):
        yield f"More claims than units, which takes repeated repairs: {some(names[row] for row in over)}."
    first = int(sold.sale.min())
    sales = np.bincount(sold.sale - first, sold.count)
    if 0 < len(idle := np.flatnonzero(sales == 0)) <= np.count_nonzero(sales) / 4:
        yield f"No sales are listed in {some(map(portfolio.calendar.label, (first + idle).tolist()), 3)}."
