"""The solvers' common entry: checks, scaling, the choice of method, the status and the derivatives."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from wfjax.errors import InputError
from wfjax.solvers.svr.active_set import active_set
from wfjax.solvers.svr.derivatives import with_derivatives
from wfjax.solvers.svr.dual import Count, Dual, SVRSolution, SVRStatus, Vector
from wfjax.solvers.svr.gradient import project, projected_gradient
from wfjax.solvers.svr.interior import interior_point
from wfjax.solvers.svr.kernels import check_size
from wfjax.solvers.svr.smo import smo

SOLVERS = ("auto", "interior-point", "smo", "projected-gradient")

SMALL_PROBLEM = 400
INTERIOR_STEPS = 60
FINISHING_STEPS = 6


@partial(jax.jit, static_argnames=("solver", "max_steps"))
def solve_svr(
    gram: Float[Array, "point point"],
    targets: Float[Array, " point"],
    bounds: Float[ArrayLike, "*#point"],
    epsilon: Float[ArrayLike, ""],
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_steps: int | None = None,
) -> SVRSolution:
    """Fit an epsilon-SVR to a symmetric kernel matrix.

    `bounds` is `C` times each point's weight. A bound of zero masks its point, whose target and kernel entries may
    then hold anything. `tol` is the largest violation of the optimality conditions, as a share of the targets'
    standard deviation: 1e-7 by default, or 1e-3 in single precision. The coefficients and the intercept are
    differentiable in all four arrays.
    """
    if solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; choose from {', '.join(SOLVERS)}")
    gram, targets = _checked(gram, targets)
    limit = max(1_000_000, 1000 * len(targets)) if max_steps is None else max_steps

    def solve(gram: Array, targets: Array, bounds: Array, epsilon: Array, tol: Array) -> SVRSolution:
        dual, units = _scaled(gram, targets, bounds, epsilon, tol)
        return _solution(dual, *_run(dual, solver, limit), units)

    bounds = jnp.broadcast_to(jnp.asarray(bounds, gram.dtype), targets.shape)
    return with_derivatives(solve)(gram, targets, bounds, jnp.asarray(epsilon, gram.dtype), _tolerance(tol, gram))


@jax.jit
def solve_svr_grid(
    gram: Float[Array, "point point"],
    targets: Float[Array, "*#setting point"],
    bounds: Float[Array, "setting point"],
    epsilon: Float[ArrayLike, "*#setting"],
    *,
    tol: float | None = None,
) -> SVRSolution:
    """Fit many settings that share one kernel matrix: `solve_svr` for each row of `bounds`, but faster.

    Rows may mask different points, so several forecast origins can share a matrix too. Batch this with `lax.map`.
    """
    targets, epsilon = jnp.broadcast_to(targets, bounds.shape), jnp.broadcast_to(epsilon, len(bounds))
    return lax.map(lambda row: solve_svr(gram, *row, tol=tol), (targets, bounds, epsilon))


def _run(dual: Dual, solver: str, limit: int) -> tuple[Vector, Count]:
    zeros = jnp.zeros_like(dual.targets)
    if solver == "smo":
        return smo(dual, zeros, limit)
    if solver == "projected-gradient":
        return projected_gradient(dual, limit)
    if solver == "interior-point" or len(zeros) <= SMALL_PROBLEM:
        return _interior_point_with_finish(dual, limit)
    # SMO is far quicker on a large problem unless C is large too. It gets as long as the other method would take.
    beta, steps = smo(dual, zeros, min(limit, len(zeros) ** 2 // 100))
    finished = dual.is_optimal(beta, dual.residuals(beta)) | (steps >= limit)
    beta, more = lax.cond(finished, lambda: (beta, 0 * steps), lambda: _interior_point_with_finish(dual, limit - steps))
    return beta, steps + more


def _interior_point_with_finish(dual: Dual, limit: int | Count) -> tuple[Vector, Count]:
    inner, places, steps = interior_point(dual, jnp.minimum(limit, INTERIOR_STEPS))
    beta, finishing, done = active_set(dual, inner, places, jnp.minimum(limit - steps, FINISHING_STEPS))
    steps += finishing

    def rescue() -> tuple[Vector, Count]:
        # SMO needs no factorisation, so it also copes with indefinite kernels.
        return smo(dual, project(inner, 0 * dual.epsilon, dual.bounds), limit - steps)

    beta, more = lax.cond(done, lambda: (beta, 0 * steps), rescue)
    return beta, steps + more


def _checked(gram: Array, targets: Array) -> tuple[Array, Array]:
    points = targets.shape[-1] if targets.ndim else 0
    if points == 0 or gram.shape != (points, points):
        raise InputError(f"a kernel matrix of shape {gram.shape} does not go with targets of shape {targets.shape}")
    check_size(points)
    dtype = jnp.result_type(gram, targets, float)
    return gram.astype(dtype), targets.astype(dtype)


def _tolerance(tol: float | None, like: Array) -> Array:
    return jnp.asarray((1e-7 if like.dtype == jnp.float64 else 1e-3) if tol is None else tol, like.dtype)


def _scaled(gram: Array, targets: Array, bounds: Array, epsilon: Array, tol: Array) -> tuple[Dual, tuple]:
    """Return the problem in units where tolerances mean the same for all data, and what undoes that."""
    used, given = bounds > 0, bounds
    gram, targets = jnp.where(used[:, None] & used, gram, 0), jnp.where(used, targets, 0)
    valid = jnp.isfinite(jnp.sum(gram) + jnp.sum(targets) + jnp.sum(bounds) + epsilon)
    valid &= jnp.all(bounds >= 0) & (epsilon >= 0)
    used &= valid
    count = jnp.maximum(jnp.sum(used), 1)
    centre = jnp.sum(jnp.where(used, targets, 0)) / count
    targets = jnp.where(used, targets - centre, 0)
    spread, size = jnp.sqrt(jnp.sum(targets**2) / count), jnp.max(jnp.abs(jnp.diagonal(gram)))
    spread, size = jnp.where(spread > 0, spread, 1), jnp.where(valid & (size > 0), size, 1)
    bounds, epsilon = jnp.where(used, bounds * size / spread, 0), jnp.where(valid, epsilon / spread, 0)
    return Dual(jnp.where(valid, gram / size, 0), targets / spread, bounds, epsilon, tol), (
        centre,
        spread,
        size,
        valid,
        given,
    )


def _solution(dual: Dual, beta: Vector, steps: Count, units: tuple) -> SVRSolution:
    centre, spread, size, valid, bounds = units
    beta = dual.snap(beta)
    residuals = dual.residuals(beta)
    intercept = dual.intercept(beta, residuals)
    # Residuals computed afresh differ a little from the running ones that a solver stopped on.
    least, greatest = dual.intercept_limits(beta, residuals)
    converged = jnp.max(least) - jnp.min(greatest) <= 4 * dual.tolerance(beta)
    status = jnp.where(valid, jnp.where(converged, SVRStatus.CONVERGED, SVRStatus.STEP_LIMIT), SVRStatus.INVALID)
    gap = jnp.where(valid, dual.gap(beta, residuals - intercept) * spread**2 / size, jnp.inf)
    # Scaling back must not move a coefficient off its bound.
    held = (beta != 0) & (jnp.abs(beta) >= dual.bounds)
    beta = jnp.where(held, jnp.sign(beta) * bounds, beta * spread / size)
    return SVRSolution(beta, centre + spread * intercept, status.astype(jnp.int32), steps, gap)
