"""Medians and equal-tailed prediction intervals from a mean m and a variance v, by the method of moments.

    counts, v > m    negative binomial, with size m^2 / (v - m) and probability m / v
    counts, v < m    binomial, with m^2 / (m - v) trials and probability 1 - v / m
    amounts          gamma, with shape m^2 / v and scale v / m

Let e be the variance beyond count noise (v - m for counts, v for amounts), and c = e / m^2 its squared coefficient of
variation. Where c is above GAMMA_LIMIT, and for counts v is above 2 m, each quantile moves by

    (1 - GAMMA_LIMIT / c) (e / v)^4 (the lognormal's quantile - the gamma's)

with both matched to m and v. That shift is our own, and its form is a judgement.

Where a forecast has two scenarios, each gets such a distribution, and the quantiles are those of their mixture.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from wfjax.analysis.mixture import NEGLIGIBLE, Jump, Values, mixture_quantile

# Up to here, double precision holds the sum of two counts exactly.
LARGEST_QUANTILE = 2.0**52
# Up to this squared coefficient of variation, a gamma and a lognormal differ little. A judgement.
GAMMA_LIMIT = 0.2


class Band(NamedTuple):
    """Means with their intervals and medians. `lo` and `hi` have a first axis more, over the levels."""

    mean: Values
    lo: Float[np.ndarray, "level *shape"]
    hi: Float[np.ndarray, "level *shape"]
    median: Values | None = None  # demand has none, and charts need none

    def map(self, function: Callable[..., np.ndarray], *others: "Band") -> "Band":
        """Call `function` on each field, with the same field of `others`. It should count axes from the end."""
        mean, lo, hi, medians = zip(self, *others, strict=True)
        median = None if any(values is None for values in medians) else function(*medians)
        return Band(function(*mean), function(*lo), function(*hi), median)

    def columns(self, levels: Sequence[float]) -> dict[str, Float[np.ndarray, " row"]]:
        """Return a table's columns: `mean`, then `lo_N` and `hi_N` for each level."""
        columns = {"mean": np.ravel(self.mean)}
        for level, lo, hi in zip(levels, self.lo, self.hi, strict=True):
            columns |= {f"lo_{level:.10g}": np.ravel(lo), f"hi_{level:.10g}": np.ravel(hi)}
        return columns

    def columns_with_median(self, levels: Sequence[float], **between: np.ndarray) -> dict[str, np.ndarray]:
        """Return `columns`, then `between`, then `median`. It is last for programs that read the others by position."""
        assert self.median is not None
        return self.columns(levels) | between | {"median": np.ravel(self.median)}


def moment_band(
    mean: Values, variance: Values, levels: Sequence[float], *, counts: bool = True, jump: Jump | None = None
) -> Band:
    """Return medians and equal-tailed intervals of counts, or of non-negative amounts if `counts` is false.

    With a `jump`, whose fields have the shape of `mean`, the mean and the variance are those of the whole mixture.
    """
    quantile = partial(_shifted_quantile, counts=counts)

    def bound(probability: float) -> Values:
        found = quantile(mean, variance, probability)
        if jump is not None:
            mixed = (jump.chance > NEGLIGIBLE) & (jump.chance < 1)
            found[mixed] = mixture_quantile(quantile, mean[mixed], variance[mixed], jump.take(mixed), probability)
        return found

    lo = np.stack([bound(0.5 - level / 200) for level in levels])
    hi = np.stack([bound(0.5 + level / 200) for level in levels])
    median = bound(0.5)
    # A count and its shift are rounded apart, so the end of a very narrow interval can pass the median by one.
    return Band(np.asarray(mean), np.minimum(lo, median), np.maximum(hi, median), median)


def _shifted_quantile(mean: Values, variance: Values, probability: Values | float, counts: bool) -> Values:
    quantile = count_quantile if counts else amount_quantile
    return quantile(mean, variance, probability) + _lognormal_shift(mean, variance, probability, counts)


def _lognormal_shift(mean: Values, variance: Values, probability: Values | float, counts: bool) -> Values:
    """Move a quantile toward the lognormal's, since a very wide gamma piles up at zero, and claim rates do not."""
    mean = np.asarray(mean)
    variance = np.asarray(variance)
    excess = variance - mean * counts
    shift = np.zeros(mean.shape)
    wide = (mean > 1e-100) & (excess > GAMMA_LIMIT * mean**2) & ((variance > 2 * mean) | (not counts))
    mean = mean[wide]
    variance = variance[wide]
    excess = excess[wide]
    probability = np.broadcast_to(probability, wide.shape)[wide]
    log_variance = np.log1p(variance / mean**2)
    lognormal = mean * np.exp(special.ndtri(probability) * np.sqrt(log_variance) - log_variance / 2)
    # Where count noise matters, a pile at zero is real.
    weight = (1 - GAMMA_LIMIT * mean**2 / excess) * (excess / variance) ** 4
    shift[wide] = weight * (lognormal - amount_quantile(mean, variance, probability))
    return np.trunc(shift) if counts else shift


def amount_quantile(mean: Values, variance: Values, probability: Values | float) -> Values:
    """Return the quantile of the gamma distribution with these moments."""
    varies = (mean > 0) & (variance > 0)
    scale = np.where(varies, variance, 1) / np.where(varies, mean, 1)
    shape = np.where(varies, mean / scale, 1)
    return np.where(varies, special.gammaincinv(shape, probability) * scale, mean)


def count_quantile(mean: Values, variance: Values, probability: Values | float) -> Values:
    """Return the quantile of the negative binomial with these moments, or the binomial if the variance is smaller."""
    shape = np.shape(mean)
    mean = np.ravel(mean)
    variance = np.ravel(variance)
    wanted = np.broadcast_to(probability, shape).ravel()
    dispersion = np.maximum(variance, 1e-9 * mean) / np.maximum(mean, 1e-300)
    # The Poisson is a limit of both, so a negative binomial very near it stands in.
    dispersion = np.where(np.abs(dispersion - 1) < 1e-7, 1 + 1e-7, dispersion)

    def reaches(count: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Say whether the distribution function at `count`, an incomplete beta function, reaches `probability`."""
        ratio = dispersion[rows]
        size = mean[rows] / np.abs(ratio - 1)  # the negative binomial's, or the binomial's number of trials
        beta_shape = np.where(ratio > 1, size, size - count)
        cdf = special.betainc(np.maximum(beta_shape, 1e-300), count + 1, np.minimum(ratio, 1 / ratio))
        no_trials_left = beta_shape <= 1e-9 * (ratio < 1)
        return no_trials_left | ~(cdf < wanted[rows])

    # Start from a Cornish-Fisher guess, double the stride until the quantile is bracketed, then bisect.
    z = np.ravel(special.ndtri(probability))
    deviation = np.sqrt(dispersion * mean)
    skew_correction = (2 * dispersion - 1) * (z * z - 1) / 6
    guess = mean + z * deviation + np.clip(skew_correction, -deviation, deviation)
    probe = np.clip(np.round(guess), 0, LARGEST_QUANTILE)
    below = np.full(len(mean), -1.0)
    above = np.where(mean > 0, np.inf, 0)
    rows = np.flatnonzero(mean > 0)
    stride = 1.0
    while len(rows):
        reached = reaches(probe[rows], rows) | (probe[rows] >= LARGEST_QUANTILE)
        above[rows[reached]] = probe[rows[reached]]
        below[rows[~reached]] = probe[rows[~reached]]
        middle = np.floor((below[rows] + above[rows]) / 2)
        outward = np.where(reached, np.maximum(probe[rows] - stride, middle), np.minimum(probe[rows] + stride, middle))
        probe[rows] = np.minimum(outward, LARGEST_QUANTILE)
        rows = rows[above[rows] - below[rows] > 1]
        stride = stride * 2
    return np.abs(above).reshape(shape)
