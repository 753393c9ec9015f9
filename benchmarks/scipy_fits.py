"""The Poisson-process fits as a statistician would write them with NumPy and SciPy: our peer, and our check."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, special

LOG_MIXING = (np.log(0.1), np.log(1e4))
# The cumulative intensity as a function of z = intercept + shape * log(age), and the least shape that wfjax allows.
CURVES: dict[str, tuple[Callable, float]] = {
    "weibull": (np.exp, 0.05),
    "inverse-weibull": (lambda z: -np.log1p(-np.exp(-np.exp(-np.minimum(z, 30)))), 0.02),
    "lognormal": (lambda z: -special.log_ndtr(-z), 0.02),
    "loglogistic": (lambda z: np.logaddexp(0, z), 0.05),
}


def rates(curve: str, point: np.ndarray, log_ends: np.ndarray) -> np.ndarray:
    cumulative = CURVES[curve][0](point[0] + point[1] * log_ends)
    cumulative[1:] -= cumulative[:-1].copy()
    return np.maximum(cumulative, 1e-90)


def nhpp_loss(curve: str, exposure: np.ndarray, claims: np.ndarray, ends: np.ndarray) -> Callable[[np.ndarray], float]:
    """Return the negative log-likelihood of repairable units, given by period and age."""
    units, counts, log_ends, constant = (
        exposure.sum(axis=0),
        claims.sum(axis=0),
        np.log(ends),
        _constants(exposure, claims).sum(),
    )

    def loss(point: np.ndarray) -> float:
        by_age = rates(curve, point, log_ends)
        return units @ by_age - counts @ np.log(by_age) - constant

    return loss


def mnhpp_loss(
    curve: str, exposure: np.ndarray, claims: np.ndarray, ends: np.ndarray, theta: float
) -> Callable[[np.ndarray], float]:
    """Each period's total is negative binomial given the past, and its split is multinomial. Weights average 1."""
    started = exposure.sum(axis=1).cumsum() > 0
    exposure, claims = exposure[started], claims[started]
    weights = 1 - (1 - theta) ** np.arange(1, len(claims) + 1)
    weights /= weights.mean()
    totals, counts, log_ends = claims.sum(axis=1), weights @ claims, np.log(ends)
    before, constant = totals.cumsum() - totals, weights @ _constants(exposure, claims)

    def loss(point: np.ndarray) -> float:
        by_age, mixing = rates(curve, point, log_ends), np.exp(point[2])
        means = exposure @ by_age
        shape, scale = mixing + before, mixing + means.cumsum() - means
        terms = special.gammaln(shape + totals) - special.gammaln(shape)
        terms -= shape * np.log1p(means / scale) + totals * np.log(scale + means)
        return -(weights @ terms + counts @ np.log(by_age) + constant)

    return loss


def start(curve: str, exposure: np.ndarray, claims: np.ndarray, shape: float = 1.0) -> np.ndarray:
    """Match the mean claim rate at age 12."""
    cumulative = min(12 * (claims.sum() + 0.5) / exposure.sum(), 3)
    if curve == "inverse-weibull":
        return np.array([-np.log(-np.log(-np.expm1(-cumulative))) - 0.3 * shape * np.log(12), 0.3 * shape])
    if curve == "lognormal":
        return np.array([-special.ndtri_exp(-cumulative) - 0.45 * shape * np.log(12), 0.45 * shape])
    return np.array([np.log(cumulative) - shape * np.log(12), shape])


def best_log_likelihood(curve: str, loss: Callable, starts: Sequence[np.ndarray], **options: float) -> float:
    bounds = [(-100, 30), (CURVES[curve][1], 10), LOG_MIXING][: len(starts[0])]
    with np.errstate(all="ignore"):
        found = [optimize.minimize(loss, x, method="L-BFGS-B", bounds=bounds, options=options).fun for x in starts]
    return -np.nanmin(found)


def _constants(exposure: np.ndarray, claims: np.ndarray) -> np.ndarray:
    return (special.xlogy(claims, exposure) - special.gammaln(claims + 1)).sum(axis=1)
