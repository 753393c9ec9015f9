"""Fit the default beside a sampled posterior, and join the two in `bayes/stack.py`'s model."""

from dataclasses import replace

import numpy as np

from wfjax.analysis.fitters.auto import fit_auto
from wfjax.analysis.groups import Group
from wfjax.analysis.options import FitOptions
from wfjax.bayes.stack import POSTERIOR_WEIGHT, Stack, StackFit
from wfjax.data.portfolio import Portfolio

# The default's columns of fits.csv that bear on the stack's spread, or that the report reads.
DEFAULT_COLUMNS = ("variance_scale", "clump_size", "design_change")


def stack_with_default(portfolio: Portfolio, sampled: list[Group]) -> list[Group]:
    groups = []
    for default in fit_auto(portfolio, FitOptions()):
        for posterior in sampled:
            both = np.intersect1d(default.rows, posterior.rows)
            if len(both):
                groups.append(_stacked(_only(default, both), _only(posterior, both)))
    return groups


def sampled_part(group: Group) -> Group:
    """Return a stack's posterior as a group of its own, and any other group as it is."""
    if isinstance(group.model, Stack):
        return replace(group, model=group.model.posterior, fitted=group.fitted.draws)  # type: ignore[arg-type]
    return group


def _only(group: Group, rows: np.ndarray) -> Group:
    return group if len(rows) == len(group.rows) else group.take(np.isin(group.rows, rows))


def _stacked(default: Group, posterior: Group) -> Group:
    """Both groups have the same rows, in rising order, and so the same padded size."""
    weights = POSTERIOR_WEIGHT * (posterior.status != "not converged")
    model = Stack(default.model, posterior.model)  # type: ignore[arg-type]
    fitted = StackFit(default.fitted, posterior.fitted, weights)
    group = replace(posterior, name="stack", model=model, fitted=fitted, tables=default.tables)  # type: ignore[arg-type]
    kept = {name: default.columns[name] for name in DEFAULT_COLUMNS if name in default.columns}
    group = group.with_columns(sampled=posterior.name, not_sampled=default.name, max_posterior_weight=weights, **kept)
    return group.marked("not converged", default.status == "not converged")
