"""Fit `auto`, the default. It is a choice of model, and fits.csv names the one chosen.

claim rates without units   tsvr
a `curve` is given          dynamic
otherwise                   blend
"""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from wfjax.analysis.fitters import run_fitter
from wfjax.analysis.fitters.dynamic import fit_dynamic
from wfjax.analysis.groups import Group, data_status
from wfjax.analysis.options import FitOptions
from wfjax.analysis.pooling.learning import fit_pooled
from wfjax.data.portfolio import Portfolio
from wfjax.models.drifting.blend import Blend, BlendFit


def fit_auto(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    if portfolio.rates_only:
        return run_fitter(portfolio, replace(options, model="tsvr"))
    if "curve" in options.stated:
        return fit_dynamic(portfolio, options)

    groups = fit_pooled("blend", Blend, portfolio)
    status = data_status(portfolio)
    spikes = {"spikes": partial(spikes_table, portfolio, groups)}
    return [
        replace(group.marked(status[group.rows]), tables=group.tables | spikes).with_columns(
            curve="flexible",
            clump_size=group.fitted.clump_size,
            design_change=group.fitted.structure.design_change,
        )
        for group in groups
    ]


def spikes_table(portfolio: Portfolio, groups: list[Group]) -> pl.DataFrame:
    """Return spikes.csv: the periods that were left out as spikes or dips, and those in which a step began."""
    table = pl.concat(_unusual_periods(group) for group in groups).sort("row", "step")
    rows = table["row"].to_numpy()
    steps, places = np.unique(table["step"].to_numpy(), return_inverse=True)
    labels = portfolio.period_labels(steps)[0][rows, places] if len(rows) else np.array([], str)
    return table.select(
        pl.Series("product", portfolio.products, pl.String).gather(rows),
        pl.Series("period", labels, pl.String),
        pl.exclude("row", "step"),
    )


def _unusual_periods(group: Group) -> pl.DataFrame:
    fitted: BlendFit = group.fitted
    spikes = fitted.spikes
    found = np.nonzero(np.asarray(spikes.left_out | (spikes.log_steps != 0)))
    members, periods = found
    claims = np.asarray(spikes.claims[found] * fitted.clump_size[members])
    expected = np.asarray(spikes.expected[found] * fitted.clump_size[members])
    kinds = np.where(spikes.left_out[found], np.where(claims > expected, "spike", "dip"), "step")
    is_open = periods >= group.size - spikes.open_periods[members]
    return pl.DataFrame(
        {
            "row": group.rows[members],
            "step": periods + 1 - group.size,
            "kind": pl.Series(kinds, dtype=pl.String),
            "claims": claims.round(6),
            "expected": expected,
            "chance_to_last": np.where(kinds == "step", 1, is_open * np.asarray(spikes.lasting_chance[members])),
        }
    )
