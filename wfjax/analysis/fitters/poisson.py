"""Fit `nhpp`, `wnhpp`, `mnhpp` and `wmnhpp`: choose curves, solve, and rescue the fits that fail."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float

from wfjax.analysis.fitters.validation import validation_table
from wfjax.analysis.groups import (
    Group,
    Rows,
    data_status,
    fallback_groups,
    fit_groups,
    load_histories,
    padded_sizes,
)
from wfjax.analysis.options import FitOptions
from wfjax.arguments import one_of
from wfjax.batch import map_rows
from wfjax.data.portfolio import Portfolio
from wfjax.errors import InputError
from wfjax.models.curves import Curve, find_curve, weibull, weibull_uniform
from wfjax.models.curves.choice import CurveChoice
from wfjax.models.history import History
from wfjax.models.poisson.process import THETA_RULES, PoissonProcess
from wfjax.models.poisson.selection import SIMPLE_CURVES, Ranking, mixture_score, rank_simple_curves
from wfjax.solvers.box import SOLVERS


def fit_poisson(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Fit each product on its own. Those with too little data fall back to a constant rate."""
    return fit_poisson_rows(portfolio, np.arange(len(portfolio.products)), options)


def fit_poisson_rows(portfolio: Portfolio, wanted: Rows, options: FitOptions) -> list[Group]:
    """Fit some of the products. Those that fall back still learn their prior from the whole portfolio."""
    settings = _settings(options)
    status = data_status(portfolio)
    enough = status[wanted] == "ok"
    groups = fallback_groups(portfolio, wanted[~enough], status)
    solved = []
    for curve, rows in assign_curves(portfolio, wanted[enough], options.curve):
        compiled = curve
        if options.curve == "auto" and curve in SIMPLE_CURVES:
            # One compiled program then serves all the simple curves.
            compiled = CurveChoice(SIMPLE_CURVES, np.asarray(SIMPLE_CURVES.index(curve)))
        model = PoissonProcess(compiled, **settings)
        for group in fit_groups(options.model, model, portfolio, rows):
            solved.append(group)
            groups += [_labelled(part, curve) for part in _rescued(group, model, portfolio)]
    if not options.settings_grid:
        return groups
    tables: dict = {"validation": partial(_validation, portfolio, solved, settings["theta"])}
    return [replace(group, tables=tables) for group in groups]


def _validation(portfolio: Portfolio, solved: list[Group], thetas: Float[np.ndarray, " theta"]) -> pl.DataFrame:
    """List each theta's loss, for the products that had enough data to be fitted."""
    losses = np.zeros((len(portfolio.products), len(thetas)))
    chosen = np.full(len(losses), -1)
    for group in solved:

        def load(chunk: Rows, group: Group = group) -> History:
            return load_histories(portfolio, group.rows[chunk], group.size)[0]

        count = len(group.rows)
        losses[group.rows] = map_rows(
            _losses, group.model, load, count, lanes=group.model.lanes, label="Scoring thetas"
        )
        chosen[group.rows] = np.abs(group.fitted.theta[:, None] - thetas).argmin(axis=1)
    rows = np.flatnonzero(chosen >= 0)
    return validation_table([portfolio.products[row] for row in rows], {"theta": thetas}, losses[rows], chosen[rows])


def _losses(model: PoissonProcess, history: History) -> Any:
    return model.losses(history)


def assign_curves(portfolio: Portfolio, rows: Rows, curve: str | Curve) -> list[tuple[Curve, Rows]]:
    """Return each curve with the products that take it."""
    if curve != "auto":
        return [(find_curve(curve, or_auto=True), rows)]
    if portfolio.unlinked:
        # Totals by period cannot tell one family of curves from another.
        return [(weibull, rows)]
    curves = (*SIMPLE_CURVES, weibull_uniform)
    chosen = np.full(len(portfolio.products), -1)
    for size, members in padded_sizes(portfolio, rows):
        chosen[members] = _choose_curves(portfolio, members, size)
    return [(curves[index], np.flatnonzero(chosen == index)) for index in np.unique(chosen[rows])]


def _choose_curves(portfolio: Portfolio, rows: Rows, size: int) -> np.ndarray:
    """Return each product's place in `SIMPLE_CURVES`, or the place after the last for the mixture."""

    def load(chunk: Rows) -> History:
        return load_histories(portfolio, rows[chunk], size)[0]

    ranking = rank_curves(portfolio, rows, size)
    chosen = np.argmax(ranking.scores, axis=1)
    trying = np.flatnonzero(ranking.try_mixture)
    if len(trying):
        scores = map_rows(_score_mixture, None, lambda chunk: load(trying[chunk]), len(trying), lanes=1)
        mixture_wins = scores > ranking.scores[trying].max(axis=1)
        chosen[trying[mixture_wins]] = len(SIMPLE_CURVES)
    return chosen


def rank_curves(portfolio: Portfolio, rows: Rows, size: int) -> Ranking:
    """Score the simple curves for products of one padded size. Each field gains a first axis over `rows`."""

    def load(chunk: Rows) -> History:
        return load_histories(portfolio, rows[chunk], size)[0]

    return map_rows(_rank, None, load, len(rows), lanes=32, label="Choosing curves")


def _rank(_: None, history: History) -> Ranking:
    return rank_simple_curves(history.by_age())


def _score_mixture(_: None, history: History) -> Any:
    return mixture_score(history.by_age())


def _settings(options: FitOptions) -> dict[str, Any]:
    """Check `solver` and `theta`, and return the arguments of `PoissonProcess` other than the curve."""
    if options.solver is not None:
        one_of(options.solver, "solver", SOLVERS)
    settings: dict[str, Any] = {"mixed": options.entry.mixed, "solver": options.solver or "newton"}
    default_theta = "forecast" if options.entry.weighted else 1.0
    theta = default_theta if options.theta is None else options.theta
    grid = options.settings_grid.get("theta")
    if isinstance(theta, str) and theta in THETA_RULES:
        return settings | {"theta_rule": theta} | ({} if grid is None else {"theta": np.array(grid)})
    try:
        if 0 < float(theta) <= 1:
            return settings | {"theta": float(theta)}
    except (TypeError, ValueError):
        pass
    several = "; give several as the grid" if np.ndim(theta) or "," in str(theta) else ""
    raise InputError(f"theta: {theta!r} is not forecast, likelihood, or a number above 0 and at most 1{several}")


def _rescued(group: Group, model: PoissonProcess, portfolio: Portfolio) -> list[Group]:
    """Give the fits that did not converge to the other solver, and keep the better of each pair."""
    group = group.marked("at bound", group.fitted.at_bound)
    stuck = group.take(~group.fitted.converged)
    if not len(stuck.rows):
        return [group]
    other = replace(model, solver="lbfgsb" if model.solver == "newton" else "newton", theta=1.0, theta_rule=None)

    def load(chunk: Rows) -> tuple[History, Any]:
        return load_histories(portfolio, stuck.rows[chunk], group.size)[0], stuck.fitted.theta[chunk]

    fitted = map_rows(_refit, other, load, len(stuck.rows), lanes=1, label="Rescuing fits")
    retried = replace(stuck, fitted=fitted).marked(np.where(fitted.converged, "rescued", "not converged"))
    first, second = (np.nan_to_num(fit.log_likelihood, nan=-np.inf, neginf=-np.inf) for fit in (stuck.fitted, fitted))
    failed = np.maximum(first, second) == -np.inf
    improved = (second >= first - 1e-6) & ~failed
    parts = [
        group.take(group.fitted.converged),
        retried.take(improved),
        stuck.marked("not converged").take(~improved & ~failed),
    ]
    return [part for part in parts if len(part.rows)] + fallback_groups(portfolio, stuck.rows[failed], "failed")


def _refit(model: PoissonProcess, inputs: tuple[History, Any]) -> Any:
    """Fit again at the theta that the first fit chose, so that the two likelihoods compare."""
    history, theta = inputs
    return replace(model, theta=theta).fit(history)


def _labelled(group: Group, curve: Curve) -> Group:
    """Name the columns after the curve itself, whatever stood in for it when compiling."""
    if not isinstance(group.model, PoissonProcess):
        return group
    columns = replace(group.model, curve=curve).describe(group.model.without_padding(group.fitted, curve))
    return replace(group, columns={}).with_columns(curve=curve.name, **columns)
