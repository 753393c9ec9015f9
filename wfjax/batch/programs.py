"""Compile a function of one row into a program for a chunk of rows, once for each shape."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from wfjax.batch.cache import load_or_compile

RowFunction = Callable[[Any, Any], PyTree]
PROGRAMS_KEPT = 256
# XLA's older CPU code generator makes fewer kernels of our small loops: they compile sooner and run faster.
CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}

_programs: OrderedDict[Any, Any] = OrderedDict()
_compiling = threading.Lock()


def chunk_function(function: RowFunction, lanes: int) -> Any:
    """Return the jitted `(shared, rows, count)`, which computes the first `count` rows, `lanes` at a time.

    The count is traced, so one program serves any number of products.
    """
    block = jax.jit(jax.vmap(function, (None, 0)) if lanes > 1 else function)

    def over_chunk(shared: PyTree, rows: PyTree, count: Int[Array, ""]) -> PyTree:
        lead = (lanes,) if lanes > 1 else ()
        blocks = jax.tree.map(lambda leaf: leaf.reshape(-1, *lead, *leaf.shape[1:]), rows)
        length = len(jax.tree.leaves(blocks)[0])

        def compute(place: Any) -> PyTree:
            return block(shared, jax.tree.map(lambda leaf: leaf[place], blocks))

        def fill(place: Int[Array, ""], results: PyTree) -> PyTree:
            return jax.tree.map(lambda whole, part: whole.at[place].set(part), results, compute(place))

        empty = jax.tree.map(lambda part: jnp.zeros((length, *part.shape), part.dtype), jax.eval_shape(compute, 0))
        results = jax.lax.fori_loop(0, -(-count // lanes), fill, empty)
        return jax.tree.map(lambda leaf: leaf.reshape(length * lanes, *leaf.shape[1 + len(lead) :]), results)

    over_chunk.__name__ = getattr(function, "__name__", "chunk")
    return jax.jit(over_chunk)


def compiled_program(function: RowFunction, lanes: int, *arguments: PyTree) -> Any:
    """Return `chunk_function` compiled for these arguments: from memory, from the cache, or anew."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (function, lanes, structure, tuple(jax.typeof(leaf) for leaf in leaves))
    with _compiling:
        if key not in _programs:
            options = _compiler_options()
            _programs[key] = load_or_compile(
                (function, lanes, structure, repr(key[-1])),
                lambda: chunk_function(function, lanes).lower(*arguments).compile(options),
            )
            if len(_programs) > PROGRAMS_KEPT:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]


@cache
def _compiler_options() -> dict[str, Any]:
    return CPU_OPTIONS if jax.default_backend() == "cpu" and jax.__version_info__ < (0, 11) else {}
