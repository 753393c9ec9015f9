"""Draws of expected claims that have a prediction's moments, for a model that gives only those.

With mean m, the expected claims of a draw are m times three independent factors, each with a mean of 1:

    a lognormal one, correlated over the periods, of which one shock is common to all products
    the scenario of an open spike: it lasts, or it does not
    a gamma one in each period, which makes Poisson counts as variable as clumps of c claims: their variance is c m

The lognormal takes whatever covariance the other two and the counts leave.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from wfjax.analysis.posterior.modes import symmetric_root
from wfjax.models.prediction import Prediction

Paths = Float[np.ndarray, "period draw"]
Square = Float[np.ndarray, "period period"]

# Below this mean, a period's variance beyond count noise is lost in rounding, and could never show in its counts.
LEAST_MEAN = 1e-4
# Makes a singular covariance of logs positive definite, and is far too small to show.
JITTER = 1e-9
# Times that the paths of non-repairable units are cut to the units left, and scaled back to their means.
CUTTING_ROUNDS = 20


class Scatter(NamedTuple):
    """What a covariance does not say of a product's claims. See `Moments`."""

    chance: float
    factor: float
    clump_size: float
    units: float  # infinite if they are repairable


def matched_paths(
    prediction: Prediction, scatter: Scatter, common: Float[np.ndarray, " draw"], random: np.random.Generator
) -> Paths:
    """`common` holds standard normal numbers, the same for all products."""
    mean = np.asarray(prediction.mean, float)
    chance, factor, clump_size, units = scatter
    loadings, own = _log_moments(prediction, scatter)
    # With a stream for each factor and a triangular root, a longer horizon leaves the earlier periods' draws alone.
    for_logs, for_clumps = random.spawn(2)
    logs = loadings[:, None] * common + own @ for_logs.standard_normal((len(mean), len(common)))
    # As near to the right number of draws as can be take the spike to last.
    lasts = (random.permutation(len(common)) + random.random()) < chance * len(common)
    paths = _with_means(np.exp(logs) * np.where(lasts, factor, 1), mean)
    if clump_size > 1:
        paths = for_clumps.gamma(paths / (clump_size - 1), clump_size - 1)
    for _ in range(CUTTING_ROUNDS):
        if paths.sum(axis=0).max() <= units:
            break
        paths = _with_means(np.clip(units - (paths.cumsum(axis=0) - paths), 0, paths), mean)
    return paths


def _log_moments(prediction: Prediction, scatter: Scatter) -> tuple[Float[np.ndarray, " period"], Square]:
    """Return the log factor's loadings on the common shock, and a triangular root of the rest of its covariance."""
    mean, covariance, shared = (np.asarray(values, float) for values in prediction)
    chance, factor, clump_size, units = scatter
    inverse = (mean > LEAST_MEAN) / np.maximum(mean, LEAST_MEAN)
    # E[claims claims'], less the counts' own part, over m m'. A multinomial takes 1 / units of it away again.
    squares = (covariance - clump_size * np.diag(mean) + np.outer(mean, mean)) * np.outer(inverse, inverse)
    squares /= 1 - 1 / max(units, 2)
    scenarios = (1 + chance * (factor**2 - 1)) / (1 + chance * (factor - 1)) ** 2
    logs = np.log(np.maximum(squares / scenarios, 1e-3)) * np.outer(inverse > 0, inverse > 0)

    variances = np.maximum(np.diag(logs), 0)
    shared_variances = np.minimum(np.log1p((shared * inverse) ** 2), variances)
    loadings = np.sqrt(shared_variances)
    # What is left need not be a covariance. Its negative eigenvalues are dropped, and each period keeps its variance.
    root = symmetric_root(logs - np.outer(loadings, loadings))
    root *= np.sqrt((variances - shared_variances) / ((root**2).sum(axis=1) + 1e-30))[:, None]
    return loadings, np.linalg.cholesky(root @ root.T + JITTER * np.eye(len(mean)))


def _with_means(paths: Paths, mean: Float[np.ndarray, " period"]) -> Paths:
    return paths * (mean / (paths.mean(axis=1) + 1e-300))[:, None]
