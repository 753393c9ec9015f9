"""A Portfolio's sparse events as the dense, padded arrays that models take.

Every model expects a cell's claims from its exposure and a rate by age. For calendar period t and age a:

    units(t, a)    = sold(t - a) - the units of that cohort that left before t
    exposure(t, a) = units(t, a) * covered(t, a) * within(a) * reported(t)

`covered` is the share in service and within the time limit, `within` the share within the mileage limit (`usage`), and
`reported` the share of the period's claims that is known (`reporting`), which is 0 outside the portfolio's `window`.
Units leave when they are retired, or at their claim if they are non-repairable. Coming periods are not thinned by
`reported`.

units * covered * within is the population N(t, m) of Majeske (2003, Eqs. 8 and 11; `usage` has the source), by cohort.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wfjax.data.events import Events
from wfjax.data.portfolio import LEADS, Portfolio, Timing

# A claim never stands for more failures than this, however few of them can be seen. A judgement.
MOST_FAILURES_PER_CLAIM = 20


class Grids(NamedTuple):
    """By calendar period and age. The last known period is the last row, and padding comes first."""

    exposure: Float[np.ndarray, "product period age"]
    claims: Float[np.ndarray, "product period age"]
    # Units under cover in the coming periods, before any coming claims take non-repairable ones away.
    future: Float[np.ndarray, "product horizon age+horizon"]


def build_grids(portfolio: Portfolio, rows: Int[np.ndarray, " product"], size: int, horizon: int) -> Grids:
    """Return the arrays of these rows, for `size` past periods. `size` must hold the longest of them."""
    first = portfolio.last_period + 1 - size
    span = size + horizon
    sales = portfolio.sales.of(rows)
    sales = sales.take((sales.count > 0) & (sales.sale < first + span))
    sold = _scatter(sales, first, (len(rows), span, 1))[..., 0]
    claims = _scatter(portfolio.claims.of(rows), first, (len(rows), size, size))

    usage = None if portfolio.usage is None else portfolio.usage.take(rows)
    within = None if usage is None else usage.within(span, portfolio.timing)[:, None]
    reported = None
    if portfolio.reporting is not None:
        reported = portfolio.reporting.take(rows).after(np.arange(size)[::-1])[..., None]

    units = _by_age(sold)
    retired = portfolio.retired.of(rows)
    if len(retired) or not portfolio.repairable:
        # A unit is at risk through the period in which it leaves.
        leaving = _scatter(retired, first, (len(rows), size, size))
        if not portfolio.repairable:
            # Units also fail past the mileage limit, or before their report: each claim stands for 1 / seen of them.
            seen = (1.0 if within is None else within[..., :size]) * (1.0 if reported is None else reported)
            leaving += claims / np.maximum(seen, 1 / MOST_FAILURES_PER_CLAIM)
        gone = np.zeros(units.shape)
        gone[:, 1 : size + 1, 1 : size + 1] = leaving[:, : span - 1, : span - 1]
        units = np.maximum(units - _accumulate_by_cohort(gone), 0)

    coming = units * _share_counted(portfolio, rows, sales, sold, first, "cover")
    past = coming
    if "past_cover" in sales.details:  # a what-if has changed the cover from now on
        past = units * _share_counted(portfolio, rows, sales, sold, first, "past_cover")
    exposure = past[:, :size, :size]
    future = coming[:, size:]
    if usage is not None and within is not None:
        changed = (usage.coming_limit != usage.limit).any()
        exposure = exposure * within[..., :size]
        coming_within = usage.within(span, portfolio.timing, coming=True)[:, None] if changed else within
        future = future * coming_within
    if portfolio.rival_hazard is not None:
        # A unit meets the other subsystems' hazard from now, or from its sale if that is later.
        periods_at_risk = np.minimum(np.arange(horizon)[:, None], np.arange(span))
        future = future * (1 - portfolio.rival_hazard[rows, None, None]) ** periods_at_risk
    shares = [] if reported is None else [reported]
    if portfolio.window is not None:
        shares.insert(0, portfolio.in_window(first + np.arange(size), rows)[..., None])
    for share in shares:
        if portfolio.looks_back:
            # A forecast of this one period is the claims that were made, but are not in the data.
            future = np.zeros(future.shape)
            future[:, :1, :size] = (exposure * (1 - share)).sum(axis=1, keepdims=True)
        exposure = exposure * share
    # Fractional shares must not leave a claim without a unit to make it.
    if not portfolio.repairable:
        exposure = np.maximum(exposure, claims)
    elif usage is not None or reported is not None:
        exposure = np.maximum(exposure, np.minimum(claims, 1))
    return Grids(exposure, claims, future)


def cell_widths(ages: int, timing: Timing) -> Float[np.ndarray, " age"]:
    """Return the periods that a unit spends in each age cell. Only the first can be less than 1."""
    return np.clip(np.arange(ages) + 1 - LEADS[timing], 0, 1)


def unlinked_grid(
    portfolio: Portfolio, rows: Int[np.ndarray, " product"], size: int
) -> Float[np.ndarray, "product period age"]:
    """Return the part of `Grids.claims` whose ages are only likely ones."""
    claims = portfolio.claims.of(rows)
    unlinked = claims.take(claims.unlinked)
    return _scatter(unlinked, portfolio.last_period + 1 - size, (len(rows), size, size))


def _scatter(events: Events, first: int, shape: tuple[int, ...]) -> Float[np.ndarray, "product period age"]:
    """Sum events into a grid whose first row is period `first`. Later ones than it holds are left out."""
    events = events.take((events.count != 0) & (events.period < first + shape[1]))
    cells = (events.product.astype(np.int64) * shape[1] + events.period - first) * shape[2] + events.age
    return np.bincount(cells, events.count, int(np.prod(shape))).astype(float, copy=False).reshape(shape)


def _by_age(sold: Float[np.ndarray, "product period"]) -> Float[np.ndarray, "product period age"]:
    """View the units sold `age` periods before each period."""
    span = sold.shape[1]
    padded = np.concatenate([sold[:, ::-1], np.zeros_like(sold[:, 1:])], axis=1)
    return np.lib.stride_tricks.sliding_window_view(padded, span, axis=1)[:, ::-1]


def _accumulate_by_cohort(cells: Float[np.ndarray, "product period age"]) -> Float[np.ndarray, "product period age"]:
    """Take running sums in place along the diagonals, each of which is one cohort."""
    for period in range(1, cells.shape[1]):
        cells[:, period, 1:] += cells[:, period - 1, :-1]
    return cells


def _share_counted(
    portfolio: Portfolio,
    rows: Int[np.ndarray, " product"],
    sales: Events,
    sold: Float[np.ndarray, "product period"],
    first: int,
    cover_column: str,
) -> Float[np.ndarray, "product #period age"]:
    """Return the share of each cohort's units that are in service and under cover."""
    ages = np.arange(sold.shape[1])
    cover = np.minimum(sales.details[cover_column], len(ages) + 1)
    longest = np.zeros(len(rows))
    np.maximum.at(longest, sales.product, cover)
    # By the timing, a cover of N periods ends at the start, in the middle or at the end of cell N.
    lead = LEADS[portfolio.timing]
    if (cover == longest[sales.product]).all():
        share = np.clip(longest[:, None, None] + lead - ages, 0, 1)
    else:
        # Each length of cover counts by its share of the cohort's sales.
        share = np.zeros((*sold.shape, len(ages)))
        for periods in np.unique(cover):
            alike = _scatter(sales.take(cover == periods), first, (*sold.shape, 1))[..., 0]
            share += _by_age(alike / np.maximum(sold, 1e-300)) * np.clip(periods + lead - ages, 0, 1)
    if portfolio.timing == "end":
        share[..., 0] = 0
    if portfolio.age_share is not None:
        share = share * portfolio.age_share[rows][:, None, np.minimum(ages, portfolio.age_share.shape[1] - 1)]
    return share


def time_at_risk(portfolio: Portfolio) -> Float[np.ndarray, " product"]:
    """Return each product's past exposure in unit-periods, from the sparse events, without making its grid.

    It is the sum of the exposure times each cell's width in age, but for two shortcuts. A unit that leaves is taken to
    have had its product's longest cover, and a claim takes only its own unit away, even where others go unseen.
    """
    count = len(portfolio.products)
    lead = LEADS[portfolio.timing]
    ages = np.arange(portfolio.lengths.max(initial=0) + 1)
    by_cell = np.tile(cell_widths(len(ages), portfolio.timing), (count, 1))
    if portfolio.age_share is not None:
        by_cell *= portfolio.age_share[:, np.minimum(ages, portfolio.age_share.shape[1] - 1)]
    if portfolio.usage is not None:
        by_cell *= portfolio.usage.within(len(ages), portfolio.timing)
    before_cell = by_cell.cumsum(axis=1) - by_cell

    def time_of(events: Events, cells: Float[np.ndarray, " row"]) -> Float[np.ndarray, " product"]:
        """Sum the time of these units in their first `cells` age cells."""
        cells = np.clip(cells, 0, ages[-1])
        whole = cells.astype(int)
        each = before_cell[events.product, whole] + (cells - whole) * by_cell[events.product, whole]
        return np.bincount(events.product, events.count * each, count)

    sales = portfolio.sales
    covered = sales.details.get("past_cover", sales.details["cover"]) + lead
    longest = np.zeros(count)
    np.maximum.at(longest, sales.product, covered)
    leavers = [portfolio.retired] if portfolio.repairable else [portfolio.retired, portfolio.claims]

    def time_until(period: Int[np.ndarray, " product"]) -> Float[np.ndarray, " product"]:
        time = time_of(sales, np.minimum(period[sales.product] + 1 - sales.sale, covered))
        for left in leavers:
            cells = np.minimum(period[left.product] + 1 - left.sale, longest[left.product])
            time = time - time_of(left, cells) + time_of(left, np.minimum(cells, left.age + 1))
        return np.maximum(time, 0)

    first, last = portfolio.known_span
    unknown = 0 if portfolio.window is None else time_until(first - 1)

    def known_time(lag: int) -> Float[np.ndarray, " product"]:
        return np.maximum(time_until(np.minimum(last, portfolio.last_period - lag)) - unknown, 0)

    if portfolio.reporting is None:
        return known_time(0)
    # The share of claims that takes `lag` periods to be reported is known up to that many periods ago.
    shares = np.diff(portfolio.reporting.share, axis=1, prepend=0).T
    return np.sum([share * known_time(lag) for lag, share in enumerate(shares)], axis=0)


def later_claims(portfolio: Portfolio, origin: int, horizon: int) -> Float[np.ndarray, "product horizon"]:
    """Count the claims after `origin` on the units that had been sold, or shipped, by then, or if unlinked on all."""
    claims = portfolio.claims
    count = len(portfolio.products)
    steps = claims.period - origin - 1
    foreseen = (claims.details.get("ship_period", claims.sale) <= origin) | portfolio.unlinked
    counted = foreseen & (steps >= 0) & (steps < horizon)
    cells = claims.product.astype(np.int64) * horizon + steps
    return np.bincount(cells[counted], claims.count[counted], count * horizon).reshape(count, horizon).astype(float)
