"""Demand or sales series: one value per period, for any number of products of unequal length."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from wfjax.data.frames import FrameKind
from wfjax.data.timeline import Timeline

PerSeries = Int[np.ndarray, " series"]


@dataclass(frozen=True)
class SeriesSet:
    """Series `i` is `values[stop[i] - length[i] : stop[i]]`, and its last period is `last[i]`."""

    names: list[str]
    values: Float[np.ndarray, " value"]
    stop: PerSeries
    length: PerSeries
    last: PerSeries
    timeline: Timeline
    kind: FrameKind = "polars"
    filled: Bool[np.ndarray, " value"] | None = None
    notes: tuple[str, ...] = ()
    grave_doubts: tuple[str, ...] = ()  # those in `notes` that could change the answer much

    def __len__(self) -> int:
        return len(self.names)

    def history(self, series: int) -> Float[np.ndarray, " period"]:
        return self.values[self.stop[series] - self.length[series] : self.stop[series]]

    def take(self, rows: Int[np.ndarray, " kept"]) -> "SeriesSet":
        names = [self.names[row] for row in rows]
        return replace(self, names=names, stop=self.stop[rows], length=self.length[rows], last=self.last[rows])

    def until(self, period: int) -> "SeriesSet":
        """Return what was known at `period`. A series that had not begun has length 0."""
        later = np.clip(self.last - period, 0, self.length)
        known = replace(self, stop=self.stop - later, length=self.length - later, last=self.last - later)
        if self.filled is None:
            return known
        # A value interpolated toward a later one would show the future: the last real one stands in for it.
        values = self.values.copy()
        for row in np.flatnonzero((known.length > 0) & self.filled[known.stop - 1]):
            stop = known.stop[row]
            real = np.flatnonzero(~self.filled[stop - known.length[row] : stop])[-1] + stop - known.length[row]
            values[real:stop] = values[real]
        return replace(known, values=values)

    def at(self, rows: Int[np.ndarray, "*row"], after_last: Int[np.ndarray, "*#row period"]) -> np.ndarray:
        """Return the values so many periods after each series' last one (0 or less), and NaN outside the series."""
        inside = (after_last <= 0) & (after_last > -self.length[rows][..., None])
        return np.where(inside, self.values[np.where(inside, self.stop[rows][..., None] - 1 + after_last, 0)], np.nan)
