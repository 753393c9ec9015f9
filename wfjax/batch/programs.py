"""Compile a function of one row into a program for a chunk of rows, once for each shape."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree

from wfjax.batch.cache import load_or_compile
from wfjax.batch.lapack import lapack_on_threads
from wfjax.batch.settings import core_count

RowFunction = Callable[[Any, Any], PyTree]
PROGRAMS_KEPT = 256


class Program(NamedTuple):
    compiled: Any
    lanes: int
    calls_lapack: bool

    def __call__(self, *arguments: PyTree) -> PyTree:
        with lapack_on_threads(batched=self.lanes > 1) if self.calls_lapack else nullcontext():
            return jax.tree.map(np.asarray, self.compiled(*arguments))


class _Slot:
    """Threads that want the same program wait for one compilation. Other programs compile meanwhile."""

    def __init__(self) -> None:
        self.filling = threading.Lock()
        self.program: Program | None = None


_slots: OrderedDict[Any, _Slot] = OrderedDict()
_finding = threading.Lock()
# NumPyro keeps one stack of handlers for the whole process, so only one thread may trace at a time.
_tracing = threading.Lock()


def runs_briefly(function: RowFunction) -> RowFunction:
    """Mark a function that only ever sees a few hundred rows, so that optimising its machine code would not pay."""
    function.runs_briefly = True  # type: ignore[attr-defined]
    return function


def chunk_function(function: RowFunction, lanes: int, devices: tuple[Any, ...] = ()) -> Any:
    """Return the jitted `(shared, rows, count)`, which computes the first `count` rows, `lanes` at a time.

    The count is traced, so one program serves any number of products. Several devices each take an equal part
    of `rows`, and compute the first `count` of theirs.
    """
    # Always a new function, so that JAX reuses no trace from another program. Its cache can confuse two dataclasses
    # with the same fields, and would then run one model in place of the other.
    block = jax.jit(jax.vmap(function, (None, 0)) if lanes > 1 else partial(function))

    def over_chunk(shared: PyTree, rows: PyTree, count: Int[Array, ""]) -> PyTree:
        lead = (lanes,) if lanes > 1 else ()
        blocks = jax.tree.map(lambda leaf: leaf.reshape(len(leaf) // lanes, *lead, *leaf.shape[1:]), rows)
        length = len(jax.tree.leaves(blocks)[0])

        def compute(place: Any) -> PyTree:
            return block(shared, jax.tree.map(lambda leaf: leaf[place], blocks))

        def fill(place: Int[Array, ""], results: PyTree) -> PyTree:
            return jax.tree.map(lambda whole, part: whole.at[place].set(part), results, compute(place))

        empty = jax.tree.map(lambda part: jnp.zeros((length, *part.shape), part.dtype), jax.eval_shape(compute, 0))
        results = jax.lax.fori_loop(0, -(-count // lanes), fill, empty)
        return jax.tree.map(lambda leaf: leaf.reshape(length * lanes, *leaf.shape[1 + len(lead) :]), results)

    over_chunk.__name__ = getattr(function, "__name__", "chunk")
    if len(devices) < 2:
        return jax.jit(over_chunk)
    mesh = Mesh(np.array(devices), "device")
    split = PartitionSpec("device")
    whole = PartitionSpec()
    sharded = jax.shard_map(over_chunk, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False)
    return jax.jit(sharded, in_shardings=tuple(NamedSharding(mesh, spec) for spec in (whole, split, whole)))


def compiled_program(function: RowFunction, lanes: int, devices: tuple[Any, ...], *arguments: PyTree) -> Program:
    """Return `chunk_function` compiled for these arguments: from memory, from the cache, or anew."""
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple(jax.typeof(leaf) for leaf in leaves)
    key = (function, lanes, devices, structure, types, jax.config.values["jax_enable_x64"])
    with _finding:
        slot = _slots.setdefault(key, _Slot())
        _slots.move_to_end(key)
        if len(_slots) > PROGRAMS_KEPT:
            _slots.popitem(last=False)

    def compile_anew() -> tuple[Any, bool]:
        with jax.default_device(devices[0]):
            with _tracing:
                lowered = chunk_function(function, lanes, devices).lower(*arguments)
            options = _compiler_options(devices[0].platform)
            if devices[0].platform == "cpu" and hasattr(function, "runs_briefly"):
                options["xla_backend_optimization_level"] = 0
            return lowered.compile(options), "@lapack_" in lowered.as_text()

    with slot.filling:
        if slot.program is None:
            compiled, calls_lapack = load_or_compile((function, lanes, structure, repr(types)), devices, compile_anew)
            slot.program = Program(compiled, lanes, calls_lapack)
        return slot.program


def _compiler_options(platform: str) -> dict[str, Any]:
    if platform != "cpu" or jax.__version_info__ >= (0, 11):
        return {}
    return {
        # XLA's older code generator makes fewer kernels of our small loops: they compile sooner and run faster.
        "xla_cpu_use_fusion_emitters": False,
        # A program's parts compile side by side. Each has a fixed cost, so the usual 32 are too many for few cores.
        "xla_cpu_parallel_codegen_split_count": min(2 * core_count(), 32),
    }
