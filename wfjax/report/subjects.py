"""What a chart can be of: a product, one of its subsystems or strata, or the whole portfolio."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from wfjax.analysis.groups import Rows
from wfjax.data.portfolio import Portfolio
from wfjax.report.chart import Places

Sums = list[Float[np.ndarray, " period"]]


@dataclass(frozen=True, eq=False)
class Subjects:
    """Each name stands for the sum of some rows of the portfolio: `rows[i]` belongs to `places[i]`."""

    portfolio: Portfolio
    names: tuple[str, ...]
    rows: Rows
    places: Places

    @classmethod
    def each_row(cls, portfolio: Portfolio) -> "Subjects":
        rows = np.arange(len(portfolio.products))
        return cls(portfolio, portfolio.products, rows, rows)

    @classmethod
    def products(cls, portfolio: Portfolio) -> "Subjects":
        """The user's products, and then their parts if they have any."""
        if portfolio.parts is None:
            return cls.each_row(portfolio)
        rows = np.arange(len(portfolio.products))
        names = portfolio.product_names
        places = np.append(portfolio.owners, len(names) + rows)
        return cls(portfolio, names + portfolio.products, np.tile(rows, 2), places)

    @classmethod
    def whole(cls, portfolio: Portfolio) -> "Subjects":
        rows = np.arange(len(portfolio.products))
        return cls(portfolio, ("total",), rows, np.zeros_like(rows))

    def members(self, places: Places) -> tuple[Rows, Int[np.ndarray, " row"]]:
        """Return the rows behind `places`, and for each its position in `places`."""
        chosen = np.isin(self.places, places)
        return self.rows[chosen], np.searchsorted(places, self.places[chosen])

    def summed(self, by_row: Float[np.ndarray, " row"], *, units: bool = False) -> Float[np.ndarray, " place"]:
        return np.bincount(self.places, by_row[self.rows] * (self.unit_shares if units else 1), len(self.names))

    @cached_property
    def unit_shares(self) -> Float[np.ndarray, " row"]:
        """Subsystems have their units in common, so in a sum each brings only its share of them."""
        key = self.places.astype(np.int64) * len(self.portfolio.products) + self.portfolio.fleets[self.rows]
        _, fleet, sizes = np.unique(key, return_inverse=True, return_counts=True)
        return 1 / sizes[fleet]

    @cached_property
    def lengths(self) -> Int[np.ndarray, " place"]:
        """Periods since the first launch."""
        lengths = np.zeros(len(self.names), dtype=int)
        np.maximum.at(lengths, self.places, self.portfolio.lengths[self.rows])
        return lengths

    def by_period(self, places: Places, amounts: Float[np.ndarray, " claim"] | None = None) -> tuple[Sums, Sums]:
        """Sum each one's claims, or their `amounts`, by period from its launch to the last known one.

        The first sums are of the periods in which all its claims are known, and the second of those in which only some
        rows' are. Both are NaN elsewhere.
        """
        portfolio = self.portfolio
        rows, owners = self.members(places)
        span = max(self.lengths[places].max(), 1)
        claims = (portfolio.claims if amounts is None else replace(portfolio.claims, count=amounts)).of(rows)
        cells = owners[claims.product] * span + claims.period - portfolio.last_period + span - 1
        counts = np.bincount(cells, claims.count, len(places) * span).reshape(-1, span)
        lacking = np.zeros(counts.shape, dtype=bool)
        present = np.zeros(counts.shape, dtype=bool)
        if portfolio.window is not None:
            unknown = unknown_periods(portfolio, span, rows)
            launched = np.arange(span) >= span - portfolio.lengths[rows, None]
            np.logical_or.at(lacking, owners, unknown)
            np.logical_or.at(present, owners, launched & ~unknown)

        def since_launch(shown: Bool[np.ndarray, "place period"]) -> Sums:
            sums = zip(np.where(shown, counts, np.nan), self.lengths[places], strict=True)
            return [row[span - max(length, 0) :] for row, length in sums]

        return since_launch(~lacking), since_launch(lacking & present)


def unknown_periods(portfolio: Portfolio, span: int, rows: Rows | slice = slice(None)) -> Bool[np.ndarray, "row span"]:
    """Mark those of the last `span` periods in which a row could have had claims that the data does not hold."""
    periods = portfolio.last_period + 1 + np.arange(-span, 0)
    return ~portfolio.in_window(periods, rows) & (periods >= portfolio.launches[rows, None])
