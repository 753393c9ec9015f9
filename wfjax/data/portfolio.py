"""The validated data that every model reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from wfjax.data.calendar import Calendar
from wfjax.data.events import Events
from wfjax.data.frames import FrameKind
from wfjax.display import Displayable

Timing = Literal["start", "spread", "end"]
TIMINGS = ("start", "spread", "end")
LONGEST_SPAN = 1200
DEFAULT_HORIZON = 12


@dataclass(frozen=True, repr=False, eq=False)
class Portfolio(Displayable):
    """Sales, claims and removals of many products, known up to one period. `wfjax.read` makes one.

    `products`, `as_of`, `timing`, `repairable` and `notes` are public. The rest serves the package and may change.
    """

    products: tuple[str, ...]
    calendar: Calendar
    last_period: int
    sales: Events  # details["cover"] is in periods, and infinite where unlimited; later sales are planned ones
    claims: Events
    retired: Events
    repairable: bool = True
    stated_timing: Timing | None = None
    # The share of units that count at each age. Its last column holds for all later ages.
    age_share: Float[np.ndarray, "product age"] | None = None
    # Age tables have no calendar: their periods are labelled by age, and may list the ages to forecast.
    by_age: bool = False
    listed_horizon: int | None = None
    rates_only: bool = False
    families: tuple[str, ...] | None = None  # by product, where the user gave them; a blank is no family
    frame_kind: FrameKind = "polars"
    notes: tuple[str, ...] = ()

    @property
    def as_of(self) -> str:
        return self.calendar.label(self.last_period)

    @cached_property
    def timing(self) -> Timing:
        return self.stated_timing or ("spread" if self.claims.count[self.claims.age == 0].any() else "end")

    @cached_property
    def launches(self) -> Int[np.ndarray, " product"]:
        """Each product's first sale period, or the period after the last known one if it has sold nothing."""
        sold = self.sales.take(self.sales.count > 0)
        first = np.full(len(self.products), self.last_period + 1, dtype=sold.sale.dtype)
        np.minimum.at(first, sold.product, sold.sale)
        return first

    @cached_property
    def lengths(self) -> Int[np.ndarray, " product"]:
        """Periods from each product's launch to the last known one, both counted."""
        return self.last_period + 1 - self.launches

    @cached_property
    def observed_periods(self) -> Int[np.ndarray, " product"]:
        """Periods in which a claim could have been seen."""
        return np.maximum(self.lengths - (self.timing == "end"), 0)

    @cached_property
    def claim_totals(self) -> Float[np.ndarray, " product"]:
        return self.claims.totals(len(self.products))

    @property
    def default_horizon(self) -> int:
        return self.listed_horizon or DEFAULT_HORIZON

    def known_at(self, period: int, *, planned_sales: bool = False) -> "Portfolio":
        """Return what was known at the end of an earlier period."""
        return replace(
            self,
            last_period=period,
            sales=self.sales if planned_sales else self.sales.take(self.sales.sale <= period),
            claims=self.claims.take(self.claims.period <= period),
            retired=self.retired.take(self.retired.period <= period),
        )

    def select(self, rows: Int[np.ndarray, " chosen"]) -> "Portfolio":
        """Return some of the products, read just as they are here."""
        return replace(
            self,
            products=tuple(self.products[row] for row in rows),
            sales=self.sales.of(rows),
            claims=self.claims.of(rows),
            retired=self.retired.of(rows),
            stated_timing=self.timing,
            families=None if self.families is None else tuple(self.families[row] for row in rows),
            age_share=None if self.age_share is None else self.age_share[rows],
        )

    def noting(self, *notes: str) -> "Portfolio":
        return replace(self, notes=self.notes + notes)

    def period_labels(self, steps: Int[np.ndarray, " step"]) -> tuple[np.ndarray, np.ndarray]:
        """Label the periods `steps` after the last known one: by product and step, and for the whole portfolio."""
        if self.by_age:
            ages = self.lengths[:, None] - 1 + steps
            alike = (ages == ages[0]).all()
            return ages.astype(str), ages[0].astype(str) if alike else np.array([f"step {step}" for step in steps])
        labels = np.array([self.calendar.label(self.last_period + int(step)) for step in steps])
        return np.broadcast_to(labels, (len(self.products), len(steps))), labels

    def __repr__(self) -> str:
        products = f"{len(self.products):,} product" + "s" * (len(self.products) != 1)
        known = f"{'age ' * self.by_age}{self.as_of}"
        if self.rates_only:
            return f"{products}, claim rates up to {known}"
        units = self.sales.count[self.sales.sale <= self.last_period].sum()
        kind = "repairable" if self.repairable else "non-repairable"
        return f"{products}, {units:,.0f} {kind} units, {self.claims.count.sum():,.0f} claims up to {known}"
