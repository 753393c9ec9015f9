"""Newton or Fisher-scoring steps inside a box, as a jaxopt solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from wfjax.solvers._jaxopt import IterativeSolver, OptStep, solve_lu
from wfjax.solvers.small_linalg import solve_free

Vector = Float[Array, " n"]
Bounds = tuple[Vector, Vector]

FIRST_RADIUS = 3.0


class Quadratic(NamedTuple):
    """An objective near one point. `curvature` is the Hessian or a stand-in, such as the Fisher information."""

    value: Float[Array, ""]
    gradient: Vector
    curvature: Float[Array, "n n"]


class NewtonState(NamedTuple):
    iter_num: Int[Array, ""]
    error: Float[Array, ""]  # what a full step would still gain, beyond rounding
    local: Quadratic
    trial: Vector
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


def remaining_gain(params: Vector, local: Quadratic, bounds: Bounds) -> tuple[Float[Array, ""], Vector]:
    """Return what a Newton step promises beyond the objective's rounding error, and that step."""
    step = -solve_free(local.curvature, local.gradient, free_parameters(params, local.gradient, bounds))
    gain = -0.5 * _dot(local.gradient, step) - _rounding(local.value)
    return jnp.where(jnp.isfinite(gain), jnp.maximum(gain, 0), jnp.inf), step


@dataclass(eq=False)
class BoxNewton(IterativeSolver):
    """Minimise `fun(params, *args)` over a few parameters: `run(start, (lower, upper), *args)`.

    Each step costs one call of `quadratic(params, *args)`, by default the exact derivatives of `fun`. There is no
    inner line search: a step that fails shrinks the next one. The run has converged where `state.error <= tol`,
    in units of the objective. The solution is differentiable in `args` and the bounds, implicitly.
    """

    fun: Callable[..., Array]
    quadratic: Callable[..., Quadratic] | None = None
    maxiter: int = 100
    tol: float = 1e-9
    implicit_diff: bool = True

    def __post_init__(self) -> None:
        self.implicit_diff_solve = solve_lu

    def init_state(self, params: Vector, bounds: Bounds, *args: Any) -> NewtonState:
        # An infinite value makes the first update accept the start, so the objective compiles only once.
        infinite = jnp.full((), jnp.inf, params.dtype)
        local = Quadratic(infinite, jnp.zeros_like(params), jnp.eye(len(params), dtype=params.dtype))
        radius = jnp.full((), FIRST_RADIUS, params.dtype)
        return NewtonState(jnp.zeros((), jnp.int32), infinite, local, jnp.clip(params, *bounds), radius)

    def update(self, params: Vector, state: NewtonState, bounds: Bounds, *args: Any) -> OptStep:
        tried = (self.quadratic or exact_quadratic(self.fun))(state.trial, *args)
        moved = state.trial - params
        enough = state.local.value + 1e-4 * _dot(state.local.gradient, moved) + _rounding(state.local.value)
        accepted = (tried.value <= enough) & jnp.isfinite(tried.value + _dot(tried.gradient, jnp.diag(tried.curvature)))
        length = _largest(jnp.abs(moved))
        radius = jnp.where(accepted, jnp.maximum(state.radius, 2 * length), length / 4)
        params, local = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old), (state.trial, tried), (params, state.local)
        )
        error, step = remaining_gain(params, local, bounds)
        trial = _next_trial(params, step, local, bounds, radius)
        return OptStep(params, NewtonState(state.iter_num + 1, error, local, trial, radius))

    def optimality_fun(self, params: Vector, bounds: Bounds, *args: Any) -> Vector:
        gradient = jax.grad(self.fun)(params, *args)
        held = jnp.where(params <= bounds[0], bounds[0], bounds[1])
        return jnp.where(free_parameters(params, gradient, bounds), gradient, params - held)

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
    wall = jnp.where(step > 0, bounds[1], bounds[0])
    reach = jnp.where((step == 0) | (wall == params), jnp.inf, (wall - params) / step)
    share = 1 / jnp.maximum(1, _largest(jnp.maximum(1 / reach, jnp.abs(step) / radius)))
    return jnp.where(reach <= share * (1 + 1e-6), wall, jnp.clip(params + share * step, *bounds))


def _rounding(value: Float[Array, ""]) -> Float[Array, ""]:
    return 8 * jnp.finfo(value.dtype).eps * jnp.abs(value)


# Reductions over so few numbers are written out, so that they fuse with their neighbours.
def _dot(left: Vector, right: Vector) -> Float[Array, ""]:
    return sum((left[i] * right[i] for i in range(1, len(left))), left[0] * right[0])


def _largest(vector: Vector) -> Float[Array, ""]:
    largest = vector[0]
    for i in range(1, len(vector)):
        largest = jnp.maximum(largest, vector[i])
    return largest
