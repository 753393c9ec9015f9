"""One call for minimising inside a box, with either solver and from several starts."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from wfjax.arguments import one_of
from wfjax.errors import InputError
from wfjax.solvers._jaxopt import LBFGSB
from wfjax.solvers.gradients import as_root, as_value_of, hoisted, nan_gradient_unless
from wfjax.solvers.newton import Bounds, BoxNewton, Quadratic, Vector, box_conditions, exact_quadratic, remaining_gain

SolverName = Literal["newton", "lbfgsb"]
SOLVERS = ("newton", "lbfgsb")
# A solution counts as converged when a Newton step would gain less than this. A judgement: on a log-likelihood, it
# leaves the estimate about 0.0014 standard errors from the peak.
CONVERGED_GAIN = 1e-6


class Solution(NamedTuple):
    """What `minimize` found.

    Attributes:
        params: The best point, of shape (n,).
        value: The objective there.
        curvature: Its Hessian there, or the stand-in that `quadratic` gives, of shape (n, n). For a negative
            log-likelihood with no parameter on a bound, the inverse estimates the covariance of `params`.
        converged: Whether a Newton step from there would gain at most 1e-6, beyond rounding error, and it is no
            peak or saddle.
        steps: The number of iterations.
    """

    params: Vector
    value: Float[Array, ""]
    curvature: Float[Array, "n n"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class Starts(NamedTuple):
    """Starting points, each with a box of its own."""

    params: Float[Array, "start n"]
    lower: Float[Array, "start n"]
    upper: Float[Array, "start n"]


def minimize(
    fun: Callable[..., Array],
    start: Vector,
    bounds: Bounds,
    *args: Any,
    quadratic: Callable[..., Quadratic] | None = None,
    solver: SolverName = "newton",
    max_steps: int = 100,
) -> Solution:
    """Minimise a smooth function of a few parameters inside a box.

    The search is local. It works under `jit`, `vmap` and `grad`, in the precision of `start`. Its tolerance is
    absolute, as suits a log-likelihood, so scale the objective until a gain of 1e-6 does not matter.

    Args:
        fun: The objective, `fun(params, *args)`, which returns a scalar.
        start: The first point, of shape (n,). It is clipped into the box.
        bounds: `(lower, upper)`, each a number or of shape (n,).
        *args: Data for `fun`: arrays, or pytrees of them.
        quadratic: A function of `(params, *args)` that returns a named tuple of `value`, `gradient` and `curvature`,
            such as the Fisher information. By default they come from differentiating `fun` twice.
        solver: "newton" (the default) for `BoxNewton`, or "lbfgsb" for jaxopt's L-BFGS-B. Both are judged by the same
            test of convergence.
        max_steps: The most Newton steps; 100 by default. L-BFGS-B may take five times as many.

    Returns:
        A `Solution` with `params`, `value`, `curvature`, `converged` and `steps`. The first three are differentiable
        in `args`, the bounds and whatever `fun` closes over, through the optimality conditions. Their derivatives are
        NaN where the search has not converged.

    Raises:
        InputError: if the shapes do not agree, or the solver is unknown.

    Examples:
        The point of the unit square that is nearest to (0.25, 3):

        >>> import jax.numpy as jnp
        >>> from wfjax.pure import minimize
        >>> def distance(point, target):
        ...     return ((point - target) ** 2).sum()
        >>> found = minimize(distance, jnp.zeros(2), (jnp.zeros(2), jnp.ones(2)), jnp.array([0.25, 3.0]))
        >>> [round(x, 3) for x in found.params.tolist()], bool(found.converged)
        ([0.25, 1.0], True)
    """
    one_of(solver, "solver", SOLVERS)
    start, (lower, upper) = check_box(start, bounds)
    objective = hoisted(lambda point: fun(point, *args), start)
    local = hoisted(lambda point: (quadratic or exact_quadratic(fun))(point, *args), start)
    found = minimize_from(
        lambda point, objective, _: objective(point),
        Starts(start[None], lower[None], upper[None]),
        objective,
        local,
        quadratic=lambda point, _, local: local(point),
        solver=solver,
        max_steps=max_steps,
    )
    # A start on a peak or a saddle has nothing to gain from a Newton step either.
    free = (found.params > lower) & (found.params < upper)
    eigenvalues = jnp.linalg.eigvalsh(jax.lax.stop_gradient(jnp.where(free[:, None] & free, found.curvature, 0)))
    is_minimum = eigenvalues[0] >= -(jnp.finfo(start.dtype).eps ** 0.5) * eigenvalues[-1]
    found = found._replace(converged=found.converged & is_minimum & (lower <= upper).all())
    return nan_gradient_unless(found.converged, found)


def check_box(start: ArrayLike, bounds: tuple[ArrayLike, ArrayLike]) -> tuple[Vector, Bounds]:
    """Return a user's start and bounds as vectors of floats. A bound may be one number for all parameters."""
    point = jnp.asarray(start)
    point = point.astype(jnp.result_type(point, float))
    if point.ndim != 1 or not point.size:
        raise InputError(f"start: shape {point.shape} is not (n,), with one number for each parameter")
    sides = [jnp.asarray(side, point.dtype) for side in bounds]
    if len(sides) != 2 or any(side.shape not in ((), (1,), point.shape) for side in sides):
        raise InputError(f"bounds: give (lower, upper), each a number or of the start's shape, {point.shape}")
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(bounds))
    if not is_traced and np.greater(*bounds).any():
        raise InputError("bounds: a lower bound is above its upper bound")
    lower, upper = (jnp.broadcast_to(side, point.shape) for side in sides)
    return point, (lower, upper)


def minimize_from(
    fun: Callable[..., Array],
    starts: Starts,
    *args: Any,
    quadratic: Callable[..., Quadratic] | None = None,
    **settings: Any,
) -> Solution:
    """Return the best of the solutions from all `starts`, with the steps that they took together.

    It is differentiable in `args` and in its start's box. `fun` and `quadratic` must close over no traced array.
    """
    quadratic = quadratic or exact_quadratic(fun)
    fixed_starts, fixed_args = jax.lax.stop_gradient((starts, args))

    def solve(start: Starts) -> Solution:
        return search_box(fun, quadratic, start.params, (start.lower, start.upper), *fixed_args, **settings)

    best: Any = 0
    if len(starts.params) == 1:
        found = solve(Starts(*(field[0] for field in fixed_starts)))
    else:
        tried = jax.lax.map(solve, fixed_starts)
        best = best_place(tried.value, tried.converged)
        found = Solution(*(field[best] for field in tried))._replace(steps=tried.steps.sum())

    def value_and_curvature(params: Vector, *args: Any) -> tuple[Array, Array]:
        local = quadratic(params, *args)
        return local.value, local.curvature

    params = as_root(partial(box_conditions, fun), found.params, (starts.lower[best], starts.upper[best]), *args)
    value, curvature = as_value_of(value_and_curvature, (found.value, found.curvature), params, *args)
    return found._replace(params=params, value=value, curvature=curvature)


def search_box(
    fun: Callable[..., Array],
    quadratic: Callable[..., Quadratic],
    start: Vector,
    bounds: Bounds,
    *args: Any,
    solver: SolverName = "newton",
    max_steps: int = 100,
) -> Solution:
    """Run one solver from one start. Its caller must stop the gradients of the arguments."""
    if solver == "newton":
        params, state = BoxNewton(fun, quadratic, max_steps, implicit_diff=False).run(start, bounds, *args)
        local = state.local
        gain = state.error
        if params.dtype == jnp.float32:
            # Rounding hides the last step's gain in the objective, but the gradient still shows that step.
            params = jnp.where(gain <= CONVERGED_GAIN, state.trial, params)
    else:
        # jaxopt's defaults, 50 steps to a tolerance of 1e-3, stop well short of the optimum.
        lbfgsb = LBFGSB(
            lambda point, rest: fun(point, *rest), maxiter=5 * max_steps, tol=1e-6, history_size=5, implicit_diff=False
        )
        params, state = lbfgsb.run(jnp.clip(start, *bounds), bounds, args)
        local = quadratic(params, *args)
        gain = remaining_gain(params, local, bounds)[0]
    return Solution(params, local.value, local.curvature, gain <= CONVERGED_GAIN, state.iter_num.astype(jnp.int32))


def best_place(values: Float[Array, " start"], converged: Bool[Array, " start"]) -> Int[Array, ""]:
    """Find the lowest value. Among those that tie, prefer a converged one, then the earliest."""
    score = jnp.where(jnp.isfinite(values), values + 10 * CONVERGED_GAIN * ~converged, jnp.inf)
    return jnp.argmax(score <= score.min() + CONVERGED_GAIN)
