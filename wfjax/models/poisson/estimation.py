"""Maximum-likelihood fits of one curve with given weights. The likelihoods are those of `wfjax.models.likelihood`.

An estimate's covariance is the inverse of the observed information, the Hessian of the negative log-likelihood, after
1 / width^2 of each coordinate's box is added to the diagonal.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from wfjax.models.curves.base import Coordinates, Curve
from wfjax.models.history import AgeTotals
from wfjax.models.likelihood import RunningTotals, Scalar, Unlinked, unlinked_terms
from wfjax.models.poisson.objective import mnhpp_loss, mnhpp_quadratic, nhpp_loss, nhpp_quadratic
from wfjax.solvers.box import Solution, SolverName, Starts, minimize_from
from wfjax.solvers.newton import Quadratic
from wfjax.solvers.small_linalg import invert_free

# A free curve absorbs the gamma factor, so the mixing often runs toward the Poisson limit and needs a bound.
# The limits are a judgement: they let the factor's standard deviation run from 3.2 down to 0.01.
MIXING_BOUNDS = (0.1, 1e4)
# The mixed likelihood has a peak at the Poisson limit, and often others where the factor lies far above or below 1.
# Each start is a mixing and a factor. The values are a judgement; the last two find a higher peak for about one
# product in a hundred. `python -m benchmarks optimum` compares the result with SciPy's.
MIXING_STARTS = ((1e4, 1.0), (0.2, 10.0), (0.2, 1 / 30))


class Estimate(NamedTuple):
    """A maximum-likelihood estimate, in the solver's coordinates."""

    point: Coordinates  # the curve's coordinates, then the log of the mixing if there is one
    information: Float[Array, "coordinate coordinate"]
    free: Bool[Array, " coordinate"]  # false for those that are held fixed
    kernel: Scalar  # the log-likelihood, less its constant
    converged: Bool[Array, ""]
    at_bound: Bool[Array, " coordinate"]
    steps: Int[Array, ""]

    @property
    def covariance(self) -> Float[Array, "coordinate coordinate"]:
        return invert_free(self.information, self.free)


def estimate_nhpp(
    curve: Curve, totals: AgeTotals, starts: Starts, solver: SolverName = "newton", unlinked: Unlinked | None = None
) -> Estimate:
    """Maximise the NHPP's likelihood from each of `starts`, and keep the best."""
    found = _minimum(nhpp_loss, nhpp_quadratic, starts, curve, totals, unlinked, solver)
    return _estimate(found, starts, jnp.ones(curve.size, bool))


def estimate_mnhpp(
    curve: Curve,
    totals: RunningTotals,
    starts: Starts,
    mixing_start: Scalar,
    solver: SolverName = "newton",
    unlinked: Unlinked | None = None,
) -> Estimate:
    """Maximise the MNHPP's likelihood over the curve and the log of the mixing. `starts` are the curve's alone."""

    def with_column(values: Float[Array, "start coordinate"], log_mixing: ArrayLike) -> Array:
        return jnp.column_stack([values, jnp.full(len(values), log_mixing, values.dtype)])

    lowest, highest = np.log(MIXING_BOUNDS)
    starts = Starts(
        params=with_column(starts.params, jnp.log(mixing_start)),
        lower=with_column(starts.lower, lowest),
        upper=with_column(starts.upper, highest),
    )
    found = _minimum(mnhpp_loss, mnhpp_quadratic, starts, curve, totals, unlinked, solver)
    # A mixing that ends at a bound is held fixed there, and has no standard error.
    inside = (found.params[-1] > starts.lower[0, -1]) & (found.params[-1] < starts.upper[0, -1])
    return _estimate(found, starts, jnp.append(jnp.ones(curve.size, bool), inside))


def _minimum(
    loss: Callable[..., Scalar],
    quadratic: Callable[..., Quadratic],
    starts: Starts,
    curve: Curve,
    totals: AgeTotals | RunningTotals,
    unlinked: Unlinked | None,
    solver: SolverName,
) -> Solution:
    if unlinked is None:
        return minimize_from(loss, starts, curve, totals, quadratic=quadratic, solver=solver)

    def whole_loss(point: Coordinates, curve: Curve, totals: AgeTotals | RunningTotals, unlinked: Unlinked) -> Scalar:
        edges = totals.edges if isinstance(totals, AgeTotals) else totals.weighted.edges
        return loss(point, curve, totals) - unlinked_terms(curve.rates(point[: curve.size], edges), unlinked)

    return minimize_from(whole_loss, starts, curve, totals, unlinked, solver=solver)


def _estimate(found: Solution, starts: Starts, free: Bool[Array, " coordinate"]) -> Estimate:
    lower, upper = jax.lax.stop_gradient((starts.lower.min(axis=0), starts.upper.max(axis=0)))
    movable = upper > lower
    # Where the data says nothing of a parameter, its box still limits the variance.
    box_precision = 1 / jnp.where(movable, upper - lower, 1) ** 2
    information = found.curvature + jnp.diag(box_precision)
    at_bound = movable & ((found.params <= lower) | (found.params >= upper))
    return Estimate(found.params, information, free & movable, -found.value, found.converged, at_bound, found.steps)
