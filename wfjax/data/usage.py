"""Usage rates, and the share of units that they keep within a mileage limit: a two-dimensional warranty.

Each unit keeps one rate u for life, so at age t it is within the limit m while u t <= m (Eqs. 9 and 10). With G the
distribution function of the rates, and c their coefficient of variation:

    share within the limit at age t = G(m / t)
    gamma (Eq. 16):  shape 1 / c^2, scale mean * c^2
    lognormal:       log u is normal, with variance v = log(1 + c^2) and mean log(mean) - v / 2

Source: K. D. Majeske (2003), "A non-homogeneous Poisson process predictive model for automobile warranty claims",
working paper, University of Michigan Business School, Section 4.1.

His population (Eq. 11) counts vehicles one by one, with simulated rates, as `analysis.life.exits` does. Here it is the
expected share, averaged over each age cell. `models.life.population` is the same share in JAX, and a test ties the two.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

Family = Literal["gamma", "lognormal"]
FAMILIES: tuple[Family, ...] = ("gamma", "lognormal")
Values = Float[np.ndarray, "..."]


@dataclass(frozen=True)
class Usage:
    """Each unit keeps one rate for life, drawn from its row's distribution. Limits are infinite where there is none."""

    family: Family
    mean: Float[np.ndarray, " row"]  # miles per period
    cv: Float[np.ndarray, " row"]  # the standard deviation over the mean
    limit: Float[np.ndarray, " row"]
    coming_limit: Float[np.ndarray, " row"]  # differs from `limit` only in a what-if

    def take(self, rows: Int[np.ndarray, " chosen"]) -> "Usage":
        return Usage(self.family, self.mean[rows], self.cv[rows], self.limit[rows], self.coming_limit[rows])

    def within(self, cells: int, timing: str, *, coming: bool = False) -> Float[np.ndarray, "row age"]:
        """Return the share of units within the limit, averaged over each age cell."""
        ages, weights = cell_ages(np.arange(cells), timing, nodes=2)
        limit = self.coming_limit if coming else self.limit
        exit_at_mean_rate = limit / self.mean
        # The highest rate that is still within the limit at each age, over the mean rate.
        ratio = exit_at_mean_rate[:, None, None] / ages
        return (chance_below(self.family, ratio, self.cv[:, None, None]) * weights).sum(axis=2)


def cell_ages(cells: Int[np.ndarray, " cell"], timing: str, nodes: int) -> tuple[Values, Values]:
    """Return Gauss-Legendre ages and weights, by cell and node, for claims whose age is known only to the period."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    points = (points + 1) / 2
    if timing == "spread":
        # The sale and the claim each fall anywhere in their period, so their difference is triangular.
        weights = np.tile(weights * (1 - points), 2)
        points = np.append(-points, points)
    ages = cells[:, None] + points - (timing == "end")
    weights = np.where(ages > 0, weights, 1e-300)
    return np.maximum(ages, 1e-9), weights / weights.sum(axis=1, keepdims=True)


def chance_below(family: Family, ratio: Values, cv: Values) -> Values:
    """Return the chance that a unit's rate is at most `ratio` times the mean."""
    from scipy import special

    if family == "gamma":
        return special.gammainc(cv**-2, ratio * cv**-2)
    variance = np.log1p(cv**2)
    return special.ndtr((np.log(ratio) + variance / 2) / np.sqrt(variance))


def ratio_at(family: Family, chance: Values, cv: Values) -> Values:
    """Invert `chance_below`."""
    from scipy import special

    if family == "gamma":
        return special.gammaincinv(cv**-2, chance) * cv**2
    variance = np.log1p(cv**2)
    return np.exp(special.ndtri(chance) * np.sqrt(variance) - variance / 2)
