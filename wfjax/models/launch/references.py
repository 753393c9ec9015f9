"""A target's references, and the bounds that they put on its coming claim rates: Wu and Akbarov's Table 3.

The references are the older products whose rates correlate with the target's, r, above a cut-off (steps 1 to 3). With
m[k] and s[k] the mean and sample standard deviation of their rates at age k (step 4), step 5 takes

    z[k] = (r[k] - m[k]) / s[k], at the ages that the target has been seen at
    lower[k] = m[k] + floor(min z) s[k]
    upper[k] = m[k] + (floor(max z) + 1) s[k]

The multiples of s stay within -5 and 5, and no bound is below 0.

Source: Wu and Akbarov (2012), "Forecasting warranty claims for recently launched products", Reliability Engineering and
System Safety 106, 160-164.

Departures: its step 4 prints the variance for s. Its step 5 can be read in several ways, which docs/launch.md compares.
We take one pair of multiples for all ages. An age that too few references have reached has no bounds.

`wfjax.analysis.fitters.launch` takes steps 1 to 4 for thousands of targets at once, as products of NumPy matrices.
Step 5 serves both, in NumPy or in JAX.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from wfjax.arguments import LONGEST_HORIZON
from wfjax.errors import InputError
from wfjax.settings import Count, Number
from wfjax.solvers.arrays import float_array, one_count, one_number

# The default K: the paper's longest horizon.
LOOK_AHEAD = 24
LOOK_AHEADS = Count(1, LONGEST_HORIZON)
# A reference has been seen at all of the target's ages, and at this many more: the paper's shortest horizon.
OLDER_BY = 3
# Two rates always correlate perfectly.
FEWEST_AGES = 3
# A judgement: fewer give next to no estimate of a standard deviation.
FEWEST_REFERENCES = 3
# From step 5.
LARGEST_MULTIPLE = 5
# Rates whose variance is below this share of their square differ only by rounding.
LEAST_RELATIVE_VARIANCE = 1e-12

Scores = Float[Array | np.ndarray, "*target age"]
Multiple = Float[Array | np.ndarray, "*target"]
# From a target's z, NaN where it has none, to its two multiples.
Reading = Callable[[Any], tuple[Any, Any]]


class LaunchBounds(NamedTuple):
    """Bounds on one product's claims per unit, from `launch_bounds`.

    Attributes:
        lower: The lower bound in each age cell, of shape (ages,). It is 0 where there is none.
        upper: The upper bound, of the same shape. It is infinite where there is none.
        applies: True at the coming ages where a fit must keep to the bounds. If it is nowhere true, there were too few
            references or the product is unlike them, and `launch-cmle` is the plain fit.
        chosen: Which candidates are references, of shape (candidates,).
        unlike: True if the product's own rates lie over 5 standard deviations from the references' mean.
    """

    lower: Float[Array, " age"]
    upper: Float[Array, " age"]
    applies: Bool[Array, " age"]
    chosen: Bool[Array, " candidate"]
    unlike: Bool[Array, ""]


def launch_bounds(
    rates: ArrayLike, references: ArrayLike, cutoff: ArrayLike | None = 0.7, look_ahead: ArrayLike = LOOK_AHEAD
) -> LaunchBounds:
    """Choose a young product's references, and bound its coming claim rates, as in Wu and Akbarov's (2012) Table 3.

    These are the bounds of `wfjax.fit(portfolio, "launch-cmle", cutoff=, look_ahead=)`. It works under `jit`, `vmap`
    and `grad`. The bounds move smoothly with the references' rates. They move only in steps with `rates` and `cutoff`,
    so those derivatives are 0.

    Args:
        rates: The product's claims per unit in each age cell, of shape (ages seen,). NaN marks an age that it has not
            been seen at, so products of different ages can be stacked.
        references: The same rates of the candidates, of shape (candidates, ages), with NaN likewise. A candidate counts
            only if it has been seen at all of the product's ages and 3 more, so the product may be among them.
        cutoff: A reference's rates correlate with the product's above this; 0.7 by default. None takes every candidate.
        look_ahead: The paper's K, the number of coming ages that have bounds: an integer, 24 by default.

    Returns:
        A `LaunchBounds`, for `pure.model("launch-cmle", bounds=...)`. An age needs 3 references to have bounds.

    Raises:
        InputError: A shape is wrong, or a setting is out of range.

    Examples:
        The last candidate's rates rise, and so it is left out. The others have a mean of 3 and a deviation of 1 at
        age 3, and the product has stayed within one deviation above their mean:

        >>> from wfjax import pure
        >>> candidates = [[8, 5, 3, 2, 2, 1], [9, 6, 4, 3, 3, 2], [10, 7, 5, 4, 4, 3], [1, 2, 3, 4, 5, 6]]
        >>> bounds = pure.launch_bounds([9.5, 6.2, 4.4], candidates, look_ahead=2)
        >>> bounds.chosen.tolist()
        [True, True, True, False]
        >>> bounds.lower[bounds.applies].tolist(), bounds.upper[bounds.applies].tolist()
        ([3.0, 3.0], [4.0, 4.0])
    """
    own = float_array(rates, "rates", dtype=float)
    theirs = float_array(references, "references", dtype=float)
    if own.ndim != 1 or theirs.ndim != 2 or not 0 < len(own) <= theirs.shape[1]:
        raise InputError(
            f"rates of shape {own.shape} and references of shape {theirs.shape} are not one product's rates by age, "
            "and a row at least as long for each candidate"
        )
    ahead = one_count(look_ahead, "look_ahead", LOOK_AHEADS)
    ages = jnp.arange(theirs.shape[1])
    own = jnp.pad(own, (0, len(ages) - len(own)), constant_values=jnp.nan)
    seen = ~jnp.isnan(own)
    reached = ~jnp.isnan(theirs)
    reach = jnp.max(seen * (ages + 1))

    older = jnp.max(reached * (ages + 1), axis=1) >= reach + OLDER_BY
    chosen = older & jnp.all(reached >= seen, axis=1)
    if cutoff is not None:
        least = one_number(cutoff, "cutoff", Number(0, 1))
        chosen &= (_correlations(own, theirs, seen) > least) & (seen.sum() >= FEWEST_AGES)

    counted = chosen[:, None] & reached
    count = counted.sum(axis=0)
    typical = jnp.where(counted, theirs, 0).sum(axis=0) / jnp.maximum(count, 1)
    variance = (jnp.where(counted, theirs - typical, 0) ** 2).sum(axis=0) / jnp.maximum(count - 1, 1)
    varies = (count >= FEWEST_REFERENCES) & (variance > LEAST_RELATIVE_VARIANCE * typical**2)
    deviation = jnp.sqrt(jnp.where(varies, variance, 1))

    z_scores = jnp.where(varies, (own - typical) / deviation, jnp.nan)
    low, high, unlike = whole_multiples(jax.lax.stop_gradient(z_scores))
    bounded = varies & (ages < reach + ahead) & ~jnp.isnan(low)
    lower = jnp.where(bounded, jnp.maximum(typical + jnp.nan_to_num(low) * deviation, 0), 0)
    upper = jnp.where(bounded, jnp.maximum(typical + jnp.nan_to_num(high) * deviation, 0), jnp.inf)
    return LaunchBounds(lower, upper, bounded & (ages >= reach) & ~unlike, chosen, unlike)


def enclosing_pair(z_scores: Scores) -> tuple[Multiple, Multiple]:
    """Return the tightest pair of whole multiples that holds the target at all its ages. With no z they are NaN."""
    xp = _library(z_scores)
    scored = ~xp.isnan(z_scores)
    nothing = xp.where(scored.any(axis=-1), 0, np.nan)
    lowest = xp.where(scored, z_scores, np.inf).min(axis=-1)
    highest = xp.where(scored, z_scores, -np.inf).max(axis=-1)
    return xp.floor(lowest) + nothing, xp.floor(highest) + 1 + nothing


def whole_multiples(z_scores: Scores, reading: Reading = enclosing_pair) -> tuple[Any, Any, Any]:
    """Return step 5's lower and upper multiples, and whether the target lies beyond the largest."""
    xp = _library(z_scores)
    low, high = reading(z_scores)
    unlike = (low < -LARGEST_MULTIPLE) | (high > LARGEST_MULTIPLE)
    low = xp.clip(low, -LARGEST_MULTIPLE, LARGEST_MULTIPLE - 1)
    high = xp.clip(high, 1 - LARGEST_MULTIPLE, LARGEST_MULTIPLE)
    return low, high, unlike


def _library(array: Array | np.ndarray) -> Any:
    return np if isinstance(array, np.ndarray) else jnp


def _correlations(
    own: Float[Array, " age"], theirs: Float[Array, "candidate age"], seen: Bool[Array, " age"]
) -> Float[Array, " candidate"]:
    """Return Pearson's coefficients over the seen ages. They are NaN where either has constant rates."""
    rows = jnp.where(seen, jnp.vstack([own, theirs]), 0)
    centred = jnp.where(seen, rows - rows.sum(axis=1, keepdims=True) / seen.sum(), 0)
    variation = (centred**2).sum(axis=1)
    varies = variation > LEAST_RELATIVE_VARIANCE * (rows**2).sum(axis=1)
    directions = centred / jnp.sqrt(jnp.where(varies, variation, jnp.nan))[:, None]
    return jnp.clip(directions[1:] @ directions[0], -1, 1)
