"""Right derivatives of what a solver finds, or an error. A solver's loop itself is never differentiated.

A solution x of F(x, data) = 0 moves with the data as the implicit function theorem says:

    dx = -(dF/dx)^-1 dF/ddata ddata

Each rule here returns its argument unchanged, and costs nothing unless it is differentiated.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, PyTree


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_root(conditions: Callable[..., Array], root: Float[Array, " n"], *data: PyTree) -> Float[Array, " n"]:
    """Give `root` the derivatives of a solution of `conditions(root, *data) = 0`, of any order and in both modes."""
    return root


@as_root.defjvp
def _root_tangent(conditions: Callable[..., Array], inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    root = as_root(conditions, *inputs)
    data = inputs[1:]
    in_root = jax.jacfwd(conditions)(root, *data)
    inverse = jnp.linalg.inv(in_root)
    # Conditions may repeat each other, or leave an unknown out. The root then moves as little as they allow.
    inverse = jnp.where(jnp.isfinite(inverse).all(), inverse, jnp.linalg.pinv(in_root))
    _, from_data = jax.jvp(partial(conditions, root), data, changes[1:])
    return root, -inverse @ from_data


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_value_of(function: Callable[..., PyTree], known: PyTree, *args: PyTree) -> PyTree:
    """Give `known`, which a solver has worked out already, the derivatives of `function(*args)`."""
    return known


@as_value_of.defjvp
def _value_tangent(function: Callable[..., PyTree], inputs: tuple, changes: tuple) -> tuple[PyTree, PyTree]:
    return as_value_of(function, *inputs), jax.jvp(function, inputs[1:], changes[1:])[1]


def refuse_gradient(tree: PyTree, reason: str) -> PyTree:
    """Raise a `NotImplementedError` with this reason as soon as JAX differentiates with respect to `tree`."""
    return _refused(reason, tree)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refused(reason: str, tree: PyTree) -> PyTree:
    return tree


@_refused.defjvp
def _refuse(reason: str, *_: Any) -> Any:
    raise NotImplementedError(reason)


def refuse_if_used(outputs: PyTree, inputs: PyTree, reason: str) -> PyTree:
    """Raise only if a gradient in `inputs` has to pass through `outputs`. A call's other results keep theirs."""
    return _guarded(reason, outputs, inputs)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _guarded(reason: str, outputs: PyTree, inputs: PyTree) -> PyTree:
    return outputs


def _guard_forward(reason: str, outputs: PyTree, inputs: PyTree) -> tuple[PyTree, None]:
    return jax.custom_derivatives.custom_vjp_primal_tree_values(outputs), None


def _guard_backward(reason: str, _: None, cotangents: PyTree) -> tuple[None, None]:
    if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(cotangents)):
        raise NotImplementedError(reason)
    return None, None


_guarded.defvjp(_guard_forward, _guard_backward, symbolic_zeros=True)


def nan_gradient_unless(sound: Bool[Array, ""], tree: PyTree) -> PyTree:
    """Make the derivatives NaN where a solver has failed. That is known only as it runs, when nothing can be raised."""
    return jax.tree.map(lambda leaf: _spoilt(sound, leaf) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree)


@jax.custom_jvp
def _spoilt(sound: Bool[Array, ""], values: Array) -> Array:
    # Under `vmap`, a result must be mapped wherever its derivative is.
    return jnp.where(sound, values, values)


_spoilt.defjvps(None, lambda change, _, sound, values: change * jnp.where(sound, 1, jnp.nan).astype(values.dtype))


def hoisted(function: Callable[[Array], PyTree], example: Array) -> Partial:
    """Return `function` as a pytree whose leaves are the arrays that it closes over.

    The rules here see only their arguments. Without this, what a user's function closes over would get a derivative
    of 0.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(example)

    def call(closed_over: list[Array], point: Array) -> PyTree:
        outputs = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, closed_over))(point)
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return Partial(call, traced.consts)
