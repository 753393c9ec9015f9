"""Tests of whether rows are alike more often than chance would make them."""

import numpy as np
import polars as pl
from jaxtyping import Bool, UInt64

from wfjax.data.reading.cells.names import DATES
from wfjax.data.reading.tables import Mask

Hashes = UInt64[np.ndarray, " row"]
WHEN = (*DATES, "age", "age_days", "step")
AMOUNTS = ("claims", "units", "cost", "mileage")
# Chance must give what is seen less than once in about 1,000 times, which is e to this power.
EVIDENCE = 7
WINDOW = 4
MOST_SHIFTS = 5


def hashed(frame: pl.DataFrame) -> Hashes:
    return frame.hash_rows().to_numpy() if frame.width else np.zeros(frame.height, dtype=np.uint64)


def seen_before(rows: Hashes) -> Mask:
    ordered = np.sort(rows)
    # As a rule no two are alike, which sorting shows sooner.
    if (ordered[1:] != ordered[:-1]).all():
        return np.zeros(len(rows), dtype=bool)
    return ~pl.Series(rows).is_first_distinct().to_numpy()


def all_twice(rows: Hashes) -> bool:
    """A whole export that is there twice shows even when sorted. Chance gives an even number half the time at most."""
    times = pl.Series(rows).unique_counts().to_numpy()
    return _evidence((times % 2 == 0).sum(), len(times), 0.5) > EVIDENCE and (times % 2).mean() < 0.1


def amounts_repeat(frame: pl.DataFrame, again: Mask, larger: int, *, counted: bool) -> bool:
    """Of the rows that share their labels and dates with another, say whether too many share its amounts too."""
    amounts = [column for column in AMOUNTS if column in frame.columns]
    if not amounts:
        return False
    cells = frame.drop(amounts)
    repeats = int(again.sum())
    others = int(seen_before(hashed(cells)).sum()) - repeats
    if larger > 4 * others and 4 * larger >= repeats:
        return True
    # Pairs of rows with other dates show how often amounts agree by chance, as they will under a flat rate.
    alike = _pairs(frame)
    sharing = _pairs(cells)
    overall = (_pairs(frame[amounts]) - alike + 0.1) / (len(frame) * (len(frame) - 1) / 2 - sharing + 0.2)
    undated = frame.drop(WHEN, strict=False)
    chance = (_pairs(undated) - alike + overall) / (_pairs(undated.drop(amounts)) - sharing + 1)
    # Counts of one cell are more alike than any two, so the chance is doubled. Pairs that share rows count less.
    evidence = _evidence(alike, sharing, 2 * chance) * repeats / alike
    return evidence > EVIDENCE and (2 * alike > sharing or not counted)


def copied_blocks(rows: Hashes) -> Mask:
    """Mark the runs of rows that repeat an earlier run in order, and are too long and varied to do so by chance."""
    copied = np.zeros(len(rows), dtype=bool)
    for shift in _likely_shifts(rows):
        starts, stops = _runs(rows[shift:] == rows[:-shift])
        for run in np.argsort(starts - stops)[:MOST_SHIFTS]:
            start, stop = starts[run], stops[run]
            # Sorting puts like rows together, so each row's chance is its share of those nearby.
            nearby = pl.Series(rows[start : stop + min(shift, stop - start)])
            shares = nearby.to_frame("row").select(pl.len().over("row") / pl.len()).to_series().to_numpy()
            if -np.log(shares[: stop - start]).sum() > np.log(len(rows) * shift) + EVIDENCE:
                copied[start + shift : stop + shift] = True
    return copied


def _pairs(frame: pl.DataFrame) -> float:
    """Count the pairs of equal rows."""
    times = pl.Series(hashed(frame)).unique_counts().to_numpy().astype(float)
    return float(times @ (times - 1) / 2)


def _evidence(hits: float, trials: float, chance: float) -> float:
    """Return minus the logarithm of Chernoff's bound on the chance of so many hits."""
    share = hits / trials
    if share <= chance:
        return 0
    misses = trials - hits
    return hits * np.log(share / chance) + (misses and misses * np.log((1 - share) / (1 - chance)))


def _likely_shifts(rows: Hashes) -> list[int]:
    """Return the commonest distances from a few rows in a run, not all alike, back to the same run."""
    starts = np.flatnonzero(rows[:-1] != rows[1:])
    starts = starts[starts + WINDOW <= len(rows)]
    windows = hashed(pl.DataFrame({str(step): rows[starts + step] for step in range(WINDOW)}))
    frame = pl.DataFrame({"window": windows, "start": starts}).filter(pl.col("window").is_duplicated())
    shifts = frame.select(pl.col("start") - pl.col("start").min().over("window")).to_series()
    ranked = shifts.filter(shifts > 0).value_counts().sort("count", "start", descending=[True, False])
    return ranked["start"].head(MOST_SHIFTS).to_list()


def _runs(marks: Bool[np.ndarray, " place"]) -> tuple[np.ndarray, np.ndarray]:
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges[::2], edges[1::2]
