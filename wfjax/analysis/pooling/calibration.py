"""Read from a portfolio's past forecast errors how wide intervals must be, and how far products err together.

A past total with mean m, counted in clumps, has the variance m + v m^2. Its outcome y is taken as a log-t:

    log((y + 1/2) / (m + 1/2)) = -log(1 + v) / 2 + sqrt(log(1 + v + 1 / (m + 1/2))) t

where t has Student's distribution, shrunk so that its 95% interval is a standard normal's. Its tails keep one wild
error from widening every interval.

Width. A factor s on every v is the posterior geometric mean over a grid, with large totals counting for more.

Correlation. Products' errors beyond count noise have one correlation, which sets the v of the portfolio's total. It is
the posterior mean over a grid, given the past totals.

The track record counts the outcomes inside negative binomial intervals, by the non-randomised probability integral
transform of Czado, C., Gneiting, T. and Held, L. (2009), Predictive model assessment for count data, Biometrics 65,
1254-1261. The other rules are our own.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float
from scipy import special

from wfjax.analysis.pooling.past import PastTrial

Cases = Float[np.ndarray, " case"]

# These are judgements, made with the simulated regimes and the real fleets of docs/accuracy.md in view.
SCALES = np.geomspace(0.25, 16, 25)
# The prior standard deviation of log s.
LOG_SCALE_DEVIATION = 0.35
DEGREES_OF_FREEDOM = 6
# Past forecasts overlap, so this many count as one.
OVERLAP = 4.0
# Each is as likely as the next, before any errors are seen.
CORRELATIONS = np.array([0.001, 0.004, 0.015, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9])
LEVELS = np.array([0.8, 0.9, 0.95])


class PastForecasts(NamedTuple):
    """Totals of single products, in clumps."""

    mean: Cases
    variance: Cases
    outcome: Cases

    @classmethod
    def of(cls, trials: list[PastTrial], months: float) -> "PastForecasts":
        """Take each trial's windows. Totals that expect under half a clump say nothing of intervals."""
        parts = [np.zeros((3, 0))]
        for trial in trials:
            size = trial.clump_size
            sums = np.stack([trial.mean / size, trial.variance / size**2, trial.outcome / size])
            parts.append(sums[..., trial.windows(months)].reshape(3, -1))
        cases = np.concatenate(parts, axis=1)
        return cls(*cases[:, cases[0] > 0.5])


def variance_scale(past: PastForecasts) -> float:
    """Return the factor on variance beyond count noise that suits the past errors."""
    if not len(past.mean):
        return 1.0
    relative_variances = SCALES[:, None] * np.maximum(past.variance - past.mean, 0) / past.mean**2
    weights = np.sqrt(past.mean)
    # The weights add up to the effective number of cases.
    weights *= weights.sum() / (weights @ weights) / OVERLAP
    log_likelihoods = _log_likelihoods(past.mean, relative_variances, past.outcome) @ weights
    chances = special.softmax(log_likelihoods - (np.log(SCALES) / LOG_SCALE_DEVIATION) ** 2 / 2)
    return float(np.exp(chances @ np.log(SCALES)))


def error_correlation(trials: list[PastTrial], scale: float, months: float) -> float:
    """Return the correlation between products that suits the past errors of the portfolio's totals."""
    log_likelihoods = np.zeros(len(CORRELATIONS))
    for trial in trials:
        ends = trial.windows(months)
        noise = trial.clump_size * trial.mean
        mean = trial.mean.sum(axis=0)[ends] + 1e-9
        # The count noise of single claims is allowed for in the likelihood.
        independent = (noise + scale * np.maximum(trial.variance - noise, 0) - trial.mean).sum(axis=0)[ends]
        between = scale * (trial.shared.sum(axis=0) ** 2 - (trial.shared**2).sum(axis=0))[ends]
        relative_variances = (independent + CORRELATIONS[:, None] * between) / mean**2
        log_likelihoods += _log_likelihoods(mean, relative_variances, trial.outcome.sum(axis=0)[ends]).sum(axis=1)
    return float(special.softmax(log_likelihoods / OVERLAP) @ CORRELATIONS)


def track_record(past: PastForecasts, scale: float) -> pl.DataFrame | None:
    """Return the share of past outcomes inside their intervals, before and after the scale that was fitted to them."""
    if not len(past.mean):
        return None
    before, after = _shares_held(past, np.array([1, scale]))
    return pl.DataFrame(
        {"level": np.round(100 * LEVELS), "forecasts": len(past.mean), "held_before": before, "held": after}
    )


def _log_likelihoods(
    mean: Cases, relative_variances: Float[np.ndarray, "setting case"], outcome: Cases
) -> Float[np.ndarray, "setting case"]:
    """Return the log densities of the log-t, up to a constant."""
    errors = np.log((outcome + 0.5) / (mean + 0.5)) + np.log1p(relative_variances) / 2
    variances = np.log1p(relative_variances + 1 / (mean + 0.5))
    squares = errors**2 / variances * (special.stdtrit(DEGREES_OF_FREEDOM, 0.975) / special.ndtri(0.975)) ** 2
    return -(np.log(variances) + (DEGREES_OF_FREEDOM + 1) * np.log1p(squares / DEGREES_OF_FREEDOM)) / 2


def _shares_held(past: PastForecasts, scales: Float[np.ndarray, " scale"]) -> Float[np.ndarray, "scale level"]:
    mean, variance, outcome = (values[:, None] for values in past)
    excess = scales * np.maximum(variance - mean, 1e-6 * mean)
    size = mean**2 / excess
    chance = mean / (mean + excess)
    # The negative binomial's distribution function at the outcome, and just below it.
    outcome = np.round(outcome)
    upper = special.betainc(size, outcome + 1, chance)
    lower = np.where(outcome >= 1, special.betainc(size, np.maximum(outcome, 1), chance), 0) - 1e-9
    # The share of that stretch of probability which lies inside the interval counts as held.
    inside = np.minimum(upper[..., None], 0.5 + LEVELS / 2) - np.maximum(lower[..., None], 0.5 - LEVELS / 2)
    return (np.maximum(inside, 0) / (upper - lower)[..., None]).mean(axis=0)
