"""Minimise under inequality constraints: the augmented Lagrangian method, around the box solver.

To minimise f(x) subject to g(x) <= 0, each round takes multipliers m and a penalty r, and does

    x = the minimum in the box of  f(x) + sum(max(m + r g(x), 0)^2 - m^2) / (2 r)
    m = max(m + r g(x), 0)

See Nocedal and Wright (2006), Numerical Optimization, 2nd edition, Springer, chapter 17. Here the penalty grows tenfold
in every round, whatever the progress.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int

from wfjax.solvers.box import check_box, search_box
from wfjax.solvers.gradients import as_root, hoisted, nan_gradient_unless
from wfjax.solvers.newton import Bounds, Vector, box_conditions, exact_quadratic

# Both are judgements. The last round's penalty is 1e14, so constraints that still fail then cannot be met.
FIRST_PENALTY = 10.0
MOST_ROUNDS = 14


class ConstrainedSolution(NamedTuple):
    """What `minimize_constrained` found.

    Attributes:
        params: The best point, of shape (n,).
        value: The objective there.
        multipliers: The Lagrange multiplier of each constraint: positive if it is active, and otherwise 0.
        feasible: Whether the constraints are met.
        converged: Whether they are, and the point is a local minimum under them.
        steps: The number of Newton steps.
    """

    params: Vector
    value: Float[Array, ""]
    multipliers: Float[Array, " constraint"]
    feasible: Bool[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class _Round(NamedTuple):
    params: Vector
    multipliers: Float[Array, " constraint"]
    number: Int[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def minimize_constrained(
    fun: Callable[..., Array], constraints: Callable[..., Array], start: Vector, bounds: Bounds, *args: Any
) -> ConstrainedSolution:
    """Minimise a smooth function of a few parameters inside a box, under inequality constraints.

    The search is local. It works under `jit`, `vmap` and `grad`, in the precision of `start`. Constraints are met to
    1e-7 in double precision, so scale them to be relative. Scale the objective as for `minimize`.

    Args:
        fun: The objective, `fun(params, *args)`, which returns a scalar.
        constraints: `constraints(params, *args)` returns a number or an array, none of whose elements may exceed 0.
        start: The first point, of shape (n,). It need not meet the constraints.
        bounds: `(lower, upper)`, each a number or of shape (n,).
        *args: Data for both functions: arrays, or pytrees of them.

    Returns:
        A `ConstrainedSolution`. Where the constraints cannot be met, `feasible` is false and `params` comes as near as
        it can. `params`, `value` and `multipliers` are differentiable in `args`, the bounds and whatever the functions
        close over. Their derivatives are NaN where the search has not converged.

    Raises:
        InputError: if the shapes do not agree.

    Examples:
        The point of the unit disc that is nearest to (3, 4):

        >>> import jax.numpy as jnp
        >>> from wfjax.pure import minimize_constrained
        >>> def distance(point):
        ...     return ((point - jnp.array([3, 4])) ** 2).sum()
        >>> found = minimize_constrained(distance, lambda point: point @ point - 1, [0, 0], (-5, 5))
        >>> [round(x, 2) for x in found.params.tolist()], bool(found.feasible)
        ([0.6, 0.8], True)
    """
    start, bounds = check_box(start, bounds)
    objective = hoisted(lambda point: fun(point, *args), start)
    excess = hoisted(lambda point: jnp.ravel(jnp.asarray(constraints(point, *args))), start)
    last, feasible = _search(*jax.lax.stop_gradient((start, bounds, objective, excess)))

    solution = as_root(_conditions, jnp.append(last.params, last.multipliers), bounds, objective, excess)
    params, multipliers = jnp.split(solution, [len(start)])
    found = ConstrainedSolution(params, objective(params), multipliers, feasible, last.converged & feasible, last.steps)
    return nan_gradient_unless(found.converged, found)


def _search(start: Vector, bounds: Bounds, objective: Partial, excess: Partial) -> tuple[_Round, Bool[Array, ""]]:
    """Return the last round, and whether it meets the constraints."""
    tolerance = max(1e-7, 1000 * float(jnp.finfo(start.dtype).eps))

    def augmented(params: Vector, multipliers: Array, penalty: Array) -> Array:
        shifted = multipliers + penalty * excess(params)
        return objective(params) + (jnp.where(shifted > 0, shifted, 0) ** 2 - multipliers**2).sum() / (2 * penalty)

    def improve(last: _Round) -> _Round:
        penalty = FIRST_PENALTY * 10 ** last.number.astype(start.dtype)
        found = search_box(augmented, exact_quadratic(augmented), last.params, bounds, last.multipliers, penalty)
        multipliers = jnp.maximum(last.multipliers + penalty * excess(found.params), 0)
        # Multipliers stand still only at a feasible point with complementary slackness.
        settled = jnp.abs(multipliers - last.multipliers).max() <= tolerance * penalty
        return _Round(found.params, multipliers, last.number + 1, settled & found.converged, last.steps + found.steps)

    zero = jnp.zeros((), jnp.int32)
    first = _Round(start, jnp.zeros_like(excess(start)), zero, jnp.zeros((), bool), zero)
    last = jax.lax.while_loop(lambda now: ~now.converged & (now.number < MOST_ROUNDS), improve, first)
    return last, excess(last.params).max() <= tolerance


def _conditions(solution: Array, bounds: Bounds, objective: Partial, excess: Partial) -> Array:
    """Return the Karush-Kuhn-Tucker conditions in the parameters and the multipliers, which are zero at a solution."""
    params, multipliers = jnp.split(solution, [len(bounds[0])])
    active = multipliers > 0

    def lagrangian(point: Vector) -> Array:
        return objective(point) + multipliers @ jnp.where(active, excess(point), 0)

    return jnp.append(box_conditions(lagrangian, params, bounds), jnp.where(active, excess(params), multipliers))
