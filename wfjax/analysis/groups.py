"""Products that share one model and one padded shape, fitted and predicted as a batch."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Int, PyTree

from wfjax.analysis.rate_prior import rate_priors
from wfjax.batch import map_rows, plan_buckets, take_rows
from wfjax.batch.job import stacked
from wfjax.data.grids import build_grids, unlinked_grid
from wfjax.data.portfolio import Portfolio
from wfjax.models.baselines.constant_rate import ConstantRate
from wfjax.models.history import History
from wfjax.models.protocol import Model

Rows = Int[np.ndarray, " row"]
FALLBACK = "constant-rate"
# Making a grid takes several times its memory.
ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Group:
    """Fitted products. A fit is a list of these, which together hold each row of the portfolio once."""

    name: str  # the model really used
    model: Model
    rows: Rows  # places in the portfolio
    size: int  # periods and ages, after padding
    fitted: PyTree
    status: np.ndarray  # text, by product
    columns: dict[str, np.ndarray]  # the rest of fits.csv
    # Further tables by file stem, made when asked for. Groups may share one function, or each add rows.
    tables: dict[str, Callable[[], pl.DataFrame]] = field(default_factory=dict)
    fell_back: bool = False  # this model stands in for the one that was asked for

    def take(self, kept: Bool[np.ndarray, " row"]) -> "Group":
        fitted, status, columns = take_rows((self.fitted, self.status, list(self.columns.values())), kept)
        columns = dict(zip(self.columns, columns, strict=True))
        return replace(self, rows=self.rows[kept], fitted=fitted, status=status, columns=columns)

    def marked(self, status: str | np.ndarray, where: Bool[np.ndarray, " row"] | bool = True) -> "Group":
        """Set the status of all products, or of those in `where`."""
        return replace(self, status=np.where(where, status, self.status).astype(object))

    def as_fallback(self, reasons: str | np.ndarray, where: Bool[np.ndarray, " row"] | bool = True) -> "Group":
        """Say that this model stands in for the one asked for. `reasons` become the statuses, as in `marked`."""
        return replace(self.marked(reasons, where), fell_back=True)

    def with_columns(self, **columns: Any) -> "Group":
        """Add columns to fits.csv: a value for the group, or one for each product."""
        added = {name: np.broadcast_to(values, self.rows.shape) for name, values in columns.items()}
        return replace(self, columns=self.columns | added)


def load_histories(portfolio: Portfolio, rows: Rows, size: int, horizon: int = 0) -> tuple[History, np.ndarray]:
    """Return these products' histories and their future units, with products on the first axis."""
    exposure, claims, future = build_grids(portfolio, rows, size, horizon)
    unlinked = unlinked_grid(portfolio, rows, size) if portfolio.unlinked else None
    return History(exposure, claims, portfolio.timing, portfolio.repairable, unlinked=unlinked), future  # type: ignore[arg-type]


def stacked_arrays(portfolio: Portfolio, horizon: int) -> tuple[History, np.ndarray]:
    """Return `Portfolio.to_arrays`. Only these histories carry the calendar, since it would split compiled programs."""
    rows = np.arange(len(portfolio.products))
    size = int(portfolio.lengths.max(initial=1))
    chunks = np.array_split(rows, -(-len(rows) // ROWS_AT_ONCE))
    history, future = stacked([load_histories(portfolio, chunk, size, horizon) for chunk in chunks])
    calendar = {"periods_per_year": portfolio.calendar.periods_per_year, "seasonal": not portfolio.by_age}
    return replace(history, rates_only=portfolio.rates_only, **calendar), future


def padded_sizes(portfolio: Portfolio, rows: Rows) -> list[tuple[int, Rows]]:
    """Split `rows` by padded size. The plan is the whole portfolio's, so that subsets reuse compiled programs."""
    lengths = padded_lengths(portfolio)
    rows = np.unique(rows)
    return [(size, rows[lengths[rows] == size]) for size in np.unique(lengths[rows])[::-1].tolist()]


def padded_lengths(portfolio: Portfolio) -> Rows:
    """Return the size that each row is padded to."""
    if portfolio.padded_lengths is not None:
        return portfolio.padded_lengths
    lengths = np.zeros(len(portfolio.products), dtype=int)
    for size, members in plan_buckets(portfolio.lengths):
        lengths[members] = size
    return lengths


def fit_groups(name: str, model: Model, portfolio: Portfolio, rows: Rows, *extras: PyTree) -> list[Group]:
    """Fit `rows` of the portfolio. `extras` go to `model.fit`; their first axis runs over all its products."""
    groups = []
    for size, members in padded_sizes(portfolio, rows):

        def load(chunk: Rows, size: int = size, members: Rows = members) -> tuple:
            return load_histories(portfolio, members[chunk], size)[0], *take_rows(extras, members[chunk])

        fitted = map_rows(_fit, model, load, len(members), lanes=model.lanes, label=f"Fitting {name}")
        status = np.full(len(members), "ok", dtype=object)
        columns = {column: np.asarray(values) for column, values in model.describe(fitted).items()}
        groups.append(Group(name, model, members, size, fitted, status, columns))
    return groups


def _fit(model: Model, inputs: tuple) -> PyTree:
    return model.fit(*inputs)


def in_row_order(groups: list[Group], part: Callable[[PyTree], PyTree]) -> PyTree:
    """Return `part(group.fitted)` of all groups, joined in the order of the portfolio's rows."""
    order = np.argsort(np.concatenate([group.rows for group in groups]))
    return take_rows(stacked([part(group.fitted) for group in groups]), order)


def data_status(portfolio: Portfolio, *, fewest_claims: float = 3, fewest_periods: int = 2) -> np.ndarray:
    """Say for each product why it has too little data, or `ok`."""
    periods = portfolio.observed_periods
    claims = portfolio.claim_totals
    reasons = {
        "no history": periods == 0,
        "no claims": (claims == 0) & (fewest_claims > 0),
        "short history": periods < fewest_periods,
        "few claims": claims < fewest_claims,
    }
    return np.select(list(reasons.values()), list(reasons), "ok").astype(object)


def fallback_groups(portfolio: Portfolio, rows: Rows, status: str | np.ndarray) -> list[Group]:
    """Fit the model of last resort. `status` gives the reason: one for all, or one for each portfolio product."""
    if not len(rows):
        return []
    groups = fit_groups(FALLBACK, ConstantRate(), portfolio, rows, rate_priors(portfolio))
    reasons = np.broadcast_to(np.asarray(status, dtype=object), len(portfolio.products))
    return [group.as_fallback(reasons[group.rows]).with_columns(curve="constant") for group in groups]
