"""Make LAPACK safe and quick for programs that run on several host threads."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import jax
import numpy as np


@contextmanager
def lapack_on_threads() -> Iterator[None]:
    """Hold BLAS to one thread a call: on small matrices its own threads fight ours, and more than halve the speed."""
    pools = _loaded_pools()
    with pools.limit(limits=1, user_api="blas") if pools else nullcontext():
        yield


@cache
def _loaded_pools() -> Any:
    # JAX links LAPACK when it first lowers a call to it. A cached program is never lowered, and would crash.
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()
