"""What a claim costs: stated, or learned from the claims' own costs.

A row of the claims has n claims that cost x in all, at today's prices. For a product with R such rows and N claims:

    mean                      m = sum x / N
    variance between claims   s^2 = (sum (x - n m)^2 / n + P c m^2) / (R - 1 + P)
    variance of the mean      s^2 / N

c is the squared coefficient of variation, pooled over the portfolio, and P is VARIANCE_PRIOR_ROWS. A product with no
recorded cost takes the portfolio's mean. Its variance is then that between products, plus that of the portfolio's mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from wfjax.data.portfolio import Portfolio
from wfjax.data.reading.cells.names import fields_of, words
from wfjax.data.reading.layouts.plain import plain_table
from wfjax.data.reading.portfolios.cohorts import read_products
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError

ByProduct = Float[np.ndarray, " product"]
# A product's own variance of costs counts as much as the portfolio's once it has about this many rows. A judgement.
VARIANCE_PRIOR_ROWS = 10


@dataclass(frozen=True)
class Costs:
    """Per claim, at the prices of the last known period."""

    mean: ByProduct
    variance: ByProduct  # between claims
    variance_of_mean: ByProduct
    shared: ByProduct  # the part of the mean's standard deviation that products have in common
    source: np.ndarray  # `stated`, `own claims`, `portfolio` or `none`

    @property
    def known(self) -> bool:
        """Whether the costs are money. If not, each claim counts as 1."""
        return bool((self.source != "none").all())

    def paid(self, portfolio: Portfolio, inflation: float = 0) -> Float[np.ndarray, " row"]:
        """Return what each row of the claims cost: as recorded, or else the mean at the prices of its time."""
        claims = portfolio.claims
        recorded = recorded_costs(portfolio)
        estimated = claims.count * self.mean[claims.product] * price_index(portfolio, claims.period, inflation)
        return np.where(np.isnan(recorded), estimated, recorded)

    def notes(self, portfolio: Portfolio) -> list[str]:
        """Say where the costs came from, wherever a user might expect otherwise."""
        recorded = recorded_costs(portfolio)
        blank = portfolio.claims.count[np.isnan(recorded)].sum()
        borrowed = (self.source == "portfolio").sum()
        unstated = (self.source != "stated").sum()
        rows = rows_name(portfolio)
        notes = {
            "No cost was given (--cost, or a cost column), so each claim counts as 1.": not self.known,
            "The stated cost is used for claims to come, though the claims have costs of their own.": (
                np.isfinite(recorded).any() and (self.source == "stated").any()
            ),
            f"Claims with a blank cost ({blank:,.0f}) are taken at their product's cost per claim.": (
                np.isfinite(recorded).any() and blank
            ),
            f"{rows} with no stated cost ({unstated:,}) take the costs of the claims.": 0 < unstated < len(self.mean),
            f"{rows} with no recorded cost ({borrowed:,}) take the portfolio's mean cost per claim.": borrowed,
        }
        return [note for note, applies in notes.items() if applies]


def rows_name(portfolio: Portfolio) -> str:
    return "Products" if portfolio.parts is None else "Product parts"


def recorded_costs(portfolio: Portfolio) -> Float[np.ndarray, " row"]:
    """Return the total cost of each row of the claims, and NaN where it has none."""
    return portfolio.claims.details.get("cost", np.full(len(portfolio.claims), np.nan))


def price_index(portfolio: Portfolio, periods: Int[np.ndarray, "..."] | int, inflation: float) -> Any:
    """Return prices in `periods`, relative to the last known one. `inflation` is in percent per year."""
    years = (periods - portfolio.last_period) / portfolio.calendar.periods_per_year
    return (1 + inflation / 100) ** years


def claim_costs(portfolio: Portfolio, stated: ByProduct, inflation: float = 0) -> Costs:
    """Take the `stated` cost where it is not NaN, else the claims' own. With neither, a claim counts as 1."""
    given = ~np.isnan(stated)
    zeros = np.zeros(len(stated))
    if np.isfinite(recorded_costs(portfolio)).any():
        own = _own_costs(portfolio, inflation)
    elif given.any() and not given.all():
        raise InputError(f"cost: there is none for {portfolio.products[given.argmin()]!r}, and the claims have none")
    else:
        own = Costs(zeros + 1, zeros, zeros, zeros, np.full(len(stated), "none"))
    if (negative := (own.mean < 0) & ~given).any():
        raise InputError(f"cost: the claims of {portfolio.products[negative.argmax()]!r} cost less than 0 on average")
    # A stated cost is taken as exact.
    return Costs(
        mean=np.where(given, stated, own.mean),
        variance=np.where(given, 0, own.variance),
        variance_of_mean=np.where(given, 0, own.variance_of_mean),
        shared=np.where(given, 0, own.shared),
        source=np.where(given, "stated", own.source),
    )


def _own_costs(portfolio: Portfolio, inflation: float) -> Costs:
    """Estimate the costs from the rows of the claims that have one."""
    claims = portfolio.claims.take(np.isfinite(recorded_costs(portfolio)) & (portfolio.claims.count > 0))
    amounts = claims.details["cost"] / price_index(portfolio, claims.period, inflation)

    def by_product(values: Any) -> ByProduct:
        return np.bincount(claims.product, values, len(portfolio.products))

    counts = by_product(claims.count)
    overall = amounts.sum() / claims.count.sum()
    costed = counts > 0
    mean = np.where(costed, by_product(amounts) / np.where(costed, counts, 1), overall)
    # A row is the sum of its claims, so its squared residual over their number estimates one claim's variance.
    squares = by_product((amounts - claims.count * mean[claims.product]) ** 2 / claims.count)
    rows = by_product(claims.pieces)
    degrees_of_freedom = np.maximum(rows - 1, 0)
    relative_squares = squares / np.where(mean > 0, mean**2, np.inf)
    squared_cv = relative_squares.sum() / max(degrees_of_freedom.sum(), 1)
    variance = (squares + VARIANCE_PRIOR_ROWS * squared_cv * mean**2) / (degrees_of_freedom + VARIANCE_PRIOR_ROWS)
    variance_of_mean = variance / np.where(costed, counts, 1)
    variance_of_overall = (variance_of_mean * counts**2).sum() / counts.sum() ** 2
    between_products = np.average((mean - overall) ** 2, weights=counts)
    return Costs(
        mean=mean,
        variance=variance,
        variance_of_mean=np.where(costed, variance_of_mean, between_products + variance_of_overall),
        shared=np.where(costed, 0, np.sqrt(variance_of_overall)),
        source=np.where(costed, "own claims", "portfolio"),
    )


def stated_costs(portfolio: Portfolio, cost: Any) -> tuple[ByProduct, list[str]]:
    """Read a number, a mapping by product, or a table of `product, cost`, with notes. NaN is where none is stated."""
    if cost is None:
        return np.full(len(portfolio.products), np.nan), []
    if isinstance(cost, Real):
        if not 0 <= float(cost) < np.inf:
            raise InputError(f"cost: {cost!r} is not an amount of 0 or more")
        return np.full(len(portfolio.products), float(cost)), []
    if isinstance(cost, Mapping):
        cost = pl.DataFrame({"product": list(map(str, cost)), "cost": list(map(str, cost.values()))})
    table = _cost_table(cost)
    names, places = read_products(table)
    amounts = table.counts("cost", blanks=True, whole=False)
    repeated = np.ones(len(places), dtype=bool)
    repeated[np.unique(places, return_index=True)[1]] = False
    table.reject(repeated, lambda row: f"{names[places[row]]!r} already has a cost")
    by_name = {names[place]: amount for place, amount in zip(places, amounts, strict=True)}
    unknown = sorted(by_name.keys() - {*portfolio.products, *portfolio.product_names})
    if len(unknown) == len(by_name):
        raise InputError(f"{table.name}: it names none of the products, such as {portfolio.product_names[0]!r}")
    # A subsystem takes its product's cost, unless it has a row of its own.
    inherited = np.array([by_name.get(name, np.nan) for name in portfolio.product_names])[portfolio.owners]
    stated = np.array([by_name.get(name, other) for name, other in zip(portfolio.products, inherited, strict=True)])
    if unknown:
        return stated, [f"Stated costs that name no product ({len(unknown):,}) are not used, such as {unknown[0]!r}."]
    return stated, []


def _cost_table(source: Any) -> Table:
    """The products may be headed as in the claims. The costs may not, since a `Total cost` is not one claim's."""
    table = plain_table(source, "cost")
    headers = {column: table.header(column) for column in table.frame.columns}
    others = {
        "product": [column for column, header in headers.items() if "product" in fields_of(header)],
        "cost": [column for column, header in headers.items() if words(header) == ["cost", "per", "claim"]],
    }
    for name, columns in others.items():
        if name not in headers and len(columns) == 1:
            table = table.renamed(columns[0], name)
    table.require("product", "cost")
    return table
