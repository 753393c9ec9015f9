"""Find the older products whose first claim rates resemble a target's: steps 1 to 3 of Wu and Akbarov's Table 3.

Over the target's ages k, with its rates r and exposure n, and a candidate's rates q:

    correlation   a reference has sum (r - mean r)(q - mean q) / sqrt(sum (r - mean r)^2 sum (q - mean q)^2) > cut-off
    nearest       the references have the least sum n (sqrt(r) - sqrt(q))^2

Source: Wu and Akbarov (2012), "Forecasting warranty claims for recently launched products", Reliability Engineering and
System Safety 106, 160-164.

Departures: its step 2 prints sums for the means. It mentions nearest neighbours (section 3.3) but gives no distance, so
that one is ours. Its references have reached every age of the forecast, and ours need only be `OLDER_BY` ages older.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from wfjax.analysis.fitters.launch.choice import Choice
from wfjax.analysis.fitters.launch.rates import CELLS_AT_ONCE, AgeRates
from wfjax.analysis.groups import Rows
from wfjax.models.launch.references import FEWEST_AGES, LEAST_RELATIVE_VARIANCE, OLDER_BY

Pairs = Float[np.ndarray, "target candidate"]

# How many references the rule `nearest` takes. A judgement.
NEAREST = 10


class Selection(NamedTuple):
    """Which of the candidates are references of each target, at each cut-off."""

    targets: Rows
    candidates: Rows
    chosen: Bool[np.ndarray, "cutoff target candidate"]
    closeness: Pairs  # the correlation, or under `nearest` the negative distance

    def closest(self, cutoff: int, count: int) -> list[Rows]:
        """Return up to `count` of each target's references at one cut-off, the closest first."""
        scores = np.where(self.chosen[cutoff], np.nan_to_num(self.closeness, nan=-1), -np.inf)
        places = _highest(scores, count)
        kept = np.take_along_axis(self.chosen[cutoff], places, axis=1)
        return [self.candidates[row[keep]] for row, keep in zip(places, kept, strict=True)]


def select_references(ages: AgeRates, targets: Rows, choice: Choice, subsystems: Rows) -> Iterator[Selection]:
    """Compare a chunk of targets at a time with all older products. Targets that have none are left out."""
    targets = targets[ages.reach[targets] + OLDER_BY <= ages.reach.max()]
    targets = targets[np.argsort(ages.reach[targets], kind="stable")]
    # A chunk's bounds affect the rounding of `closeness`, and so the order of references that tie.
    step = max(CELLS_AT_ONCE // len(ages.reach), 1)
    for first in range(0, len(targets), step):
        chunk = targets[first : first + step]
        candidates = np.flatnonzero(ages.reach >= ages.reach[chunk].min() + OLDER_BY)
        early = slice(ages.reach[chunk].max())
        seen = ages.seen[chunk, early]
        own = ages.rates[chunk, early]
        theirs = ages.rates[candidates, early]
        eligible = ages.reach[candidates] >= ages.reach[chunk, None] + OLDER_BY
        eligible &= subsystems[candidates] == subsystems[chunk, None]
        missing_ages = seen.astype(float) @ ~ages.seen[candidates, early].T
        eligible &= missing_ages == 0

        if choice.rule == "nearest":
            closeness = np.where(eligible, -distances(ages.exposure[chunk, early], own, theirs), -np.inf)
            chosen = np.zeros((1, *eligible.shape), dtype=bool)
            np.put_along_axis(chosen[0], _highest(closeness, NEAREST), True, axis=1)
        else:
            closeness = correlations(seen, own, theirs)
            enough = seen.sum(axis=1, keepdims=True) >= FEWEST_AGES
            chosen = (closeness > np.array(choice.cutoffs)[:, None, None]) & enough
        for place, target in enumerate(chunk.tolist()):
            if target in choice.named:
                listed = np.isin(candidates, choice.named[target])
                chosen[:, place] = listed if choice.cutoff is None else listed & chosen[:, place]
        yield Selection(chunk, candidates, chosen & eligible, closeness)


def correlations(
    seen: Bool[np.ndarray, "target age"], own: Float[np.ndarray, "target age"], theirs: Float[np.ndarray, "other age"]
) -> Pairs:
    """Return Pearson's coefficients over each target's seen ages. They are NaN where either has constant rates."""
    counted = seen.astype(float)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    own_mean = (counted * own).sum(axis=1, keepdims=True) / count
    centred = counted * (own - own_mean)
    # Sums of squares, about 0 and about the mean.
    own_squares = (counted * own**2).sum(axis=1, keepdims=True)
    own_variation = (centred**2).sum(axis=1, keepdims=True)
    their_squares = counted @ (theirs**2).T
    their_variation = their_squares - (counted @ theirs.T) ** 2 / count
    own_varies = own_variation > LEAST_RELATIVE_VARIANCE * own_squares
    both_vary = own_varies & (their_variation > LEAST_RELATIVE_VARIANCE * their_squares)
    scale = np.sqrt(np.where(both_vary, own_variation * their_variation, np.nan))
    return np.clip(centred @ theirs.T / scale, -1, 1)


def distances(
    exposure: Float[np.ndarray, "target age"],
    own: Float[np.ndarray, "target age"],
    theirs: Float[np.ndarray, "other age"],
) -> Pairs:
    """Return squared distances between the roots of the claims that the rates would bring on the target's units.

    The root of a Poisson count has nearly constant variance, so no age's noise outweighs the others'.
    """
    own_claims = (exposure * own).sum(axis=1, keepdims=True)
    their_claims = exposure @ theirs.T
    cross_term = 2 * (exposure * own**0.5) @ theirs.T**0.5
    return own_claims + their_claims - cross_term


def _highest(scores: Pairs, count: int) -> np.ndarray:
    """Return the places of each row's highest scores, in order."""
    places = np.argpartition(-scores, min(count, scores.shape[1]) - 1, axis=1)[:, :count]
    order = np.lexsort((places, -np.take_along_axis(scores, places, axis=1)))
    return np.take_along_axis(places, order, axis=1)
