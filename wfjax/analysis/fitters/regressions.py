"""Fit `svr`, `tsvr`, `wsvr`, `mlp` and `rbfn`."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from wfjax.analysis.fitters.baselines import fit_or_fall_back
from wfjax.analysis.fitters.extra_inputs import read_extra_inputs
from wfjax.analysis.fitters.validation import validation_table
from wfjax.analysis.groups import Group
from wfjax.analysis.options import FitOptions
from wfjax.batch.buckets import COMMON_SIZE
from wfjax.data.portfolio import Portfolio
from wfjax.models.regression import construction
from wfjax.models.regression.model import Regression
from wfjax.solvers.svr import SVRStatus


def fit_svr(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Fit `svr`, `tsvr` or `wsvr`."""
    model = construction.svr_model(_request(portfolio, options))

    def checked(group: Group) -> Group:
        solver_status = group.fitted.candidate.weights.status
        return group.marked("not converged", solver_status != SVRStatus.CONVERGED)

    groups = [checked(group) if group.model is model else group for group in _fit_regression(model, portfolio, options)]
    if not options.settings_grid:
        return groups
    taken = [name for name in options.entry.grid if name != "lags" or model.lags]
    candidates = {name: model.learner.candidates()[name] for name in taken}  # type: ignore[attr-defined]
    return _with_validation(groups, portfolio, candidates, shown=("lags", "kernel"))


def fit_perceptron(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    return _fit_regression(construction.perceptron_model(_request(portfolio, options)), portfolio, options)


def fit_radial_basis(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    return _fit_regression(construction.radial_basis_model(_request(portfolio, options)), portfolio, options)


def _request(portfolio: Portfolio, options: FitOptions) -> construction.Request:
    seed = np.uint32(options.seed)
    grid = options.settings_grid
    return construction.Request(options.entry, portfolio.rates_only, options.form, options.tuning, seed, grid)


def _fit_regression(model: Regression, portfolio: Portfolio, options: FitOptions) -> list[Group]:
    """Fit with the user's extra inputs, and record the form and how far each product's inputs reach."""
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

    # The protocol cannot say that `fit` takes the inputs too.
    groups = fit_or_fall_back(options.model, model, portfolio, inputs)
    return [labelled(group) if group.model is model else group for group in groups]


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
