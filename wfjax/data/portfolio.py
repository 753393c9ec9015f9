"""The validated data that every model reads."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from wfjax.arguments import check_horizon
from wfjax.data.calendar import Calendar
from wfjax.data.events import Events
from wfjax.data.frames import FrameKind
from wfjax.data.parts import Parts, number_distinct
from wfjax.data.reporting import Reporting
from wfjax.data.usage import Usage
from wfjax.errors import InputError
from wfjax.result import Result

if TYPE_CHECKING:
    from wfjax.models.history import History

Timing = Literal["start", "spread", "end"]
TIMINGS = ("start", "spread", "end")
# Cell k starts at age k, k - 1/2 or k - 1.
LEADS = {"start": 0.0, "spread": 0.5, "end": 1.0}
LONGEST_SPAN = 1200
DEFAULT_HORIZON = 12
# Takes the arguments of `Portfolio.known_at`.
Rewind = Callable[[int, bool], "Portfolio"]


@dataclass(frozen=True, repr=False, eq=False)
class Portfolio(Result):
    """Sales, claims and removals of many products, known up to one period. `wfjax.read` makes one.

    Pass it to `wfjax.fit`, `wfjax.backtest`, `wfjax.reserve` or `wfjax.alerts`. `plot`, `to_html` and `to_excel` show
    it, and `to_arrays` gives it to the pure functions. Members that are not named here serve the package and may
    change.

    Attributes:
        products: The products' names. With subsystems or strata there is one for each, such as `car / V8 / engine`.
        as_of: The last period of known claims, such as `2024-12`. For an age table, the last known age.
        timing: When in its sale period a unit enters service: `start`, `spread` or `end`.
        repairable: False if a unit leaves the population at its claim.
        notes: Sentences that say what was left out or estimated, and every doubt about the input.
    """

    # Models treat a subsystem or stratum as any other product. `product_names[owners[row]]` is the user's product,
    # `sum_by_product` adds rows up, and `analysis.forecast.sums.product_moments` does so for forecasts. All three also
    # work where nothing is split.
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
    grave_doubts: tuple[str, ...] = ()  # those in `notes` that could change the answer much
    parts: Parts | None = None
    usage: Usage | None = None
    reporting: Reporting | None = None  # `analysis.forecast.unreported` turns it into unreported claims
    # The chance per period that a non-repairable unit is lost to another subsystem.
    rival_hazard: Float[np.ndarray, " product"] | None = None
    # If true, the first coming period stands for all the past exposure whose claims are not reported yet, or
    # without a reporting lag, whose claims are outside the window.
    looks_back: bool = False
    # Where anything above was estimated, this makes the portfolio anew from the input as it stood earlier.
    rewind: Rewind | None = None
    # The sizes to pad the rows to, where they should be those of another portfolio. Selecting rows clears them.
    padded_lengths: Int[np.ndarray, " product"] | None = None
    # The first and last period of each row's known claims, where those are not all from its launch to `last_period`.
    window: Int[np.ndarray, "product 2"] | None = None
    # `analysis.exposure.unlinked` gives a likely sale period to the claims that have none. If this is true, some
    # product has too many of them for those periods to be taken as known.
    unlinked: bool = False

    @property
    def as_of(self) -> str:
        """The label of the last period of known claims."""
        return self.calendar.label(self.last_period)

    @cached_property
    def timing(self) -> Timing:
        """The stated timing. Otherwise `spread` if any claim falls in its sale period, and `end` if none does."""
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
        first, last = self.known_span
        return np.maximum(last + 1 - np.maximum(first, self.launches + (self.timing == "end")), 0)

    @cached_property
    def known_span(self) -> Int[np.ndarray, "2 product"]:
        """Each row's first and last period of known claims."""
        span = np.stack([self.launches, np.full(len(self.products), self.last_period)])
        if self.window is None:
            return span
        return np.stack([np.maximum(span[0], self.window[:, 0]), np.minimum(span[1], self.window[:, 1])])

    @cached_property
    def unlinked_totals(self) -> Float[np.ndarray, " product"]:
        """The claims with no sale date."""
        claims = self.claims
        return np.bincount(claims.product, claims.count * claims.unlinked, len(self.products))

    @cached_property
    def claim_totals(self) -> Float[np.ndarray, " product"]:
        return self.claims.totals(len(self.products))

    @cached_property
    def product_names(self) -> tuple[str, ...]:
        """The user's products."""
        return self.products if self.parts is None else tuple(dict.fromkeys(self.parts.product.tolist()))

    @cached_property
    def owners(self) -> Int[np.ndarray, " product"]:
        """Each row's place in `product_names`."""
        return np.arange(len(self.products)) if self.parts is None else number_distinct(self.parts.product.tolist())[1]

    @cached_property
    def fleets(self) -> Int[np.ndarray, " product"]:
        """Number the rows so that those with the same units, the subsystems of one stratum, have the same number."""
        if self.parts is None or self.parts.stratum is None:
            return self.owners
        return number_distinct(list(zip(self.parts.product, self.parts.stratum, strict=True)))[1]

    def sum_by_product(self, values: Float[np.ndarray, "product ..."]) -> Float[np.ndarray, "name ..."]:
        """Add up claims or costs by row, to one for each of `product_names`."""
        return values if self.parts is None else sum_rows(values, self.owners)

    def count_once(self, units: Float[np.ndarray, " product"]) -> Float[np.ndarray, " product"]:
        """Share units by row between the subsystems that have them in common, so that they add up."""
        if self.parts is None:
            return units
        most = np.zeros(len(units))
        np.maximum.at(most, self.fleets, units)
        return most[self.fleets] / np.bincount(self.fleets)[self.fleets]

    def reported_share(self, periods: Int[np.ndarray, " period"]) -> Float[np.ndarray, "product period"]:
        """Return the expected share of these past periods' claims that has been reported."""
        share = self.in_window(periods).astype(float)
        return share if self.reporting is None else share * self.reporting.after(self.last_period - periods)

    def in_window(
        self, periods: Int[np.ndarray, " period"], rows: Int[np.ndarray, " chosen"] | slice = slice(None)
    ) -> Bool[np.ndarray, "chosen period"]:
        """Mark the periods whose claims the data would hold."""
        if self.window is None:
            return np.ones((len(self.launches[rows]), len(periods)), dtype=bool)
        return (periods >= self.window[rows, :1]) & (periods <= self.window[rows, 1:])

    @property
    def default_horizon(self) -> int:
        return self.listed_horizon or DEFAULT_HORIZON

    def to_arrays(
        self, horizon: int | None = None
    ) -> tuple["History", Float[np.ndarray, "product horizon age+horizon"]]:
        """Return the arrays that the models of `wfjax.pure` and `wfjax.bayes` take, stacked over `products`.

        Cover, removals, mileage, lags and unknown periods are already allowed for in the units. Every product is
        padded with zeros to the longest history, so n periods take 16 n^2 bytes a product.

        Args:
            horizon: The periods to forecast; by default 12, or the ages that an age table lists.

        Returns:
            The pair `history, future`, of NumPy arrays for `jax.vmap`. `history` is a `wfjax.pure.History` of shape
            (products, periods, ages), with as many ages as periods. `future` has shape (products, horizon,
            ages + horizon): the units under cover by coming period and age, with any planned sales.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> history, future = portfolio.to_arrays(horizon=12)
            >>> history.claims.shape, future.shape
            ((4, 30, 30), (4, 12, 42))
        """
        horizon = self.default_horizon if horizon is None else check_horizon(horizon)
        # The data knows no model, so the module that joins the two is loaded only now.
        return importlib.import_module("wfjax.analysis.groups").stacked_arrays(self, horizon)

    def known_at(self, period: int, *, planned_sales: bool = False) -> "Portfolio":
        """Return what was known at the end of an earlier period, with the same rows.

        Claims reported later are dropped, and usage and lags are estimated again. Where claims have a reporting lag
        but no report date, those to drop are drawn, the same way every time. With a sales lag, units shipped by then
        that enter service later stay in `sales`.
        """
        if self.rewind is not None:
            return self.rewind(period, planned_sales)
        return replace(
            self,
            last_period=period,
            sales=self.sales if planned_sales else self.sales.take(self.sales.sale <= period),
            claims=self.claims.take(self.claims.period <= period),
            retired=self.retired.take(self.retired.period <= period),
        )

    def origin(self, period: int) -> "Portfolio":
        """Return what a trial forecast from an earlier period may know, to set beside `grids.later_claims`.

        Unlinked claims do not say which units made them, so the trial must be given the later sales.
        """
        return self.known_at(period, planned_sales=self.unlinked)

    def linked(self) -> "Portfolio":
        """Return the portfolio without the claims that have no sale date. Its timing stays."""
        return replace(self, claims=self.claims.take(~self.claims.unlinked), stated_timing=self.timing)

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
            parts=None if self.parts is None else self.parts.take(rows),
            usage=None if self.usage is None else self.usage.take(rows),
            reporting=None if self.reporting is None else self.reporting.take(rows),
            rival_hazard=None if self.rival_hazard is None else self.rival_hazard[rows],
            padded_lengths=None,
            window=None if self.window is None else self.window[rows],
            rewind=self.rewind_then(partial(Portfolio.select, rows=rows)),
        )

    def rewind_then(self, step: Callable[["Portfolio"], "Portfolio"]) -> Rewind | None:
        """Return the `rewind` of a portfolio that `step` makes from this one."""
        return None if self.rewind is None else partial(_rewind_then, self.rewind, step)

    def noting(self, *notes: str) -> "Portfolio":
        """Return the portfolio with these notes added."""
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
        products = f"{len(self.product_names):,} product" + "s" * (len(self.product_names) != 1)
        known = f"{'age ' * self.by_age}{self.as_of}"
        if self.rates_only:
            return f"{products}, claim rates up to {known}"
        units = self.count_once(self.sales.take(self.sales.sale <= self.last_period).totals(len(self.products))).sum()
        kind = "repairable" if self.repairable else "non-repairable"
        return f"{products}, {units:,.0f} {kind} units, {self.claims.count.sum():,.0f} claims up to {known}"


def check_portfolio(value: object, *, otherwise: str = "") -> Portfolio:
    """Return a public call's argument, if it is a portfolio. `otherwise` names what else the call would take."""
    if isinstance(value, Portfolio):
        return value
    wanted = "a portfolio from wfjax.read" + (f" or {otherwise}" if otherwise else "")
    raise InputError(f"expected {wanted}, not {type(value).__name__}")


def sum_rows(values: Float[np.ndarray, "row ..."], owners: Int[np.ndarray, " row"]) -> Float[np.ndarray, "owner ..."]:
    sums = np.zeros((owners.max(initial=-1) + 1, *values.shape[1:]))
    np.add.at(sums, owners, values)
    return sums


def _rewind_then(rewind: Rewind, step: Callable[[Portfolio], Portfolio], period: int, planned_sales: bool) -> Portfolio:
    return step(rewind(period, planned_sales))
