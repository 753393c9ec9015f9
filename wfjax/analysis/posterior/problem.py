"""A portfolio with the model to sample for it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray, PyTree, UInt32

from wfjax.analysis.groups import Rows, load_histories, padded_sizes
from wfjax.analysis.pooling.sample import name_hashes
from wfjax.batch import map_rows, take_rows
from wfjax.bayes.priors import Stated, Statement
from wfjax.bayes.process import Process
from wfjax.data.portfolio import Portfolio


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Setting:
    """What the programs of all products share."""

    process: Process
    stated: Stated
    seed: Any
    length: int = field(metadata={"static": True})

    def key(self, name: Any, purpose: Any) -> PRNGKeyArray:
        """Random numbers follow a product's name, so they do not depend on its place in a batch."""
        return jax.random.fold_in(jax.random.fold_in(jax.random.key(self.seed), purpose), name)


@dataclass(frozen=True, eq=False)
class Problem:
    portfolio: Portfolio
    statement: Statement
    thetas: Float[np.ndarray, " product"]
    length: int  # of each chain
    seed: int

    @property
    def setting(self) -> Setting:
        return Setting(self.statement.process, self.statement.stated, np.uint32(self.seed), self.length)

    @cached_property
    def names(self) -> UInt32[np.ndarray, " product"]:
        return name_hashes(self.portfolio.products)

    def parameters(self, coordinates: Float[np.ndarray, "row draw n"]) -> Float[np.ndarray, "row draw parameter"]:
        """Return the draws that a user sees."""
        process = self.statement.process
        return map_rows(_natural, process, lambda rows: coordinates[rows], len(coordinates), label="Summing up")

    def map(self, function: Callable, shared: PyTree, rows: Rows, *extras: PyTree, label: str) -> PyTree:
        """Return `function(shared, (history, theta, *extras))` for `rows`, which rise. `extras` run over them too."""
        parts = []
        places = []
        lanes = self.statement.process.lanes
        for size, members in padded_sizes(self.portfolio, rows):
            places.append(np.searchsorted(rows, members))

            def load(chunk: Rows, size: int = size, own: Rows = places[-1]) -> tuple:
                history = load_histories(self.portfolio, rows[own[chunk]], size)[0]
                return history, self.thetas[rows[own[chunk]]], *take_rows(extras, own[chunk])

            parts.append(map_rows(function, shared, load, len(members), chunk=4 * lanes, lanes=lanes, label=label))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(places))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts)


def _natural(process: Process, coordinates: jax.Array) -> jax.Array:
    return jax.vmap(process.natural)(coordinates)
