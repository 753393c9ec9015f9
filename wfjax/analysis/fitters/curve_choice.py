"""The one lifetime curve that suits a whole portfolio best: the highest sum of its products' log-likelihoods.

Each product has its own parameters. Every candidate has two, so their penalties cancel.
"""

from typing import NamedTuple

import numpy as np

from wfjax.analysis.fitters.poisson import rank_curves
from wfjax.analysis.groups import data_status, padded_sizes
from wfjax.analysis.pooling.sample import sample_rows
from wfjax.data.portfolio import Portfolio
from wfjax.models.curves import Curve, find_curve, inverse_weibull, loglogistic, lognormal, weibull
from wfjax.models.poisson.selection import SIMPLE_CURVES, WEIBULL_MARGIN

CANDIDATES = (weibull, inverse_weibull, lognormal, loglogistic)
# Log-likelihood by which another curve must beat the Weibull, over the whole sample. A judgement.
MARGIN = 3.0


class CommonCurve(NamedTuple):
    best: Curve
    gain: float  # in log-likelihood, over the Weibull
    misfit: float  # what it leaves unexplained beyond count noise, in the same units


def common_curve(portfolio: Portfolio, curve: str | Curve) -> Curve:
    """Return the curve that the user names. Under `auto` the portfolio chooses, which a young product could not."""
    return rank_common_curves(portfolio).best if curve == "auto" else find_curve(curve, or_auto=True)


def rank_common_curves(portfolio: Portfolio) -> CommonCurve:
    """Compare the candidates on a sample of the products, leaving out any that one of them cannot fit."""
    rows = sample_rows(portfolio)
    rows = rows[data_status(portfolio, fewest_periods=3)[rows] == "ok"]
    gains = np.zeros(len(CANDIDATES))
    misfit = 0.0
    for size, members in padded_sizes(portfolio, rows):
        ranking = rank_curves(portfolio, members, size)
        scores = ranking.scores[:, [SIMPLE_CURVES.index(curve) for curve in CANDIDATES]]
        # Take each product's margin back out: `MARGIN` applies once, to the sum.
        scores[:, 1:] += WEIBULL_MARGIN
        converged = np.isfinite(scores).all(axis=1)
        gains += (scores[converged] - scores[converged, :1]).sum(axis=0)
        # The scores hold Akaike's penalty, which is twice what two parameters gain from noise.
        misfit += float((ranking.noise_level[converged] - scores[converged, 0] - 1).sum())
    place = int(gains.argmax()) if gains.max() > MARGIN else 0
    return CommonCurve(CANDIDATES[place], gains[place], misfit - gains[place])
