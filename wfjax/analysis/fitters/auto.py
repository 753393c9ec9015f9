"""Fit `auto`, the default. It is a choice of model, and fits.csv names the one chosen.

claim rates without units                              tsvr
a `curve` is given, or one clearly fits the portfolio  dynamic
otherwise, as nearly always                            blend
"""

from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Bool

from wfjax.analysis.fitters import run_fitter
from wfjax.analysis.fitters.curve_choice import rank_common_curves
from wfjax.analysis.fitters.dynamic import fit_dynamic
from wfjax.analysis.fitters.spikes import spikes_table
from wfjax.analysis.groups import Group, data_status, in_row_order
from wfjax.analysis.options import FitOptions
from wfjax.analysis.pooling.learning import fit_pooled
from wfjax.data.portfolio import Portfolio
from wfjax.models.curves import Curve
from wfjax.models.drifting.blend import Blend, BlendFit
from wfjax.models.drifting.profile import BEND

# Judgements. A portfolio whose profiles bend down by this much may follow a curve with a slow start, and that curve
# must gain this much log-likelihood over the Weibull.
SLOW_START = -0.15
DECISIVE_GAIN = 15.0
# `dynamic` knows nothing of spikes, steps, clumps or redesigns. Past these sizes, a product needs `blend`.
LARGEST_CLUMP_SIZE = 2.0
LARGEST_DESIGN_CHANGE = 1.3


def fit_auto(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    if portfolio.rates_only:
        return run_fitter(portfolio, replace(options, model="tsvr"))
    if "curve" in options.stated:
        return fit_dynamic(portfolio, options)

    groups = _fit_blend(portfolio)
    calm = in_row_order(groups, _is_calm)
    curve = None if portfolio.unlinked else _decisive_curve(portfolio, groups, calm)
    if curve is None:
        return groups
    # The track record is that of `dynamic`, which most products then have.
    spikes = {"spikes": groups[0].tables["spikes"]}
    named = [group.take(calm[group.rows]) for group in fit_dynamic(portfolio, replace(options, curve=curve))]
    others = [replace(group.take(~calm[group.rows]), tables=spikes) for group in groups]
    return [group for group in named + others if len(group.rows)]


def _fit_blend(portfolio: Portfolio) -> list[Group]:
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


def _is_calm(fitted: BlendFit) -> Bool[np.ndarray, " product"]:
    unusual = np.any(fitted.spikes.left_out | (fitted.spikes.log_steps != 0), axis=1)
    redesigned = np.abs(np.log(fitted.structure.design_change)) > np.log(LARGEST_DESIGN_CHANGE)
    return np.asarray(~unusual & ~redesigned & (fitted.clump_size < LARGEST_CLUMP_SIZE))


def _decisive_curve(portfolio: Portfolio, groups: list[Group], calm: Bool[np.ndarray, " product"]) -> Curve | None:
    """A named curve reaches unseen ages better than a flexible one, but only if it truly fits most products."""
    bends = in_row_order(groups, lambda fitted: fitted.structure.state.mean[:, BEND])
    if not (np.median(bends) < SLOW_START and calm.mean() > 0.5):
        return None
    curve, gain, misfit = rank_common_curves(portfolio if calm.all() else portfolio.select(np.flatnonzero(calm)))
    return curve if gain > max(DECISIVE_GAIN, 2 * misfit) else None
