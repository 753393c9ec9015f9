"""Prediction intervals by simulation: joint paths for each series, and their sums over periods and products.

Errors follow those of exponential smoothing at the series' rate a, with an uncertain trend. For standard normal shocks
z and a trend shock u, the error h periods ahead is in proportion to

    z_h + a (z_1 + ... + z_h-1) + TREND_DEVIATION a (h - 1) u

Each step is scaled to a standard Student's t, and then to the size that the rolling errors show. Every shock has a part
common to all series, so that the portfolio's interval allows for their mean correlation. Sporadic demand is
bootstrapped from its own recent values instead.

Each series and each calendar period has its own stream of random numbers, which is drawn a step at a time. So a longer
horizon leaves the earlier steps' draws as they are.

The scheme is our own. Its constants are judgements unless they say otherwise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from wfjax.analysis.demand.histories import PointForecasts
from wfjax.analysis.intervals import Band
from wfjax.batch.buckets import split_rows

DRAWS = 2000
BLOCK_CELLS = 2_000_000
# Errors follow Student's t, since each series' own error size is uncertain.
DEGREES_OF_FREEDOM = 6
MEAN_ABSOLUTE_T = 0.9186  # derived: the mean of |t| at 6 degrees of freedom
# The rolling errors of a handful of series are weighed against this many errors of the expected size.
PRIOR_ERRORS = 30
EXPECTED_SIZE = 1.15
# A series' own errors at all past origins count this much against the portfolio's.
OWN_SHARE = 0.45
# The standard deviation of the trend per period, in lasting shocks.
TREND_DEVIATION = 0.15
PRIOR_CORRELATION = 0.1
RESAMPLED_PERIODS = 60
# Past the learned steps, errors grow in spreads by at most this power of the step: that of an error in the trend.
STEEPEST_GROWTH = 0.5
# The kinds of random stream.
SERIES, PERIOD, TREND, RESAMPLING = range(4)


class Bands(NamedTuple):
    by_period: Band  # series, step
    totals: Band  # series
    overall: Band  # each of `periods`, then the total
    periods: np.ndarray

    def take(self, rows: np.ndarray) -> "Bands":
        """Put the series in another order."""
        by_period = self.by_period.map(lambda part: part[..., rows, :])
        return self._replace(by_period=by_period, totals=self.totals.map(lambda part: part[..., rows]))


def bands(points: PointForecasts, horizon: int, levels: Sequence[float], seed: int) -> Bands:
    """Return the means and intervals of each period, each series' total and the portfolio, in the data's units."""
    count = len(points.centre)
    errors = points.errors
    last = points.histories.series.last
    widths = points.spread[:, 0, :horizon] * _error_sizes(np.abs(errors), horizon) / MEAN_ABSOLUTE_T
    correlation = _correlation(errors, last)

    periods, places = np.unique(last[:, None] + np.arange(1, horizon + 1), return_inverse=True)
    places = places.reshape(count, horizon)
    # One shock a calendar period is common to all series, and so is one to their trends.
    streams = [_stream(seed, PERIOD, period) for period in periods - periods[0]] + [_stream(seed, TREND, 0)]
    common = np.stack([stream.standard_normal(DRAWS // 2, np.float32) for stream in streams])
    sums = np.zeros((len(periods), DRAWS))
    sum_of_means = np.zeros(len(periods))
    by_period = []
    totals = []
    for rows in split_rows(np.arange(count), horizon * DRAWS, BLOCK_CELLS):
        shared = common[np.column_stack([np.full(len(rows), len(periods)), places[rows]])]
        streams = [_stream(seed, SERIES, row) for row in rows]
        chi_squares = np.stack([stream.chisquare(DEGREES_OF_FREEDOM, (1, DRAWS // 2)) for stream in streams])
        own = np.stack([stream.standard_normal(shared.shape[1:], np.float32) for stream in streams])
        shocks = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
        centre = points.centre[rows, 0, :horizon]
        misses = widths[rows, :, None].astype(np.float32) * _error_paths(shocks, points.rate[rows], chi_squares)
        means = _in_units(points, rows, centre, np.zeros_like(misses[..., :1]))[..., 0]
        paths = _in_units(points, rows, centre, misses)
        for place, row in enumerate(rows):
            if points.resampled[row]:
                history = points.histories.series.history(row)
                paths[place] = _resample(history, means[place], _stream(seed, RESAMPLING, row))
            sums[places[row, 0] : places[row, -1] + 1] += paths[place]
            sum_of_means[places[row]] += means[place]
        by_period.append(_band(means, paths, levels))
        totals.append(_band(means.sum(axis=1), paths.sum(axis=1), levels))
    overall = _band(np.append(sum_of_means, sum_of_means.sum()), np.vstack([sums, sums.sum(axis=0)]), levels)
    return Bands(_joined(by_period), _joined(totals), overall, periods)


def _stream(seed: int, kind: int, number: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(kind, int(number))))


def _error_sizes(
    sizes: Float[np.ndarray, "series origin learned"], horizon: int
) -> Float[np.ndarray, "series horizon"]:
    """Return the mean size of errors in spreads: the portfolio's profile by step, times a factor for each series."""
    seen = np.isfinite(sizes)
    roots = np.sqrt(np.arange(sizes.shape[-1]))
    profile = (np.nansum(sizes, axis=(0, 1)) + PRIOR_ERRORS * EXPECTED_SIZE) / (seen.sum(axis=(0, 1)) + PRIOR_ERRORS)
    # Smooth the profile: its logarithm is taken as a line in the root of the step.
    line = np.polyfit(roots, np.log(profile), 1)
    profile = np.exp(np.polyval(line, roots))
    own = np.nansum(sizes / profile, axis=(1, 2)) / np.maximum(seen.sum(axis=(1, 2)), 1)
    own_weight = OWN_SHARE * seen[:, 1:].any(axis=2).mean(axis=1)
    # That line would explode far ahead, so a power of the step carries on from its end, with the same slope.
    last = len(profile) - 1
    power = np.clip(line[0] * roots[-1] / 2, 0, STEEPEST_GROWTH)
    steps = np.arange(horizon)
    extended = profile[np.minimum(steps, last)] * np.maximum(steps / last, 1) ** power
    return np.maximum(own, 0.01)[:, None] ** own_weight[:, None] * extended


def _correlation(errors: Float[np.ndarray, "series origin learned"], last: np.ndarray) -> float:
    """Return the mean correlation between the rolling errors of two series that end in the same period."""
    seen = np.isfinite(errors)
    errors = np.nan_to_num(errors)
    if not errors.any():
        return PRIOR_CORRELATION
    errors = errors / np.sqrt(np.sum(errors**2) / seen.sum())
    group = np.unique(last, return_inverse=True)[1]
    sums, counts = np.zeros((2, group.max() + 1, *errors.shape[1:]))
    np.add.at(sums, group, errors)
    np.add.at(counts, group, seen)
    # The square of a sum, less the squares, is the sum of the products of all ordered pairs.
    products = np.sum(sums**2) - np.sum(errors**2)
    pairs = np.sum(counts * (counts - 1))
    prior_pairs = 10 * PRIOR_ERRORS
    return float(np.clip((products + prior_pairs * PRIOR_CORRELATION) / (pairs + prior_pairs), 0, 1))


def _error_paths(shocks: np.ndarray, rates: np.ndarray, chi_squares: np.ndarray) -> np.ndarray:
    """Let the share `rates` of each shock last, add an error in the trend, and scale each step to a standard t."""
    trend = shocks[:, :1]
    shocks = shocks[:, 1:]
    rates = rates[:, None, None].astype(np.float32)
    steps = np.arange(shocks.shape[1], dtype=np.float32)[:, None]
    drift = TREND_DEVIATION * rates * steps
    paths = (1 - rates) * shocks + rates * np.cumsum(shocks, axis=1) + drift * trend
    paths /= np.sqrt(1 + steps * rates**2 + drift**2)
    paths /= np.sqrt(chi_squares / DEGREES_OF_FREEDOM).astype(np.float32)
    # Mirrored pairs keep the forecast at the middle of its draws.
    return np.concatenate([paths, -paths], axis=-1)


def _in_units(points: PointForecasts, rows: np.ndarray, centre: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """Return paths in the data's units, given forecasts and draws of their errors on the models' scale."""
    histories = points.histories
    logged = histories.logged[rows, None, None]
    # The exponential of a t has no mean, so a few draws would swamp every sum. Upward, a square stands in for it.
    factors = np.exp(np.minimum(misses, 0)) * (1 + np.maximum(misses, 0) / 2) ** 2
    # The draws average to the forecast, so that the interval of a large sum lies around the sum of the forecasts.
    factors /= factors.mean(axis=-1, keepdims=True)
    level = np.exp(np.minimum(centre, 50))[..., None]
    values = np.where(logged, level * factors - histories.shift[rows, None, None], centre[..., None] + misses)
    # Only a series that has been negative can be forecast so.
    floor = np.where(histories.lowest[rows] < 0, -np.inf, 0)
    return np.maximum(values, floor[:, None, None]) * histories.size[rows, None, None]


def _resample(history: np.ndarray, means: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw sporadic demand from its own recent values, at a level that is as uncertain as their number makes it."""
    recent = history[-RESAMPLED_PERIODS:] if history[-RESAMPLED_PERIODS:].any() else history
    demands = np.count_nonzero(recent)
    level = random.gamma(demands, 1 / demands, DRAWS)
    # The level makes demands more or less frequent; what that cannot carry goes into their size.
    wanted = means[:, None] * level / recent[recent > 0].mean()
    chance = np.minimum(wanted, 1)
    for_size, for_chance = random.random((len(means), 2, DRAWS)).swapaxes(0, 1)
    sizes = recent[recent > 0][(for_size * demands).astype(int)] * np.maximum(wanted, 1)
    return (for_chance < chance) * sizes


def _band(means: np.ndarray, draws: np.ndarray, levels: Sequence[float]) -> Band:
    """Return equal-tailed intervals, widened where need be to hold the forecast."""
    draws = np.sort(draws, axis=-1)
    outside = (DRAWS * (100 - np.array(levels)) / 200).astype(int)
    lo, hi = (np.moveaxis(draws[..., places], -1, 0) for places in (outside, -1 - outside))
    return Band(means, np.minimum(lo, means), np.maximum(hi, means))


def _joined(parts: Sequence[Band]) -> Band:
    means, lows, highs, _ = zip(*parts, strict=True)
    return Band(np.concatenate(means), np.concatenate(lows, axis=1), np.concatenate(highs, axis=1))
