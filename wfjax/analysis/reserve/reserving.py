"""The public call that sets a reserve, and its result. `liability` has the method."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from wfjax.analysis.exposure.thinning import drawn_claims
from wfjax.analysis.fitted import Fit
from wfjax.analysis.fitting import fit_with
from wfjax.analysis.forecast.jumps import largest_jumps
from wfjax.analysis.forecast.moments import joint_variance
from wfjax.analysis.forecast.sums import sum_moments
from wfjax.analysis.options import FitOptions
from wfjax.analysis.reserve.costs import ByProduct, claim_costs, stated_costs
from wfjax.analysis.reserve.liability import Basis, Liability, money_band, sold_units_only, value_liability
from wfjax.analysis.reserve.roll_forward import check_since, cost_per_unit, roll_forward, units_sold
from wfjax.arguments import check_levels
from wfjax.data.frames import as_kind
from wfjax.data.portfolio import Portfolio, check_portfolio, sum_rows
from wfjax.errors import InputError
from wfjax.result import Result
from wfjax.wording import figure


@dataclass(frozen=True, repr=False, eq=False)
class Reserve(Result):
    """The cost still to come on units already sold, from `wfjax.reserve`.

    `to_frame` gives the tables, and `plot`, `to_html` and `to_excel` show them. Members that are not named here
    serve the package, and may change.

    Attributes:
        portfolio: The `Portfolio` that is reserved for, without any planned sales.
        levels: The intervals' levels, in percent.
        notes: Sentences on where costs came from, and on what was left out. A Python call does not print them.
    """

    levels: tuple[float, ...]
    notes: tuple[str, ...]
    liability: Liability
    basis: Basis
    since: int | None
    _frames: dict[str, pl.DataFrame]

    @property
    def portfolio(self) -> Portfolio:
        return self.liability.fit.portfolio

    def to_frame(self, table: str = "reserve") -> Any:
        """Return one of the tables that `wfjax reserve` writes.

        Args:
            table: `reserve` (the default), `reserve_total`, `runoff` or `fits`; `roll_forward` if `since` was given;
                `reserve_parts` if there are subsystems or strata; or `spikes` from the default model.

        Returns:
            A pandas frame if pandas came in, and otherwise a Polars frame. `mean` is the reserve, and `lo_N, hi_N` its
            interval at each level N. The cost is as likely to be below `median` as above it.

            - `reserve`: `product, claims, mean, lo_N, hi_N, units, cost_per_claim, cost_per_unit`, with a reporting
              lag `unreported_claims`, and `median`. `cost_per_unit` is the cost so far and to come, per unit sold.
            - `reserve_total` and `reserve_parts`: the same, in one row for the portfolio, and in one for each part.
            - `runoff`: `period, claims, mean, lo_N, hi_N, median`, for the portfolio in each coming period.
            - `roll_forward`: `product, opening, claims_paid, new_sales, change_in_estimate, closing`. The last row is
              `total`.
            - `fits` and `spikes`: as from `Fit.to_frame`.

        Raises:
            InputError: If this reserve has no such table. The message names those that it has.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(3, 24, warranty=12).portfolio()  # simulated
            >>> reserve = wfjax.reserve(wfjax.fit(portfolio, "nhpp", curve="weibull"), cost=80, level=90)
            >>> runoff = reserve.to_frame("runoff")
            >>> runoff.columns
            ['period', 'claims', 'mean', 'lo_90', 'hi_90', 'median']
            >>> runoff["period"][0], runoff["period"][-1]  # to the end of the last units' cover
            ('2024-01', '2024-12')
        """
        return as_kind(self.table(table), self.portfolio.frame_kind)

    def tables(self) -> dict[str, pl.DataFrame]:
        return self._frames

    def __repr__(self) -> str:
        total = self._frames["reserve_total"].row(0, named=True)
        return f"<Reserve: {figure(total['mean'])} for {figure(total['claims'])} claims after {self.portfolio.as_of}>"


def reserve(
    source: Portfolio | Fit,
    *,
    cost: Any = None,
    inflation: float = 0.0,
    discount: float = 0.0,
    since: object = None,
    level: float | Iterable[float] | None = None,
) -> Reserve:
    """Estimate the claims and cost still to come on units already sold, to the end of their cover.

    Planned sales are left out. With a reporting lag, claims made but not yet reported are included. Claims are paid in
    the middle of their period, and their costs are taken to be independent of their number.

    Args:
        source: A portfolio, which is fitted with the default model, or a fit.
        cost: Cost per claim at today's prices: a number, a mapping by product, or a frame or file of `product, cost`.
            By default the claims' own costs. With neither, each claim counts as 1.
        inflation: Of claim costs, in percent per year; 0 by default.
        discount: The rate at which coming costs are discounted, in percent per year; 0 by default.
        since: An earlier period, such as `"2024-06"`, from whose end to roll the reserve forward. The model is fitted
            again to what was known then. By default there is no roll-forward.
        level: One interval level or several, in percent; 80 and 95 by default.

    Returns:
        A `Reserve`. Its `to_frame` gives the `reserve` by product, the `reserve_total`, the `runoff` by period, and
        with `since` the `roll_forward`. Read its `notes` too.

    Raises:
        InputError: If any cover is unlimited, the data has only rates, inflation or discounting has no cost to act on,
            or an argument is not valid.

    Examples:
        The reserve beside what these simulated products' claims are truly expected to cost:

        >>> import wfjax
        >>> world = wfjax.datasets.simulate(3, 24, warranty=12, units=5000, first_year=0.1)
        >>> reserve = wfjax.reserve(wfjax.fit(world.portfolio(), "nhpp", curve="weibull"), cost=80)
        >>> total = reserve.to_frame("reserve_total")["mean"].item()
        >>> round(total / float(80 * world.expected.sum()), 1)
        1.0
    """
    return reserve_with(source, FitOptions(), cost, Basis(inflation, discount), since, level)


def reserve_with(
    source: Portfolio | Fit, options: FitOptions, cost: Any, basis: Basis, since: object, level: Any
) -> Reserve:
    """Check everything before the fit. `options` are used if `source` is a portfolio."""
    given = source.portfolio if isinstance(source, Fit) else check_portfolio(source, otherwise="a fit")
    for name, rate in basis._asdict().items():
        if not (isinstance(rate, Real) and -50 <= float(rate) <= 1000):
            raise InputError(f"{name}: {rate!r} is not a percentage a year from -50 to 1,000")
    levels = check_levels(level)
    portfolio = sold_units_only(given)
    opened = None if since is None else check_since(portfolio, since)
    stated, notes = stated_costs(portfolio, cost)
    costs = claim_costs(portfolio, stated, basis.inflation)
    if any(basis) and not costs.known:
        name = "inflation" if basis.inflation else "discount"
        raise InputError(f"{name}: it applies to money, so give --cost or a cost column in the claims")
    notes += costs.notes(portfolio)
    planned = given.count_once(units_sold(given) - units_sold(portfolio)).sum()
    if planned >= 1:
        notes.append(f"Planned sales ({planned:,.0f} units) are left out of the reserve.")
    if portfolio.calendar.period_name == "period" and any(basis):
        source_name = "An age table has" if portfolio.by_age else "A table of numbered periods has"
        notes.append(
            f"{source_name} no calendar, so inflation and discounting take its periods as months. "
            "If they are not, give --period."
        )
    if portfolio.window is not None:
        notes.append("The cost per unit includes the model's estimate of the claims in the periods that are not known.")
    if opened is not None and (drawn := drawn_claims(portfolio)):
        notes.append(
            f"Of the claims with no report date ({drawn:,.0f}), those known at {portfolio.calendar.label(opened)} are "
            "drawn from the reporting lag. So the roll-forward's claims paid are an estimate, as its opening is."
        )

    fit = replace(source, portfolio=portfolio) if isinstance(source, Fit) else fit_with(portfolio, options)
    liability = value_liability(fit, stated, basis)
    unit_costs = cost_per_unit(liability, basis)
    count = len(portfolio.products)
    frames = {
        "reserve": _summed(liability, unit_costs, portfolio.owners, portfolio.product_names, levels),
        "reserve_total": _summed(liability, unit_costs, np.zeros(count, dtype=int), ["total"], levels),
        "runoff": _runoff(liability, levels),
    }
    if opened is not None:
        frames["roll_forward"] = roll_forward(liability, opened, stated, basis)
    if portfolio.parts is not None:
        frames["reserve_parts"] = _summed(liability, unit_costs, np.arange(count), portfolio.products, levels)
    frames["fits"] = liability.fit.fits_table()
    if "spikes" in liability.fit.model_tables:
        frames["spikes"] = liability.fit.model_tables["spikes"]
    return Reserve(levels, tuple(notes), liability, basis, opened, frames)


def _summed(
    liability: Liability, unit_costs: ByProduct, owners: np.ndarray, names: Sequence[str], levels: Sequence[float]
) -> pl.DataFrame:
    """Add up the rows of each owner. `unit_costs` is each row's cost per unit."""
    portfolio = liability.fit.portfolio
    money = liability.money
    over_horizon = {name: getattr(money, name).sum(axis=1, keepdims=True) for name in ("mean", "variance", "shared")}
    money = sum_moments(portfolio, money._replace(**over_horizon), owners)
    squares = sum_rows(liability.squares.sum(axis=1), owners)
    _, jump = largest_jumps(liability.money, liability.squares, owners)
    band = money_band(money.mean[:, 0], money.total_variance, squares, jump, levels)

    counts = liability.claims.mean.sum(axis=1) + liability.unreported
    sold = units_sold(portfolio)
    claims = sum_rows(counts, owners)
    # A product's subsystems are on the same units, which count once in a sum.
    units = sold if len(names) == len(sold) else sum_rows(portfolio.count_once(sold), owners)
    # Where no claim is to come, the rows' costs count alike.
    weights = np.where(claims[owners] > 0, counts, 1)
    details = {
        "units": units,
        "cost_per_claim": sum_rows(weights * liability.costs.mean, owners) / sum_rows(weights, owners),
        "cost_per_unit": sum_rows(unit_costs * sold, owners) / np.where(units > 0, units, np.nan),
    }
    if portfolio.reporting is not None:
        details["unreported_claims"] = sum_rows(liability.unreported, owners)
    products = pl.Series(names, dtype=pl.String)
    columns = {"product": products, "claims": claims, **band.columns_with_median(levels, **details)}
    return pl.DataFrame(columns).fill_nan(None)


def _runoff(liability: Liability, levels: Sequence[float]) -> pl.DataFrame:
    """Return the portfolio's claims and cost in each coming period."""
    money = liability.money
    claims = liability.claims.mean.sum(axis=0)
    claims[0] += liability.unreported.sum()
    variance = joint_variance(money.variance, money.shared)
    jump, _ = largest_jumps(money, liability.squares, np.zeros(len(money.mean), dtype=int))
    band = money_band(money.mean.sum(axis=0), variance, liability.squares.sum(axis=0), jump.take(0), levels)
    periods = liability.fit.portfolio.period_labels(np.arange(1, len(claims) + 1))[1]
    return pl.DataFrame({"period": periods, "claims": claims, **band.columns_with_median(levels)})
