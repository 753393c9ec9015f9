"""Fit `auto`, the default. It is a choice of model, and fits.csv names the one chosen.

claim rates without units   tsvr
a `curve` is given          dynamic
otherwise                   blend
"""

from dataclasses import replace
from functools import partial

from wfjax.analysis.fitters import run_fitter
from wfjax.analysis.fitters.dynamic import fit_dynamic
from wfjax.analysis.fitters.spikes import spikes_table
from wfjax.analysis.groups import Group, data_status
from wfjax.analysis.options import FitOptions
from wfjax.analysis.pooling.learning import fit_pooled
from wfjax.data.portfolio import Portfolio
from wfjax.models.drifting.blend import Blend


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
