"""Fit `launch` and `launch-cmle`, which forecast young products from the products before them."""

from dataclasses import replace

import numpy as np

from wfjax.analysis.fitters.curve_choice import common_curve
from wfjax.analysis.fitters.launch.choice import Choice, read_choice
from wfjax.analysis.fitters.launch.constrained import fit_within_bounds
from wfjax.analysis.fitters.launch.priors import fit_under_priors
from wfjax.analysis.fitters.launch.rates import age_rates
from wfjax.analysis.fitters.launch.relatives import find_relatives
from wfjax.analysis.fitters.launch.tables import LaunchTables
from wfjax.analysis.fitters.poisson import fit_poisson_rows
from wfjax.analysis.groups import Group, Rows, data_status
from wfjax.analysis.options import FitOptions
from wfjax.data.portfolio import Portfolio
from wfjax.models.curves import Curve
from wfjax.models.launch.references import FEWEST_AGES, LOOK_AHEAD, LOOK_AHEADS


def fit_launch(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Forecast each product from its posterior, under a prior learned from its references."""
    choice = read_choice(portfolio, options.references, None)
    groups, shown = _posterior_groups(portfolio, common_curve(portfolio, options.curve), choice)
    return _with_tables(LaunchTables(portfolio, groups, shown))


def fit_launch_cmle(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Without bounds a product falls back to the plain fit, and without enough data of its own to `launch`."""
    choice = read_choice(portfolio, options.references, options.cutoff)
    look_ahead = LOOK_AHEAD if options.look_ahead is None else LOOK_AHEADS.check(options.look_ahead, "look-ahead")
    curve = common_curve(portfolio, options.curve)
    thin = data_status(portfolio, fewest_periods=FEWEST_AGES) != "ok"
    found = fit_within_bounds(portfolio, age_rates(portfolio, look_ahead), np.flatnonzero(~thin), curve, choice)
    unbounded = np.flatnonzero(~thin & (found.status != "ok"))
    groups = found.groups + _plain_groups(portfolio, curve, unbounded, found.status)
    groups = [
        group.with_columns(references=found.bounds.references[group.rows], cutoff=found.cutoffs[group.rows])
        for group in groups
    ]
    shown = found.shown
    if thin.any():
        fallbacks, relatives = _posterior_groups(portfolio, curve, choice._replace(rule=None))
        for group in fallbacks:
            if thin[group.rows].any():
                groups.append(replace(group.take(thin[group.rows]), fell_back=True))
        shown |= {row: rows for row, rows in relatives.items() if thin[row]}
    return _with_tables(LaunchTables(portfolio, groups, shown, found.bounds, look_ahead))


def _posterior_groups(portfolio: Portfolio, curve: Curve, choice: Choice) -> tuple[list[Group], dict[int, Rows]]:
    """Fit `launch` to every product. Return the groups, and the references to list for each product."""
    relatives = find_relatives(portfolio, choice)
    status = data_status(portfolio, fewest_periods=FEWEST_AGES)
    unmet = [row for row in choice.named if row not in relatives.lists]
    status[unmet] = "references not launched"
    groups = []
    for group in fit_under_priors(portfolio, curve, relatives.families, relatives.lists):
        counts = relatives.counts[group.rows]
        sources = relatives.sources[group.rows]
        marked = (
            group.marked(status[group.rows])
            .marked("unlike references", group.fitted.unlike > 0.5)
            .marked("no references", counts == 0)
            .marked("not converged", ~group.fitted.converged)
        )
        groups.append(marked.with_columns(curve=curve.name, references=counts, references_from=sources))
    return groups, relatives.shown


def _plain_groups(portfolio: Portfolio, curve: Curve, rows: Rows, reasons: np.ndarray) -> list[Group]:
    """Fit the plain NHPP to `rows`, as a fallback. `reasons` has a status for each product of the portfolio."""
    if not len(rows):
        return []
    plain = fit_poisson_rows(portfolio, rows, FitOptions(model="nhpp", curve=curve))
    # Trouble in the plain fit itself matters more than the reason for it.
    troubles = ["failed", "not converged"]
    return [group.as_fallback(reasons[group.rows], ~np.isin(group.status, troubles)) for group in plain]


def _with_tables(tables: LaunchTables) -> list[Group]:
    return [
        replace(group, tables={"references": tables.references, "bounds": tables.bounds}) for group in tables.groups
    ]
