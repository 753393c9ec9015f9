"""The public call that screens a portfolio for bad batches and bad periods, and its result."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import polars as pl

from wfjax.analysis.alerts.screening import Flags, Screened, screen
from wfjax.analysis.reserve.costs import Costs, claim_costs, rows_name, stated_costs
from wfjax.arguments import one_of
from wfjax.data.frames import as_kind
from wfjax.data.portfolio import Portfolio, check_portfolio
from wfjax.errors import InputError
from wfjax.result import Result
from wfjax.wording import counted

# The column that each choice of `rank` sorts by.
RANKINGS = {"claims": "excess", "cost": "excess_cost"}


@dataclass(frozen=True, repr=False, eq=False)
class Alerts(Result):
    """Batches and calendar periods with too many claims, from `wfjax.alerts`.

    `to_frame` gives the tables, and `plot`, `to_html` and `to_excel` show them. Members that are not named here
    serve the package, and may change.

    Attributes:
        portfolio: The `Portfolio` that was screened.
        notes: Sentences on costs, and on products with no batches to compare. A Python call does not print them.
    """

    portfolio: Portfolio
    notes: tuple[str, ...]
    false_alarms: float
    screened: tuple[Screened, Screened]
    _batches: pl.DataFrame
    _periods: pl.DataFrame

    def to_frame(self, table: Literal["alerts", "calendar_alerts"] = "alerts") -> Any:
        """Return the flagged batches or calendar periods, worst first.

        Args:
            table: `alerts` (the default) for the batches, or `calendar_alerts` for the periods.

        Returns:
            A pandas frame if pandas came in, and otherwise a Polars frame. It has a row for each flag, and the columns:

            - `product`, and the batch's `sale_month` or the period's `claim_month`.
            - `first_flagged`: when a run at the end of every period would first have flagged it.
            - `observed, expected`: its claims so far, and what the other batches or the earlier periods predict.
            - `excess, ratio`: observed less expected, and observed over expected.
            - `chance`: about how likely a sound product is ever to show such strong evidence.
            - `excess_cost`: the excess times the cost per claim, if that is known.

        Raises:
            InputError: If there is no such table.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(3, 24).portfolio()  # simulated, with nothing wrong
            >>> periods = wfjax.alerts(portfolio).to_frame("calendar_alerts")
            >>> periods.columns
            ['product', 'claim_month', 'first_flagged', 'observed', 'expected', 'excess', 'ratio', 'chance']
            >>> len(periods)
            0
        """
        return as_kind(self.table(table), self.portfolio.frame_kind)

    def tables(self) -> dict[str, pl.DataFrame]:
        return {"alerts": self._batches, "calendar_alerts": self._periods}

    def __repr__(self) -> str:
        periods = counted(len(self._periods), f"calendar {self.portfolio.calendar.period_name}")
        return f"<Alerts: {counted(len(self._batches), 'batch')} and {periods} up to {self.portfolio.as_of}>"


def alerts(
    portfolio: Portfolio, *, cost: Any = None, rank: Literal["claims", "cost"] = "claims", false_alarms: float = 5.0
) -> Alerts:
    """Find the batches, and the calendar periods, whose claims exceed what the others predict.

    A batch is one product's sales in one period. No curve is assumed, and a product whose batches are all bad is not
    flagged. The history is replayed a period at a time, so `first_flagged` is when a regular run would first have said
    so, and a flag stays once it is raised.

    Args:
        portfolio: From `wfjax.read`, with counts of units.
        cost: Cost per claim, as for `wfjax.reserve`. By default the claims' own costs, if they have any.
        rank: Put first the largest excess of `claims` (the default), or of `cost`.
        false_alarms: The percentage of sound products that may ever be flagged: above 0 and at most 50, and 5 by
            default. Raise it for earlier, less sure warnings.

    Returns:
        An `Alerts`. Its `to_frame` gives the flagged batches (`alerts`) or periods (`calendar_alerts`), with their
        `observed` and `expected` claims. Read its `notes` too.

    Raises:
        InputError: If the data has only rates, `rank` is `cost` and no cost is known, or an argument is not valid.

    Examples:
        Triple the claims of one batch in simulated data, and it is found.

        >>> import polars as pl
        >>> import wfjax
        >>> world = wfjax.datasets.simulate(3, 24, units=1000, first_year=0.05)
        >>> factor = pl.when(product="P2", sale_month="2022-09").then(3).otherwise(1)
        >>> claims = world.claims.with_columns(pl.col("claims") * factor)
        >>> wfjax.alerts(wfjax.read(claims, world.sales)).to_frame()["product", "sale_month"].row(0)
        ('P2', '2022-09')
    """
    check_portfolio(portfolio)
    if portfolio.rates_only:
        raise InputError("alerts need counts of units: add an at_risk column to the claim rates")
    one_of(rank, "rank", RANKINGS)
    if not (isinstance(false_alarms, Real) and 0 < false_alarms <= 50):
        raise InputError(f"false-alarms: {false_alarms!r} is not a percentage above 0 and at most 50")
    stated, unused = stated_costs(portfolio, cost)
    costs = claim_costs(portfolio, stated)
    if rank == "cost" and not costs.known:
        raise InputError("rank: to rank by cost, give --cost or a cost column in the claims")

    screened = screen(portfolio, false_alarms / 100)
    if portfolio.claims.unlinked.any():
        # A likely sale period is no evidence against a batch.
        screened = screen(portfolio.linked(), false_alarms / 100)[0], screened[1]
    batches, periods = (part.flags for part in screened)
    batch_table = _table(portfolio, batches, costs, sale_month=batches.period, first_flagged=batches.first_flagged)
    period_table = _table(portfolio, periods, costs, claim_month=periods.period, first_flagged=periods.first_flagged)
    ranked = [table.sort(RANKINGS[rank], descending=True, maintain_order=True) for table in (batch_table, period_table)]
    notes = (*unused, *_notes(portfolio, costs))
    return Alerts(portfolio, notes, float(false_alarms), screened, *ranked)


def _table(portfolio: Portfolio, flags: Flags, costs: Costs, **periods: np.ndarray) -> pl.DataFrame:
    """Return a row for each flag. `periods` are the columns to show as dates."""
    texts = {"product": [portfolio.products[row] for row in flags.row]}
    for name, values in periods.items():
        shown = values - portfolio.launches[flags.row] if portfolio.by_age else values
        texts[name] = [portfolio.calendar.label(period) for period in shown.tolist()]
    excess = flags.observed - flags.expected
    figures = {
        "observed": flags.observed,
        "expected": flags.expected,
        "excess": excess,
        "ratio": flags.observed / np.where(flags.expected > 0, flags.expected, np.nan),
        "chance": flags.chance,
    }
    if costs.known:
        figures["excess_cost"] = excess * costs.mean[flags.row]
    return pl.DataFrame(texts, dict.fromkeys(texts, pl.String)).with_columns(**figures).fill_nan(None)


def _notes(portfolio: Portfolio, costs: Costs) -> list[str]:
    notes = costs.notes(portfolio) if costs.known else []
    if (unlinked := portfolio.unlinked_totals.sum()) > 0:
        notes.append(f"Claims with no sale date ({unlinked:,.0f}) count for their calendar period, but for no batch.")
    sales = portfolio.sales.take((portfolio.sales.count > 0) & (portfolio.sales.sale <= portfolio.last_period))
    with_later = np.unique(sales.product[sales.sale > portfolio.launches[sales.product]])
    if alone := len(portfolio.products) - len(with_later):
        notes.append(f"{rows_name(portfolio)} with fewer than two sale periods ({alone:,}) have no batches to compare.")
    return notes
