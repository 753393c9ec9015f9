"""A portfolio's cells, laid out along each axis on which its claims may have been cut off."""

from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wfjax.data.events import Events
from wfjax.data.grids import build_grids, cell_widths, time_at_risk
from wfjax.data.portfolio import Portfolio
from wfjax.data.reading.portfolios.cliffs import Section
from wfjax.data.reading.threads import blocks

CELLS_AT_ONCE = 100_000

Axis = Literal["period", "sale", "age"]
Rows = Int[np.ndarray, " row"]


class Edge(NamedTuple):
    """One end of one axis."""

    axis: Axis
    at_start: bool


class Sections:
    """The places of the two calendar axes count from `first`, the portfolio's first sale period."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.size = int(portfolio.lengths.max())
        self.first = portfolio.last_period + 1 - self.size
        self.rows_at_once = max(CELLS_AT_ONCE // self.size**2, 4)
        self.unlinked = portfolio.claims.take(portfolio.claims.unlinked)
        self.linked = portfolio.linked()

    def of(self, rows: Rows, axis: Axis) -> Section:
        """Return a row for each of these products."""
        return along(self._cells(self.linked, self.unlinked, rows), axis)

    def whole(self, axis: Axis) -> Section:
        """Return all the products as one row."""
        return along(self._whole, axis)

    @cached_property
    def last_sale(self) -> int:
        """The last period with sales, planned ones included."""
        sales = self.portfolio.sales
        return int(sales.sale.max(where=sales.count > 0, initial=self.first))

    @cached_property
    def time(self) -> Float[np.ndarray, " product"]:
        return time_at_risk(self.linked)

    @cached_property
    def _whole(self) -> Section:
        portfolio = self.linked
        # A unit counts by its product's claim rate, so that a change in the mix of products is no cliff.
        rate = self.portfolio.claim_totals / np.maximum(self.time, 1e-9)
        if portfolio.age_share is not None:
            return self._added_up(rate)

        def pooled(events: Events) -> Events:
            count = events.count * rate[events.product]
            return replace(events, product=np.zeros(len(events), dtype=np.int32), count=count)

        gone = [portfolio.retired] if portfolio.repairable else [portfolio.retired, portfolio.claims]
        first, last = portfolio.known_span[:, rate > 0]
        # Where windows differ, the periods that all of them share are compared.
        stated = first > portfolio.launches[rate > 0]
        window = np.array([[first[stated].max(initial=self.first), last.min(initial=portfolio.last_period)]])
        one = replace(
            portfolio,
            products=("",),
            sales=pooled(portfolio.sales),
            claims=self._summed(portfolio.claims),
            retired=Events.joined([pooled(replace(events, details={})) for events in gone]),
            repairable=True,
            window=window,
        )
        time, claims, unlinked = self._cells(one, self._summed(self.unlinked), np.zeros(1, dtype=int))
        known = one.in_window(self.first + np.arange(self.size))
        return Section(time, claims * known[..., None], unlinked * known)

    def _added_up(self, rate: Float[np.ndarray, " product"]) -> Section:
        """Units in service are no sales, and can be pooled only cell by cell."""
        time, claims = np.zeros((2, 1, self.size, self.size))
        for first in range(0, len(rate), self.rows_at_once):
            rows = np.arange(first, min(first + self.rows_at_once, len(rate)))
            part = self.of(rows, "period")
            time += np.tensordot(rate[rows], part.time, 1)
            claims += part.claims.sum(axis=0)
        return Section(time, claims, np.zeros((1, self.size)))

    def _summed(self, claims: Events) -> Events:
        """Return the claims of all products as those of one, with a row for each cell."""
        counts = np.zeros(self.size**2)
        for rows in blocks(len(claims)):
            cells = (claims.sale[rows] - self.first) * self.size + claims.age[rows]
            counts += np.bincount(cells, claims.count[rows], len(counts))
        filled = np.flatnonzero(counts)
        since, age = np.divmod(filled, self.size)
        return Events(np.zeros(len(filled), dtype=np.int32), self.first + since, age, counts[filled])

    def _cells(self, linked: Portfolio, unlinked: Events, rows: Rows) -> Section:
        exposure, claims, _ = build_grids(linked, rows, self.size, 0)
        time = exposure * cell_widths(self.size, linked.timing)
        unlinked = unlinked.of(rows)
        cells = unlinked.product * self.size + unlinked.period - self.first
        totals = np.bincount(cells, unlinked.count, len(rows) * self.size).reshape(len(rows), self.size)
        return Section(time, claims, totals)

    def suspects(self, edge: Edge) -> Rows:
        """Return the products with no claim at this edge, by how many an even spread would put there, most first."""
        claims = (self.portfolio if edge.axis == "period" else self.linked).claims
        if not len(claims):
            return np.zeros(0, dtype=int)
        starts = np.append(0, np.flatnonzero(claims.product[1:] != claims.product[:-1]) + 1)
        rows = claims.product[starts]
        earliest, latest = self._possible[edge.axis][:, rows]
        places = getattr(claims, edge.axis)
        if edge.at_start:
            empty = np.minimum.reduceat(places, starts) - earliest
        else:
            empty = latest - np.maximum.reduceat(places, starts)
        missing = self.portfolio.claim_totals[rows] * empty / np.maximum(latest + 1 - earliest - empty, 1)
        order = np.argsort(-missing, kind="stable")
        return rows[order[missing[order] >= 1]]

    @cached_property
    def _possible(self) -> dict[Axis, Float[np.ndarray, "2 product"]]:
        """The first and last place on each axis at which a product had units under cover."""
        portfolio = self.linked
        sales = portfolio.sales.take((portfolio.sales.count > 0) & (portfolio.sales.sale <= portfolio.last_period))
        last_sale = portfolio.launches.copy()
        cover = np.zeros(len(last_sale))
        np.maximum.at(last_sale, sales.product, sales.sale)
        np.maximum.at(cover, sales.product, sales.details["cover"])
        first, last = portfolio.known_span
        delay = portfolio.timing == "end"
        return {
            "period": np.stack([np.maximum(first, portfolio.launches + delay), np.minimum(last, last_sale + cover)]),
            "sale": np.stack([np.maximum(portfolio.launches, first - cover), np.minimum(last_sale, last - delay)]),
            "age": np.stack([np.full(len(cover), delay), np.minimum(last - portfolio.launches, cover)]),
        }


def along(by_period: Section, axis: Axis) -> Section:
    if axis == "period":
        return by_period
    if by_period.unlinked.any():
        # Only linked claims have a place here, so each period's exposure counts by their share.
        share = 1 - by_period.unlinked / np.maximum(by_period.counts, 1)
        by_period = by_period._replace(time=by_period.time * share[..., None])
    size = by_period.time.shape[1]
    place, age = np.indices((size, size))
    if axis == "sale":
        period = place + age
        time, claims = (grid[:, np.minimum(period, size - 1), age] * (period < size) for grid in by_period[:2])
    else:
        time, claims = (grid.sum(axis=1, keepdims=True) * (place == age) for grid in by_period[:2])
    return Section(time, claims, np.zeros(by_period.unlinked.shape))
