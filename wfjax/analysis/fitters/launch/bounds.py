"""Bounds on many targets' coming claim rates at once: steps 4 and 5 of Wu and Akbarov's Table 3.

`wfjax.models.launch.references` has the equations, and the same steps for one target.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from wfjax.analysis.fitters.launch.rates import AgeRates
from wfjax.analysis.fitters.launch.selection import Selection
from wfjax.models.launch.references import FEWEST_REFERENCES, LEAST_RELATIVE_VARIANCE, Reading, whole_multiples

ByAge = Float[np.ndarray, "cutoff target age"]


class Bounds(NamedTuple):
    """NaN marks the ages that have no bounds."""

    typical: ByAge  # the references' mean
    lower: ByAge
    upper: ByAge
    references: Int[np.ndarray, "cutoff target"]
    unlike: Bool[np.ndarray, "cutoff target"]  # no multiples hold the target's own rates


def reference_bounds(ages: AgeRates, selection: Selection, reading: Reading) -> Bounds:
    """Return each target's bounds at each cut-off, up to `ages.look_ahead` ages past its own."""
    targets = selection.targets
    chosen = selection.chosen.astype(float)
    theirs = ages.rates[selection.candidates]
    count = chosen @ ages.seen[selection.candidates]
    sums = chosen @ theirs
    squares = chosen @ theirs**2
    within = np.arange(count.shape[-1]) < ages.reach[targets, None] + ages.look_ahead
    typical = sums / np.where((count >= FEWEST_REFERENCES) & within, count, np.nan)
    variance = (squares - sums * typical) / np.maximum(count - 1, 1)
    # References that agree exactly, as when none has a claim, say nothing of the spread.
    deviation = np.sqrt(np.where(variance > LEAST_RELATIVE_VARIANCE * typical**2, variance, np.nan))

    z_scores = (ages.rates[targets] - typical) / deviation
    low, high, unlike = whole_multiples(np.where(ages.seen[targets], z_scores, np.nan), reading)
    lower = np.maximum(typical + low[..., None] * deviation, 0)
    upper = np.maximum(typical + high[..., None] * deviation, 0)
    return Bounds(typical, lower, upper, selection.chosen.sum(axis=-1), unlike)
