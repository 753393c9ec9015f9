"""From claim rates by age to the moments of coming claims.

With n units in a cell whose cumulative intensity rises by r, the expected claims are

    repairable       n r, and the counts are independent Poisson
    non-repairable   n S (1 - exp(-r)), and each cohort's counts are multinomial

S = exp(-sum of r over the cohort's earlier coming cells) is the probability that a unit survives until the cell.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from wfjax.errors import InputError
from wfjax.models.history import History
from wfjax.solvers.arrays import float_array

# Units under cover by coming period and age, before coming claims take non-repairable units away.
Future = Float[Array, "horizon age+horizon"]


class Prediction(NamedTuple):
    """Moments of the claims that will be counted in each coming period. Its other field serves the package.

    Attributes:
        mean: Expected claims, of shape (horizon,).
        covariance: Of the counts, of shape (horizon, horizon). Its sum is the variance of the total over the horizon.
    """

    mean: Float[Array, " horizon"]
    covariance: Float[Array, "horizon horizon"]
    # The part of each period's standard deviation that comes from shocks common to all products.
    shared: Float[Array, " horizon"] | None = None


def check_arrays(history: History, future: ArrayLike, *, wider: bool = False) -> tuple[History, Future]:
    """Return a user's history and the coming units that continue it as grids of floats, or say what is wrong.

    After vectors, a vector is the papers' N. With `wider`, further ages may follow those that are needed.
    """
    has_vectors = jnp.asarray(history.exposure).ndim == 1
    history = history.checked(takes_unlinked=True)
    units = float_array(future, "future", dtype=history.exposure.dtype)
    ages = history.exposure.shape[1]
    if has_vectors and units.ndim == 1 and units.size:
        return history, jnp.pad(jnp.diag(units), ((0, 0), (ages, 0)))
    if units.ndim == 2 and units.size:
        spare = units.shape[1] - ages - len(units)
        if spare == 0 or (wider and spare > 0):
            return history, units
    raise InputError(
        f"future: shape {units.shape} is not (horizon, {ages} + horizon). Its columns are the history's {ages} ages, "
        "and one more for each coming period, in which the oldest units grow older"
    )


def expected_cells(rates: Float[Array, " age+horizon"], future: Future, repairable: bool) -> Future:
    """Return expected claims by coming period and age, given each age's increase of the cumulative intensity."""
    if repairable:
        return future * rates
    steps, ages = np.indices(future.shape)
    cumulative = jnp.cumsum(rates) - rates  # at the start of each cell
    first_ages = np.maximum(ages - steps, 0)  # of each cell's cohort, in the first coming period or at its sale
    survivors = future * jnp.exp(cumulative[first_ages] - cumulative)
    return survivors * -jnp.expm1(-rates)


def count_covariance(cells: Future, future: Future, repairable: bool) -> Float[Array, "horizon horizon"]:
    """Return the covariance of counts around known means: Poisson, or multinomial within each cohort."""
    poisson = jnp.diag(cells.sum(axis=1))
    if repairable:
        return poisson
    claims = by_cohort(cells)
    units = by_cohort(future).max(axis=0)
    return poisson - (claims / jnp.maximum(units, 1)) @ claims.T


def by_cohort(grid: Future) -> Float[Array, "horizon cohort"]:
    """Shift each period's row so that a column follows one cohort, the latest planned one first."""
    padded = jnp.pad(grid, ((0, 0), (len(grid) - 1, 0)))
    steps, cohorts = np.indices(grid.shape)
    return padded[steps, steps + cohorts]
