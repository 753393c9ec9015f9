"""A projected Newton method with a trust radius, for a few parameters in a box, as a jaxopt solver.

With gradient g and curvature H, a parameter is held if it lies on a bound that -g points beyond. On the free ones,

    step = -H^-1 g          gain = g' H^-1 g / 2  (half the squared Newton decrement)

The step is shortened to the trust radius, in its largest element, and to the first bound on its way. A move s is
accepted if f(x + s) <= f(x) + 1e-4 g's (Armijo's condition). The radius then grows to at least 2 |s|, and otherwise
shrinks to |s| / 4. With the Fisher information for H, this is Fisher scoring.

The parts are in Nocedal and Wright (2006), Numerical Optimization, 2nd edition, Springer, chapters 3 and 4. We shorten
the Newton step, where a full trust-region method would also turn it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from wfjax.solvers._jaxopt import IterativeSolver, OptStep, solve_lu
from wfjax.solvers.gradients import refuse_if_used
from wfjax.solvers.small_linalg import solve_free

Vector = Float[Array, " n"]
Bounds = tuple[Vector, Vector]

# A judgement. Where a parameter is a logarithm, the first step changes it twentyfold at most.
FIRST_RADIUS = 3.0
# Armijo's constant, at the value that Nocedal and Wright suggest.
SUFFICIENT_DECREASE = 1e-4


class Quadratic(NamedTuple):
    """An objective near one point. `curvature` is the Hessian or a stand-in, such as the Fisher information."""

    value: Float[Array, ""]
    gradient: Vector
    curvature: Float[Array, "n n"]


class NewtonState(NamedTuple):
    iter_num: Int[Array, ""]
    error: Float[Array, ""]  # what a full step would still gain, beyond rounding
    local: Quadratic
    trial: Vector  # the point to try next
    radius: Float[Array, ""]


def exact_quadratic(fun: Callable[..., Array]) -> Callable[..., Quadratic]:
    """Return the value, gradient and Hessian of `fun` from one pass of automatic differentiation."""

    def quadratic(params: Vector, *args: Any) -> Quadratic:
        def gradient_and_rest(point: Vector) -> tuple[Vector, tuple[Array, Vector]]:
            value, gradient = jax.value_and_grad(fun)(point, *args)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(gradient_and_rest, has_aux=True)(params)
        return Quadratic(value, gradient, hessian)

    return quadratic


def free_parameters(params: Vector, gradient: Vector, bounds: Bounds) -> Bool[Array, " n"]:
    """Mark the parameters that no bound holds back."""
    return ~(((params <= bounds[0]) & (gradient >= 0)) | ((params >= bounds[1]) & (gradient <= 0)))


def box_conditions(fun: Callable[..., Array], params: Vector, bounds: Bounds, *args: Any) -> Vector:
    """Return what is zero at a minimum: the gradient, or the distance to the bound that holds a parameter."""
    gradient = jax.grad(fun)(params, *args)
    held = jnp.where(params <= bounds[0], bounds[0], bounds[1])
    return jnp.where(free_parameters(params, gradient, bounds), gradient, params - held)


def remaining_gain(params: Vector, local: Quadratic, bounds: Bounds) -> tuple[Float[Array, ""], Vector]:
    """Return what a Newton step promises beyond the objective's rounding error, and that step."""
    step = -solve_free(local.curvature, local.gradient, free_parameters(params, local.gradient, bounds))
    gain = -0.5 * _dot(local.gradient, step) - _rounding(local.value)
    return jnp.where(jnp.isfinite(gain), jnp.maximum(gain, 0), jnp.inf), step


@dataclass(eq=False)
class BoxNewton(IterativeSolver):
    """Newton's method for a few parameters inside a box, as a jaxopt solver.

    Call `run`. The other members serve jaxopt and the package. Each step costs one call of `quadratic`: there is no
    inner line search, and a step that fails shrinks the next one.

    Args:
        fun: The objective, `fun(params, *args)`, which returns a scalar.
        quadratic: A function of `(params, *args)` that returns a named tuple of `value`, `gradient` and `curvature`,
            such as the Fisher information. By default they come from differentiating `fun` twice.
        maxiter: The most steps; 100 by default.
        tol: Stop once a full step would lower the objective by no more than this; 1e-9 by default.
        implicit_diff: Whether the solution is differentiable in `args` and the bounds, through the optimality
            conditions. True by default.

    Examples:
        The log of a Poisson mean, from 12 claims in 4 periods:

        >>> import jax.numpy as jnp
        >>> from wfjax.pure import BoxNewton
        >>> solver = BoxNewton(lambda x: 4 * jnp.exp(x[0]) - 12 * x[0])
        >>> params, state = solver.run(jnp.zeros(1), (jnp.array([-5.0]), jnp.array([5.0])))
        >>> round(float(jnp.exp(params[0])), 1), bool(state.error <= solver.tol)
        (3.0, True)
    """

    fun: Callable[..., Array]
    quadratic: Callable[..., Quadratic] | None = None
    maxiter: int = 100
    tol: float = 1e-9
    implicit_diff: bool = True

    def __post_init__(self) -> None:
        self.implicit_diff_solve = solve_lu

    def run(self, init_params: Vector, *args: Any, **kwargs: Any) -> OptStep:
        """Minimise from one start: `run(start, (lower, upper), *data)`.

        Args:
            init_params: The first point, a float array of shape (n,). It is clipped into the box.
            *args: The bounds `(lower, upper)`, each of shape (n,), and then the data for `fun`.
            **kwargs: Only `bounds`, which may be named where `fun` takes no data.

        Returns:
            The pair `params, state`. `state.iter_num` counts the steps, and `state.error` is what one more would gain:
            the run has converged where that is at most `tol`. A gradient of the state raises a `NotImplementedError`.

        Examples:
            The minimum follows the target inside the box, and not once it is on a bound:

            >>> import jax
            >>> import jax.numpy as jnp
            >>> from wfjax.pure import BoxNewton
            >>> solver = BoxNewton(lambda x, target: ((x - target) ** 2).sum())
            >>> def nearest(target):
            ...     return solver.run(jnp.zeros(1), (-jnp.ones(1), jnp.ones(1)), target).params[0]
            >>> [round(abs(float(jax.grad(nearest)(target))), 3) for target in (0.5, 2.0)]
            [1.0, 0.0]
        """
        params, state = super().run(init_params, *args, **kwargs)
        if not self.implicit_diff:
            return OptStep(params, state)
        # jaxopt would give the state a derivative of 0.
        reason = "BoxNewton's state has no gradient. The `value` and `curvature` of wfjax.pure.minimize have one"
        return OptStep(params, refuse_if_used(state, params, reason))

    def init_state(self, params: Vector, bounds: Bounds, *args: Any) -> NewtonState:
        # An infinite value makes the first update accept the start, so the objective compiles only once.
        infinite = jnp.full((), jnp.inf, params.dtype)
        local = Quadratic(infinite, jnp.zeros_like(params), jnp.eye(len(params), dtype=params.dtype))
        radius = jnp.full((), FIRST_RADIUS, params.dtype)
        return NewtonState(jnp.zeros((), jnp.int32), infinite, local, jnp.clip(params, *bounds), radius)

    def update(self, params: Vector, state: NewtonState, bounds: Bounds, *args: Any) -> OptStep:
        """Judge the trial point, resize the trust radius, and propose the next trial."""
        tried = (self.quadratic or exact_quadratic(self.fun))(state.trial, *args)
        moved = state.trial - params
        required = state.local.value + SUFFICIENT_DECREASE * _dot(state.local.gradient, moved)
        decreased = tried.value <= required + _rounding(state.local.value)
        # One sum is finite only if the value, the gradient and the curvature's diagonal all are.
        finite = jnp.isfinite(tried.value + _dot(tried.gradient, jnp.diag(tried.curvature)))
        accepted = decreased & finite
        length = _largest(jnp.abs(moved))
        radius = jnp.where(accepted, jnp.maximum(state.radius, 2 * length), length / 4)
        params, local = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old), (state.trial, tried), (params, state.local)
        )
        error, step = remaining_gain(params, local, bounds)
        trial = _next_trial(params, step, local, bounds, radius)
        return OptStep(params, NewtonState(state.iter_num + 1, error, local, trial, radius))

    def optimality_fun(self, params: Vector, bounds: Bounds, *args: Any) -> Vector:
        """Return what is zero at a solution, for jaxopt to differentiate."""
        return box_conditions(self.fun, params, bounds, *args)

    def _run(self, params: Vector, bounds: Bounds, *args: Any) -> OptStep:
        # jaxopt's own loop unrolls its first step, which doubles the time to compile.
        def unfinished(current: OptStep) -> Bool[Array, ""]:
            state = current.state
            return (state.error > self.tol) & (state.iter_num < self.maxiter) & (state.radius > 1e-14)

        first = OptStep(jnp.clip(params, *bounds), self.init_state(params, bounds, *args))
        return jax.lax.while_loop(unfinished, lambda current: self.update(*current, bounds, *args), first)


def _next_trial(params: Vector, step: Vector, local: Quadratic, bounds: Bounds, radius: Float[Array, ""]) -> Vector:
    """Stop at the first bound on the way: projecting past it would leave a narrow valley."""
    free = free_parameters(params, local.gradient, bounds) & free_parameters(params, -step, bounds)
    step = -solve_free(local.curvature, local.gradient, free)
    bound_ahead = jnp.where(step > 0, bounds[1], bounds[0])
    reach = jnp.where((step == 0) | (bound_ahead == params), jnp.inf, (bound_ahead - params) / step)
    # The largest share of the step, up to all of it, that stays within the box and the radius.
    share = 1 / jnp.maximum(1, _largest(jnp.maximum(1 / reach, jnp.abs(step) / radius)))
    return jnp.where(reach <= share * (1 + 1e-6), bound_ahead, jnp.clip(params + share * step, *bounds))


def _rounding(value: Float[Array, ""]) -> Float[Array, ""]:
    """Return the rounding error to allow in an objective's value."""
    return 8 * jnp.finfo(value.dtype).eps * jnp.abs(value)


# Reductions over so few numbers are written out, so that they fuse with their neighbours.
def _dot(left: Vector, right: Vector) -> Float[Array, ""]:
    return sum((left[i] * right[i] for i in range(1, len(left))), left[0] * right[0])


def _largest(vector: Vector) -> Float[Array, ""]:
    largest = vector[0]
    for i in range(1, len(vector)):
        largest = jnp.maximum(largest, vector[i])
    return largest
