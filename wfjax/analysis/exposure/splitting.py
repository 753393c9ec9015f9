"""Make a row of the portfolio for each stratum and subsystem of each product.

Each is then forecast apart, and the forecasts are summed, as in Section 4.3 of Majeske (2003; `data.usage` has the
source). His cars are repaired. For non-repairable units we add competing risks between the subsystems: `with_rivals`.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Int, Shaped

from wfjax.data.events import Events
from wfjax.data.parts import Parts, number_distinct
from wfjax.data.portfolio import Portfolio
from wfjax.errors import InputError

BLANK = "(blank)"
# The periods from which the hazard of competing risks is estimated. A judgement.
RECENT_PERIODS = 12


def split(portfolio: Portfolio) -> Portfolio:
    """Strata divide a product's sales. Its subsystems each have all of them."""
    in_sales, in_claims = (_has(events, "stratum") for events in (portfolio.sales, portfolio.claims))
    if in_sales and (in_claims or not len(portfolio.claims)):
        portfolio = _by_stratum(portfolio)
    elif in_sales or in_claims:
        portfolio = portfolio.noting("Strata are ignored, because they must be named in both the sales and the claims.")
    if _has(portfolio.claims, "subsystem"):
        portfolio = _by_subsystem(portfolio)
    if portfolio.parts is None:
        return portfolio
    kinds = {"stratum": "strata", "subsystem": "subsystems"}
    found = [
        f"{kinds[name]} ({len(set(texts)):,})" for name, texts in portfolio.parts.columns().items() if name in kinds
    ]
    return portfolio.noting(f"Claims are forecast apart by {' and '.join(found)}, then summed by product.")


def as_then_split(portfolio: Portfolio) -> Portfolio:
    """Take the units from subsystems that nobody had heard of yet. Their rows stay, and forecast nothing."""
    parts = portfolio.parts
    if parts is None or parts.subsystem is None:
        return portfolio
    subsystem = number_distinct(list(zip(parts.product, parts.subsystem, strict=True)))[1]
    heard_of = np.bincount(subsystem, portfolio.claim_totals)[subsystem] > 0
    unclaimed = portfolio.sum_by_product(portfolio.claim_totals)[portfolio.owners] == 0
    kept = heard_of | (unclaimed & (np.diff(portfolio.fleets, prepend=-1) > 0))
    sales, retired = (events.take(kept[events.product]) for events in (portfolio.sales, portfolio.retired))
    return replace(portfolio, sales=sales, retired=retired)


def with_rivals(portfolio: Portfolio) -> Portfolio:
    """Treat subsystems as competing risks: a non-repairable unit that fails in one is lost to the others.

    Past failures of the others become removals. Coming ones get a constant hazard: the recent failures of the others,
    over the recent unit-periods at risk.
    """
    if portfolio.repairable or portfolio.parts is None or portfolio.parts.subsystem is None:
        return portfolio
    claims = portfolio.claims
    fleets = portfolio.fleets
    rows = len(portfolio.products)
    # Each row gets the failures of all its fleet's subsystems. Less its own, those are its removals.
    lost = Events(fleets[claims.product], claims.sale, claims.age, claims.count).of(fleets)
    own = Events(claims.product, claims.sale, claims.age, claims.count)
    retired = _joined([portfolio.retired, lost, replace(own, count=-own.count)])
    retired = retired.take((retired.count > 1e-9) & (portfolio.sales.totals(rows) > 0)[retired.product])

    def recent_periods(events: Events, after: int) -> np.ndarray:
        """Count the recent unit-periods that lie `after` periods or more past these events."""
        periods = np.clip(portfolio.last_period + 1 - after - events.period, 0, RECENT_PERIODS)
        return np.bincount(events.product, events.count * periods, rows)

    def recent(events: Events) -> np.ndarray:
        return events.take(events.period > portfolio.last_period - RECENT_PERIODS).totals(rows)

    time_at_risk = recent_periods(portfolio.sales, 0) - recent_periods(retired, 1) - recent_periods(own, 1)
    hazard = np.clip((recent(lost) - recent(own)) / np.maximum(time_at_risk, 1), 0, 1)
    return replace(portfolio, retired=retired, rival_hazard=hazard)


def _joined(parts: list[Events]) -> Events:
    """Add up events, to one row for each cell."""
    columns = np.concatenate([np.stack([events.product, events.sale, events.age]) for events in parts], axis=1)
    order = np.lexsort(columns[::-1])
    columns = columns[:, order]
    count = np.concatenate([events.count for events in parts])[order]
    first = np.diff(columns, prepend=-1).any(axis=0)
    product, sale, age = columns[:, first]
    return Events(product, sale, age, np.bincount(first.cumsum() - 1, count).astype(float))


def _has(events: Events, column: str) -> bool:
    return column in events.details and bool((events.details[column] != "").any())


def _pairs(
    owner: Int[np.ndarray, " row"], texts: Shaped[np.ndarray, " row"]
) -> tuple[Int[np.ndarray, " pair"], Shaped[np.ndarray, " pair"], Int[np.ndarray, " row"]]:
    """Return the distinct owners and texts, sorted, and each row's place among them."""
    distinct, place = number_distinct(texts.tolist())
    names, rank = np.unique(np.array(distinct, dtype=object), return_inverse=True)
    keys, pair = np.unique(owner.astype(np.int64) * len(names) + rank[place], return_inverse=True)
    return keys // len(names), names[keys % len(names)], pair.astype(np.int32)


def _by_stratum(portfolio: Portfolio) -> Portfolio:
    """Give each stratum a row, with its own sales, claims and removals."""
    sales = portfolio.sales
    claims = portfolio.claims
    retired = portfolio.retired
    named = [sales, *(events for events in (claims, retired) if _has(events, "stratum"))]
    owner, strata, row = _pairs(
        np.concatenate([events.product for events in named]), np.concatenate([e.details["stratum"] for e in named])
    )
    rows = np.split(row, np.cumsum([len(events) for events in named])[:-1])
    sales, *others = (replace(events, product=row).by_product() for events, row in zip(named, rows, strict=True))
    for events in others:
        unsold = (_units_sold(sales, events) == 0) & (events.count > 0) & ~events.unlinked
        if unsold.any():
            place = events.product[unsold][0]
            sale = portfolio.calendar.label(int(events.sale[unsold][0]))
            raise InputError(
                f"stratum: {portfolio.products[owner[place]]!r} has claims or removals of stratum "
                f"{strata[place] or BLANK!r} sold in {sale}, but no such sales"
            )
    if _has(retired, "stratum"):
        retired = others[-1]
    else:
        # Removals that name no stratum are shared out as their cohort's sales are.
        whole = np.maximum(_units_sold(portfolio.sales, retired), 1e-300)
        retired = replace(retired, count=retired.count / whole).of(owner)
        retired = replace(retired, count=retired.count * _units_sold(sales, retired))
    parts = Parts(np.array(portfolio.products, dtype=object)[owner], strata, None)
    return _with_rows(
        portfolio, owner, strata, parts, sales=sales, claims=others[0] if len(claims) else claims, retired=retired
    )


def _units_sold(sales: Events, events: Events) -> np.ndarray:
    """Return the size of each event's cohort."""
    cohorts, place = np.unique(np.append(sales.cohort, events.cohort), return_inverse=True)
    return np.bincount(place[: len(sales)], sales.count, len(cohorts))[place[len(sales) :]]


def _by_subsystem(portfolio: Portfolio) -> Portfolio:
    """Give each row a copy for every subsystem in which its product has claims."""
    claims = portfolio.claims
    owners = portfolio.owners
    # A product without claims keeps one row, with a blank subsystem.
    unclaimed = np.setdiff1d(owners, owners[claims.product])
    owner, subsystems, pair = _pairs(
        np.append(owners[claims.product], unclaimed), np.append(claims.details["subsystem"], [""] * len(unclaimed))
    )
    first_pair = np.searchsorted(owner, owners)
    sizes = np.bincount(owner)[owners]
    source = np.repeat(np.arange(len(owners)), sizes)
    # An old row's shift, plus the number of a (product, subsystem) pair, is the number of the new row.
    shift = sizes.cumsum() - sizes - first_pair
    subsystems = subsystems[np.arange(len(source)) - shift[source]]
    claims = replace(claims, product=(pair[: len(claims)] + shift[claims.product]).astype(np.int32)).by_product()
    parts = portfolio.parts or Parts(np.array(portfolio.products, dtype=object), None, None)
    split = _with_rows(
        portfolio,
        source,
        subsystems,
        replace(parts.take(source), subsystem=subsystems),
        sales=portfolio.sales.of(source),
        claims=claims,
        retired=portfolio.retired.of(source),
    )
    if split.families is None:
        return split
    # An engine resembles the engines of its family, not their gearboxes.
    families = zip(split.families, subsystems, strict=True)
    return replace(split, families=tuple(family and f"{family} / {name or BLANK}" for family, name in families))


def _with_rows(
    portfolio: Portfolio, source: np.ndarray, texts: np.ndarray, parts: Parts, **events: Events
) -> Portfolio:
    """Return a portfolio whose row `i` comes from row `source[i]`, with `texts[i]` added to its name."""
    alone = np.bincount(source)[source] == 1
    names = [
        portfolio.products[row] if only and not text else f"{portfolio.products[row]} / {text or BLANK}"
        for row, text, only in zip(source, texts, alone, strict=True)
    ]
    return replace(
        portfolio,
        products=tuple(names),
        parts=parts,
        families=None if portfolio.families is None else tuple(portfolio.families[row] for row in source),
        age_share=None if portfolio.age_share is None else portfolio.age_share[source],
        window=None if portfolio.window is None else portfolio.window[source],
        **events,  # type: ignore[arg-type]
    )
