"""A forecast with two scenarios, and the quantiles of their mixture.

With chance 1 - p the outcome has mean m0 and variance v0, and with chance p it has m0 + d and v1. The mixture has

    mean       m0 + p d
    variance   (1 - p) v0 + p v1 + p (1 - p) d^2

Its quantile at q is where the scenarios' quantile functions meet: Q0(u0) = Q1(u1), with (1 - p) u0 + p u1 = q.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, "*shape"]
Cells = Float[np.ndarray, " cell"]
Quantile = Callable[[Cells, Cells, Cells], Cells]  # of a mean, a variance and a probability

# A probability this near to 0 or 1 counts as that. It is well above rounding error, and below any level in use.
NEGLIGIBLE = 1e-12
# The search ends when a quantile is known to this share of itself, or after this many halvings.
TOLERANCE = 1e-7
HALVINGS = 30


class Jump(NamedTuple):
    """How the second scenario differs from the usual one. Every field is 0 where there is no second scenario."""

    chance: Values  # p
    mean: Values  # d
    variance: Values  # v1 - v0

    def take(self, places: np.ndarray | int) -> "Jump":
        return Jump(*(values[places] for values in self))

    def in_units_of(self, size: Values) -> "Jump":
        return Jump(self.chance, self.mean / size, self.variance / size**2)


def mixture_quantile(quantile: Quantile, mean: Cells, variance: Cells, jump: Jump, probability: float) -> Cells:
    """Return a quantile of the mixture with this mean and variance. Each chance is strictly between 0 and 1.

    This bisects on u1. For any u1, the answer lies between Q0(u0) and Q1(u1), also for counts.
    """
    chance = jump.chance
    within = variance - chance * (1 - chance) * jump.mean**2
    usual_mean = mean - chance * jump.mean
    usual_variance = within - chance * jump.variance
    means = np.maximum([usual_mean, usual_mean + jump.mean], 0)
    variances = np.maximum([usual_variance, usual_variance + jump.variance], 0)

    def quantiles(u1: Cells, cells: np.ndarray) -> Float[np.ndarray, "scenario cell"]:
        u0 = (probability - chance[cells] * u1) / (1 - chance[cells])
        both = np.stack([u0, u1])
        inside = (both > NEGLIGIBLE) & (both < 1 - NEGLIGIBLE)
        found = np.where(both < 0.5, 0, np.inf)
        found[inside] = quantile(means[:, cells][inside], variances[:, cells][inside], both[inside])
        return found

    # At each end of the range of u1, one scenario lies wholly below the answer or wholly above it.
    cells = np.arange(len(mean))
    least = np.maximum(probability - (1 - chance), 0) / chance
    most = np.minimum(probability, chance) / chance
    usual_high, jumped_low = quantiles(least, cells)
    usual_low, jumped_high = quantiles(most, cells)
    low = np.maximum(usual_low, jumped_low)
    high = np.minimum(usual_high, jumped_high)
    for _ in range(HALVINGS):
        cells = np.flatnonzero(high > low * (1 + TOLERANCE))
        if not len(cells):
            break
        middle = (least[cells] + most[cells]) / 2
        usual, jumped = quantiles(middle, cells)
        low[cells] = np.maximum(low[cells], np.minimum(usual, jumped))
        high[cells] = np.minimum(high[cells], np.maximum(usual, jumped))
        least[cells] = np.where(jumped < usual, middle, least[cells])
        most[cells] = np.where(jumped < usual, most[cells], middle)
    return low
