"""From medians to means. An SVR aims at the median, and sums of medians fall short where demand is noisy.

With s the expected relative error one period ahead, a forecast is multiplied by exp(skew s^2) if it was made in
logarithms, and otherwise by 1 + skew s^2. The skew is the rolling errors' mean excess over their median, per unit of
squared expected error, shrunk to a prior.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from wfjax.analysis.demand.histories import Flags, PointForecasts

# A lognormal's skew in this sense is pi / 4 = 0.79, and the noise in an estimated level already supplies some of that.
# All three values are judgements.
GREATEST_SKEW = 0.65
PRIOR_SKEW = 0.4
PRIOR_WEIGHT = 5.0


def with_means(points: PointForecasts, chosen: Flags) -> PointForecasts:
    """Raise the `chosen` series' forecasts by the skew that series on the same scale show in their rolling errors."""
    histories = points.histories
    centre = points.centre.copy()
    logged = histories.logged[:, None, None]
    # Plain values are divided by their mean size, so their errors are relative ones too.
    spread = np.minimum(histories.learned(points.spread), 1)
    errors = points.errors
    skews = np.zeros(len(histories))
    for in_logs in (True, False):
        rows = chosen & (histories.lowest >= 0) & (histories.logged == in_logs)
        skews[rows] = _skew(errors[rows], spread[rows], in_logs)
    # Only the noise counts. The error in the level, which grows with the horizon, is taken to be symmetric.
    lift = skews[:, None, None] * spread[:, :1, :1] ** 2
    centre[:, :1] = np.where(logged, centre[:, :1] + lift, centre[:, :1] * (1 + lift))
    return replace(points, centre=centre)


def _skew(errors: Float[np.ndarray, "series origin learned"], spread: np.ndarray, in_logs: bool) -> float:
    """Estimate one skew from the rolling errors, in spreads, of all series on one scale."""
    seen = np.isfinite(errors)
    if not seen.any():
        return PRIOR_SKEW
    # Measured from the median error, so that a shock which all series shared does not pass for skew.
    misses = spread[seen] * (errors[seen] - np.median(errors[seen]))
    excess = np.sum(np.expm1(misses) if in_logs else misses)
    skew = (excess + PRIOR_WEIGHT * PRIOR_SKEW) / (np.sum(spread[seen] ** 2) + PRIOR_WEIGHT)
    return float(np.clip(skew, 0, GREATEST_SKEW))
