"""The units that a two-dimensional warranty still covers at each age.

Each unit keeps one usage rate u for life. At age t it is under cover if t is within the time limit (Eq. 8), and u t
within the mileage limit m (Eqs. 9 and 10). With G the distribution function of the rates, Eq. 11 expects

    N(t) = N G(m / t) up to the time limit, and 0 after it

Source: K. D. Majeske (2003), "A non-homogeneous Poisson process predictive model for automobile warranty claims",
working paper, University of Michigan Business School, Section 4.1.

`wfjax.data.usage` works out the same share in NumPy, for portfolios. Neither package may import the other, so a test
holds the two together.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, ArrayLike, Float

from wfjax.arguments import one_of, whole_number
from wfjax.models.history import age_edges
from wfjax.settings import Number
from wfjax.solvers.arrays import float_array, one_number

POSITIVE = Number(0)


def population(
    units: ArrayLike,
    ages: int,
    *,
    usage: ArrayLike,
    usage_cv: ArrayLike,
    mileage_limit: ArrayLike,
    warranty: ArrayLike | None = None,
    usage_family: str = "gamma",
    timing: str = "start",
    periods_per_year: float = 12,
) -> Float[Array, "*cohort age"]:
    """Return the expected units under cover by age, under a time and a mileage limit: Majeske's (2003) Eqs. 8 to 11.

    This is the exposure that `wfjax.read(mileage_limit=)` gives repairable units, and the arguments have the names and
    units of that call. It works under `jit`, `vmap` and `grad`. `ages` and the last three must not be traced.

    Args:
        units: The units sold: a number, or an array of cohorts.
        ages: The number of age cells.
        usage: Mean miles a **year**. A gamma distribution's is its shape times its scale.
        usage_cv: The standard deviation of usage over its mean. A gamma distribution's is `shape ** -0.5`.
        mileage_limit: The miles at which cover ends. It may be infinite.
        warranty: The age at which cover ends, in periods; by default never. A cell that it cuts counts in part.
        usage_family: "gamma" (the default) or "lognormal".
        timing: The ages that each cell covers, as for `History`: "start" (the default), "spread" or "end".
        periods_per_year: 12 by default.

    Returns:
        The mean number under cover in each cell, with the shape of `units` and a last axis of `ages`. It is NaN if a
        traced setting is not positive.

    Raises:
        InputError: A setting is not one number, or is out of range.

    Examples:
        Cars driven 15,000 miles a year on average, with cover for 36 months or 36,000 miles:

        >>> from wfjax import pure
        >>> covered = pure.population(1000, 40, usage=15_000, usage_cv=0.5, mileage_limit=36_000, warranty=36)
        >>> [round(float(covered[month])) for month in (0, 12, 24, 35, 36)]
        [1000, 982, 691, 408, 0]
    """
    cells = whole_number(ages, "ages")
    family = one_of(usage_family, "usage_family", ("gamma", "lognormal"))
    timing = one_of(timing, "timing", ("start", "spread", "end"))
    mean = one_number(usage, "usage", POSITIVE) / POSITIVE.check(periods_per_year, "periods_per_year")
    cv = one_number(usage_cv, "usage_cv", POSITIVE)
    limit = one_number(mileage_limit, "mileage_limit", POSITIVE, or_infinite=True)
    cover = one_number(np.inf if warranty is None else warranty, "warranty", POSITIVE, or_infinite=True)

    nodes, weights = _cell_ages(cells, timing)
    unlimited = jnp.isinf(limit)
    # The highest rate that is still within the limit at each age, over the mean rate.
    ratio = jnp.where(unlimited, 1, limit) / mean / nodes
    within_mileage = jnp.where(unlimited, 1, (_chance_below(family, ratio, cv) * weights).sum(axis=1))

    first_width = age_edges(1, timing)[1]
    within_time = jnp.clip(cover + 1 - first_width - np.arange(cells), 0, 1)
    has_width = np.diff(age_edges(cells, timing)) > 0
    valid = (mean > 0) & (cv > 0) & (limit > 0) & (cover > 0)
    share = within_mileage * within_time * has_width * jnp.where(valid, 1, jnp.nan)
    return float_array(units, "units", dtype=float)[..., None] * share


def _cell_ages(cells: int, timing: str) -> tuple[Float[np.ndarray, "age node"], Float[np.ndarray, "age node"]]:
    """Return two-point Gauss-Legendre ages and weights for each cell. Ages before the sale have no weight."""
    points = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
    weights = np.ones(2)
    if timing == "spread":
        # The sale and the claim each fall anywhere in their period, so their difference is triangular.
        weights = np.tile(1 - points, 2)
        points = np.append(-points, points)
    ages = np.arange(cells)[:, None] + points - (timing == "end")
    weights = np.where(ages > 0, weights, 0)
    return np.where(ages > 0, ages, 1), weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def _chance_below(family: str, ratio: Float[Array, "age node"], cv: Float[Array, ""]) -> Float[Array, "age node"]:
    """Return the chance that a unit's rate is at most `ratio` times the mean."""
    if family == "gamma":
        return special.gammainc(cv**-2, ratio * cv**-2)
    variance = jnp.log1p(cv**2)
    return special.ndtr((jnp.log(ratio) + variance / 2) / jnp.sqrt(variance))
