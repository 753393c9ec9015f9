"""Fit `svr`, `tsvr`, `wsvr`, `mlp` and `rbfn`, and the published forms of `wsvr` and `mlp`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from wfjax.analysis.fitters.baselines import FEWEST_PERIODS, fit_or_fall_back, fit_run_rate
from wfjax.analysis.fitters.extra_inputs import read_extra_inputs
from wfjax.analysis.fitters.validation import validation_table
from wfjax.analysis.groups import Group, data_status, fit_groups, load_histories, padded_sizes
from wfjax.analysis.options import FitOptions
from wfjax.batch.buckets import COMMON_SIZE, plan_buckets, split_rows
from wfjax.data.portfolio import Portfolio
from wfjax.models.regression import construction
from wfjax.models.regression.cohorts import MOST_CELLS
from wfjax.models.regression.model import Regression
from wfjax.solvers.svr import SVRStatus

# Bounds the memory of counting cells on the host.
CELLS_AT_ONCE = 4_000_000


def fit_svr(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Fit `svr`, `tsvr` or `wsvr`."""
    model = construction.svr_model(_request(portfolio, options))
    return _with_svr_results(_fit_regression(model, portfolio, options), model, portfolio, options)


def fit_cohort_svr(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Fit `wsvr-published`. Every cell is a training point, so the products are batched by their number of cells."""
    build = partial(construction.cohort_model, _request(portfolio, options))
    model = build(MOST_CELLS)
    inputs, labelled = _extra_inputs(model, portfolio, options)
    cells, claiming = _count_cells(portfolio)
    status = data_status(portfolio, fewest_periods=FEWEST_PERIODS)
    faults = {
        "short history": cells < FEWEST_PERIODS,
        "too many cells": cells > MOST_CELLS,
        # An SVR follows the median, which here is no claim at all.
        "sparse cells": 2 * claiming < cells,
    }
    for reason, found in faults.items():
        status[(status == "ok") & found] = reason
    rows = np.flatnonzero(status == "ok")
    groups = [
        labelled(group)
        for capacity, members in plan_buckets(cells[rows])
        for group in fit_groups(options.model, build(capacity), portfolio, rows[members], inputs)
    ]
    return _with_svr_results(groups + _run_rates(portfolio, status), model, portfolio, options)


def fit_perceptron(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    return _fit_regression(construction.perceptron_model(_request(portfolio, options)), portfolio, options)


def fit_radial_basis(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    return _fit_regression(construction.radial_basis_model(_request(portfolio, options)), portfolio, options)


def fit_direct_perceptron(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Fit `mlp-published`."""
    model = construction.direct_model(_request(portfolio, options), options.look_ahead)
    if portfolio.reporting is None:
        groups = fit_or_fall_back(options.model, model, portfolio, fewest_periods=model.fewest_periods)
    else:
        # It sees no exposure, so it would take the immature latest periods for a fall in claims.
        status = data_status(portfolio, fewest_periods=1)
        groups = _run_rates(portfolio, np.where(status == "ok", "reporting lag", status))
    return _with_validation(groups, portfolio, model.candidates()) if options.settings_grid else groups


def _request(portfolio: Portfolio, options: FitOptions) -> construction.Request:
    seed = np.uint32(options.seed)
    grid = options.settings_grid
    return construction.Request(options.entry, portfolio.rates_only, options.form, options.tuning, seed, grid)


def _fit_regression(model: Regression, portfolio: Portfolio, options: FitOptions) -> list[Group]:
    inputs, labelled = _extra_inputs(model, portfolio, options)
    # The protocol cannot say that `fit` takes the inputs too.
    groups = fit_or_fall_back(options.model, model, portfolio, inputs)
    return [group if group.fell_back else labelled(group) for group in groups]


def _extra_inputs(
    model: Regression, portfolio: Portfolio, options: FitOptions
) -> tuple[Float[np.ndarray, "product age input"], Callable[[Group], Group]]:
    """Return the user's inputs, and a function that records the form and how far each product's inputs reach."""
    # A constant input changes nothing, and lets fits with and without one share a program.
    inputs = np.broadcast_to(0.0, (len(portfolio.products), COMMON_SIZE, 1))
    last_age = None
    if options.inputs is not None:
        inputs, last_age = read_extra_inputs(options.inputs, portfolio)

    def labelled(group: Group) -> Group:
        group = group.with_columns(form=model.form)
        if last_age is None:
            return group
        reach = last_age[group.rows]
        return group.with_columns(inputs_to_age=reach).marked("input missing", np.isnan(reach))

    return inputs, labelled


def _count_cells(portfolio: Portfolio) -> Int[np.ndarray, "2 product"]:
    """Count each product's cells that hold units, and those that hold claims."""
    counts = np.zeros((2, len(portfolio.products)), int)
    for size, members in padded_sizes(portfolio, np.arange(len(portfolio.products))):
        for rows in split_rows(members, size**2, CELLS_AT_ONCE):
            history = load_histories(portfolio, rows, size)[0]
            counts[:, rows] = [np.count_nonzero(grid, axis=(1, 2)) for grid in (history.exposure, history.claims)]
    return counts


def _run_rates(portfolio: Portfolio, status: np.ndarray) -> list[Group]:
    """Give the run rate, or its own fallback, to the products whose status is not `ok`."""
    if (status == "ok").all():
        return []
    groups = (group.take(status[group.rows] != "ok") for group in fit_run_rate(portfolio, FitOptions("run-rate")))
    return [group.as_fallback(status[group.rows]) for group in groups if len(group.rows)]


def _with_svr_results(groups: list[Group], model: Any, portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Add the solver's status, and the results of a user's grid."""

    def checked(group: Group) -> Group:
        solver_status = group.fitted.candidate.weights.status
        return group.marked("not converged", solver_status != SVRStatus.CONVERGED)

    groups = [group if group.fell_back else checked(group) for group in groups]
    if not options.settings_grid:
        return groups
    candidates = model.learner.candidates()
    taken = {name: candidates[name] for name in options.entry.grid if name != "lags" or model.lags}
    return _with_validation(groups, portfolio, taken, shown=("lags", "kernel"))


def _with_validation(
    groups: list[Group], portfolio: Portfolio, candidates: dict[str, np.ndarray], shown: tuple[str, ...] = ()
) -> list[Group]:
    """Add the table `validation`, and put the chosen values of the settings `shown` in fits.csv."""
    tuned = [group for group in groups if not group.fell_back]
    # Fallbacks carry it too, so that the table exists, empty, where no product could be tuned.
    table = partial(_validation, tuned, portfolio, candidates)

    def with_choices(group: Group) -> Group:
        chosen = {name: values[group.fitted.chosen] for name, values in candidates.items() if name in shown}
        return group.with_columns(**chosen)

    return [
        replace(group if group.fell_back else with_choices(group), tables={"validation": table}) for group in groups
    ]


def _validation(groups: list[Group], portfolio: Portfolio, candidates: dict[str, np.ndarray]) -> pl.DataFrame:
    count = len(portfolio.products)
    errors = np.zeros((count, len(next(iter(candidates.values())))))
    chosen = np.full(count, -1)
    for group in groups:
        errors[group.rows] = group.fitted.validation_errors
        chosen[group.rows] = group.fitted.chosen
    rows = np.flatnonzero(chosen >= 0)
    products = [portfolio.products[row] for row in rows]
    return validation_table(products, candidates, errors[rows], chosen[rows]).fill_nan(None)
