"""Series as the models see them: sorted into kinds, scaled, and cut into padded windows at any forecast origin."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from wfjax.batch import bucket_size
from wfjax.data.series import SeriesSet
from wfjax.models.demand.launched import INTERMITTENT_SHARE, SHORTEST, before_launch
from wfjax.models.demand.smoothing import Window

# These constants are judgements.
PAST_ORIGINS = 4
CLOSEST_ORIGINS = 3
# The models learn from their past errors up to two seasons ahead, within these limits, whatever the horizon.
LEARNED_STEPS = (8, 18)
# A series with zeros is raised by this share of its mean before its logarithm is taken.
ZERO_SHIFT = 0.25
# In spreads. Rolling errors are clipped to this.
LARGEST_ERROR = 6.0
# The fallback's smoothing rate.
AVERAGE_RATE = 0.3

Rows = Int[np.ndarray, "*row"]
Flags = Bool[np.ndarray, " series"]


@dataclass(frozen=True)
class Histories:
    """Models work on `values / size`, or on the logarithm of that plus `shift` where `logged`."""

    series: SeriesSet
    size: Float[np.ndarray, " series"]
    lowest: Float[np.ndarray, " series"]
    constant: Flags
    intermittent: Flags
    logged: Flags
    learned_steps: int

    def __len__(self) -> int:
        return len(self.series)

    @property
    def shift(self) -> Float[np.ndarray, " series"]:
        return np.where(self.logged & (self.lowest == 0), ZERO_SHIFT, 0)

    @property
    def backs(self) -> Int[np.ndarray, " origin"]:
        """How many periods before a series' end each origin lies. They keep to the longest series' later half."""
        within_half = int(self.series.length.max()) // (2 * PAST_ORIGINS)
        return np.arange(PAST_ORIGINS + 1) * np.clip(within_half, CLOSEST_ORIGINS, self.learned_steps // 2)

    @classmethod
    def of(cls, series: SeriesSet, season: int) -> "Histories":
        facts = [_facts(series.history(row)) for row in range(len(series))]
        length, size, lowest, constant, intermittent = map(np.array, zip(*facts, strict=True))
        logged = np.zeros(len(series), bool)
        learned_steps = int(np.clip(2 * season, *LEARNED_STEPS))
        return cls(replace(series, length=length), size, lowest, constant, intermittent, logged, learned_steps)

    def take(self, rows: Int[np.ndarray, " kept"]) -> "Histories":
        arrays = {name: part[rows] for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        return Histories(self.series.take(rows), learned_steps=self.learned_steps, **arrays)

    def scaled(self, rows: Rows, after_last: Int[np.ndarray, "*#row period"]) -> Float[np.ndarray, "*row period"]:
        """Return values on the models' scale, at periods counted from each series' last. Unknown ones are NaN."""
        values = self.series.at(rows, after_last) / self.size[rows][..., None] + self.shift[rows][..., None]
        return np.log(values, out=values, where=self.logged[rows][..., None])

    def window(self, rows: Rows, backs: Rows | int, width: int) -> Window:
        """Return the last `width` periods that were known `backs` periods before each series' end."""
        values = self.scaled(rows, np.arange(1 - width, 1) - np.asarray(backs)[..., None])
        parts: Any = (np.nan_to_num(values), ~np.isnan(values), self.intermittent[rows])
        return Window(*parts)

    def learned(self, by_step: Float[np.ndarray, "*row step"]) -> Float[np.ndarray, "*row learned"]:
        """Keep the steps whose errors the models learn from."""
        return by_step[..., : self.learned_steps]

    def outcomes(self, shortest: int) -> Float[np.ndarray, "series origin learned"]:
        """Return what followed each origin: NaN after the series' end, or if it was under `shortest` periods then."""
        rows = np.repeat(np.arange(len(self))[:, None], len(self.backs), axis=1)
        long_enough = self.series.length[:, None] - self.backs >= shortest
        followed = self.scaled(rows, np.arange(1, self.learned_steps + 1) - self.backs[:, None])
        return np.where(long_enough[..., None], followed, np.nan)


@dataclass(frozen=True)
class PointForecasts:
    """Forecasts on the models' scale, from the last period (origin 0) and from earlier origins.

    `spread` is the mean absolute error expected of each, and `rate` the smoothing rate: how much of an error lasts.
    The forecasts reach the horizon or the learned steps, whichever is further.
    """

    histories: Histories
    centre: Float[np.ndarray, "series origin step"]
    outcomes: Float[np.ndarray, "series origin learned"]
    spread: Float[np.ndarray, "series origin step"]
    rate: Float[np.ndarray, " series"]
    resampled: Flags  # intervals come from resampling the series' own values
    model: np.ndarray
    status: np.ndarray
    fell_back: Flags  # a simpler model stands in for the one asked for
    details: dict[str, np.ndarray]  # columns of the `fits` table

    def take(self, rows: Int[np.ndarray, " kept"]) -> "PointForecasts":
        arrays = {name: part[rows] for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        details = {name: column[rows] for name, column in self.details.items()}
        return PointForecasts(self.histories.take(rows), details=details, **arrays)

    @property
    def errors(self) -> Float[np.ndarray, "series origin learned"]:
        """The rolling errors, in spreads. NaN where the outcome is unknown."""
        learned = self.histories.learned
        with np.errstate(invalid="ignore", divide="ignore"):
            errors = (self.outcomes - learned(self.centre)) / learned(self.spread)
        return np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR)


def canonical_order(series: SeriesSet) -> Int[np.ndarray, " series"]:
    """Order the series by their own data, so that the input's order and names do not decide what is sampled.

    The ranks of a series' values come before the values, so that its units do not decide either.
    """

    def key(row: int) -> tuple:
        values = series.history(row)
        ranks = np.argsort(values, kind="stable")
        return series.last[row], len(values), ranks.tobytes(), values.tobytes(), series.names[row]

    return np.array(sorted(range(len(series)), key=key))


def window_width(longest: int, season: int) -> int:
    """Return a padded length that holds `longest` periods and is a whole number of seasons."""
    return season * -(-bucket_size(longest) // season)


def with_fallbacks(points: PointForecasts, shortest: int) -> PointForecasts:
    """Replace the forecasts of series that give a model nothing to learn, and name what was used instead."""
    histories = points.histories
    series = histories.series
    horizon = points.centre.shape[-1]
    centre, spread, outcomes, rate = (a.copy() for a in (points.centre, points.spread, points.outcomes, points.rate))
    model = points.model.astype(object)
    status = points.status.astype(object)
    short = series.length < shortest
    replaced = short | histories.constant | ~np.isfinite(centre[:, 0] + spread[:, 0]).all(axis=1)
    for row in np.flatnonzero(replaced).tolist():
        values = series.history(row)[-SHORTEST:] / histories.size[row]
        weights = (1 - AVERAGE_RATE) ** np.arange(len(values))[::-1]
        # So few values say little about their own noise: add one prior error, of a third of the level.
        prior_square = short[row] * (np.mean(np.abs(values)) / 3) ** 2
        squares = np.sum((values - values.mean()) ** 2)
        deviation = np.sqrt((squares + prior_square) / max(len(values) - 1, 1))
        growth = np.sqrt(1 + AVERAGE_RATE**2 * np.arange(horizon))
        centre[row] = values[-1] if histories.constant[row] else weights @ values / weights.sum()
        spread[row] = 0 if histories.constant[row] and not short[row] else deviation * growth
        outcomes[row] = np.nan
        rate[row] = AVERAGE_RATE
        model[row] = "average"
        status[row] = "too-short" if short[row] else "constant" if histories.constant[row] else "failed"
        if histories.constant[row] and values[-1] == 0:
            status[row] = "all-zero"
    return PointForecasts(
        histories=replace(histories, logged=histories.logged & ~replaced),
        centre=centre,
        outcomes=outcomes,
        spread=spread,
        rate=rate,
        resampled=points.resampled & ~replaced,
        model=model,
        status=status,
        fell_back=points.fell_back | replaced,
        details={name: np.where(replaced, np.nan, column) for name, column in points.details.items()},
    )


def _facts(values: np.ndarray) -> tuple[int, float, float, bool, bool]:
    """Return a series' length since launch, mean size and lowest value, and whether it is constant or intermittent."""
    values = values[~before_launch(values)]
    size = np.mean(np.abs(values))
    lowest = values.min()
    intermittent = lowest == 0 and np.mean(values == 0) >= INTERMITTENT_SHARE
    return len(values), size or 1.0, lowest, lowest == values.max(), intermittent
