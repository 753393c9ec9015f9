"""Claims incurred but not reported (IBNR): those of past periods, which no forecast of coming periods includes.

Their mean is the fitted model's expected claims on the past exposure, times each period's share still to be reported.
Their variance is the model's, plus mean^2 times the relative variance that the estimated reporting lag brings.
A spike that may last gives them the same two scenarios as the coming claims.

A reserve needs them too, so it takes `with_unreported` of the moments from `Fit.moments`.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from wfjax.analysis.forecast.moments import Moments
from wfjax.data.portfolio import Portfolio
from wfjax.data.reporting import Reporting

if TYPE_CHECKING:
    from wfjax.analysis.fitted import Fit

# A smaller reported share counts as this much, so that a few early claims cannot blow the estimate up. A judgement.
LEAST_SHARE = 0.05


def unreported_moments(fit: "Fit") -> Moments:
    """Return the moments of each row's unreported claims, as one period. They are 0 without a reporting lag.

    The fitted model prices the past exposure whose claims are still to be reported, so this works with every model.
    """
    portfolio = fit.portfolio
    rows = len(portfolio.products)
    if portfolio.reporting is None:
        return Moments.zeros(rows, 1)
    looking_back = replace(fit, portfolio=replace(portfolio, looks_back=True))
    moments = looking_back.moments(np.ones(1))[0]
    from_lag = moments.mean**2 * _relative_variance(portfolio, portfolio.reporting)[:, None]
    # Rows share one pooled lag, so its error is counted as common to them.
    return moments._replace(
        variance=moments.variance + from_lag,
        shared=np.sqrt(moments.shared**2 + from_lag),
        total_variance=moments.total_variance + from_lag[:, 0],
    )


def with_unreported(fit: "Fit", moments: Moments, weights: Float[np.ndarray, " horizon"]) -> Moments:
    """Add the unreported claims to the first period of `moments`, by row. `weights` are those of its total."""
    if fit.portfolio.reporting is None:
        return moments
    late = unreported_moments(fit)
    first = np.arange(moments.mean.shape[1]) == 0
    weight = weights[0]
    total = moments.mean @ weights
    # Standard deviations within a scenario and beyond count noise rest on one fit, so count as perfectly correlated.
    late_deviation = _deviation(late)
    total_within = moments.total_variance - moments.spike_variance * total**2
    total_deviation = np.sqrt(np.maximum(total_within - weight**2 * moments.mean.sum(axis=1), 0))
    # A spike lasts for both or for neither.
    late_spike = moments.spike_variance[:, None] * late.mean
    period_cross_term = 2 * (late_deviation * _deviation(moments) + late_spike * moments.mean)
    total_cross_term = 2 * weight * (late_deviation[:, 0] * total_deviation + late_spike[:, 0] * total)
    return moments._replace(
        mean=moments.mean + first * late.mean,
        variance=moments.variance + first * (late.variance + period_cross_term),
        shared=moments.shared + first * late.shared,
        total_variance=moments.total_variance + weight**2 * late.total_variance + total_cross_term,
        units=moments.units + late.units,
    )


def _deviation(moments: Moments) -> Float[np.ndarray, "row horizon"]:
    within = moments.variance - moments.spike_variance[:, None] * moments.mean**2
    return np.sqrt(np.maximum(within - moments.mean, moments.shared**2))


def _relative_variance(portfolio: Portfolio, reporting: Reporting) -> Float[np.ndarray, " row"]:
    """Return what the lag's sampling error adds, by the delta method on claims * unreported / reported."""
    rows, lags = reporting.share.shape
    claims = portfolio.claims
    waited = np.minimum(portfolio.last_period - claims.period, lags - 1)
    cells = claims.product.astype(np.int64) * lags + waited
    seen = np.bincount(cells, claims.count, rows * lags).reshape(rows, lags)
    share = np.maximum(reporting.share, LEAST_SHARE)
    unreported = (seen * (1 - share) / share).sum(axis=1, keepdims=True)
    reported = seen.sum(axis=1, keepdims=True)
    # A step of the lag distribution bears on the claims that have waited less than it.
    waited_less = seen.cumsum(axis=1) - seen
    gradient = waited_less * (1 / (unreported + 1) + 1 / (reported + 1))
    return (gradient**2 * reporting.step_variance).sum(axis=1)
