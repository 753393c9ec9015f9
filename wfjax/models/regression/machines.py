"""Weighted support vector regression: the learner of `svr`, `tsvr` and `wsvr`.

    minimise  |w|^2 / 2 + sum c_j max(|y_j - g(x_j)| - epsilon, 0)       (Eqs. 11 and 14)
    g(x) = sum beta_j K(x, x_j) + intercept                              (Eq. 8)

The bound c_j is the cost, times the point's own weight, times the Cao-Tay weight of its age (Eq. 15). With a slope of 0
this is plain SVR (Eq. 5). By default K(x, z) = exp(-gamma |x - z|^2 / features).

Wu and Akbarov (2011), "Support vector regression for warranty claim forecasting", European Journal of Operational
Research 213, 196-204. Unlike them, we move the intercept so that the weighted errors average zero, and by default try a
small grid in place of the genetic search.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from wfjax.models.age_rates import ratio
from wfjax.models.likelihood import Scalar
from wfjax.models.regression.grid import Grid, cao_tay_weights
from wfjax.models.regression.learner import Column, Features, Points, Trained
from wfjax.solvers.svr import KERNELS, SVRSolution, solve_svr, solve_svr_grid
from wfjax.solvers.svr.solve import SMALL_PROBLEM

TAKING_GAMMA = ("poly", "rbf", "exponential", "sigmoid")


class Kernel(NamedTuple):
    """What decides a kernel matrix, besides the points."""

    kind: Int[Array, "*row"]  # a place in `SupportVectors.kernels`
    gamma: Float[Array, "*row"]  # 0 for a kernel that takes none
    lags: Bool[Array, "*row lag"]  # which of the lags, a point's first features, it sees


class Basis(NamedTuple):
    kernel: Kernel
    features: Float[Array, "*row point feature"]


class Expansion(NamedTuple):
    """One candidate's support vector expansion, with the settings and the solver's status behind it."""

    coefficients: Float[Array, "*candidate point"]
    intercept: Float[Array, "*candidate"]
    settings: Grid
    status: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SupportVectors:
    """A row of candidates for each kernel matrix."""

    rows: Kernel
    settings: Grid  # by row and column
    kernels: tuple[str, ...] = field(metadata={"static": True})
    unbiased: bool = field(default=True, metadata={"static": True})  # if not, the intercept is the solver's

    @classmethod
    def grid(cls, values: Mapping[str, Any]) -> "SupportVectors":
        """Return every combination of the values, by setting. Those of the real settings may be traced.

        A form without lags gives no `lags`.
        """
        kernels = values["kernel"]
        # Only places are combined, so that the values themselves need not be known yet.
        places = product(values.get("lags", [0]), range(len(kernels)), range(len(values["gamma"])))
        distinct = [(lags, kind, gamma) for lags, kind, gamma in places if gamma == 0 or kernels[kind] in TAKING_GAMMA]
        lags, kinds, gammas = np.array(distinct).T
        rows = Kernel(
            kind=kinds,
            gamma=values["gamma"][gammas] * np.isin(kernels, TAKING_GAMMA)[kinds],
            lags=np.arange(lags.max()) < lags[:, None],
        )
        shared = [values[name] for name in ("C", "epsilon", "weight_slope")]
        columns = np.indices((len(kinds), *map(len, shared))).reshape(4, len(kinds), -1)[1:]
        return cls(rows, Grid(*(each[column] for each, column in zip(shared, columns, strict=True))), kernels)

    def with_genes(self, genes: Float[Array, "member 4"]) -> "SupportVectors":
        """The genes are log10 of gamma, cost and epsilon, then the slope."""
        rows = jax.tree.map(lambda leaf: jnp.repeat(leaf[:1], len(genes), axis=0), self.rows)
        settings = Grid(cost=10 ** genes[:, 1:2], epsilon=10 ** genes[:, 2:3], slope=genes[:, 3:])
        return replace(self, rows=rows._replace(gamma=10 ** genes[:, 0]), settings=settings)

    def only(self, candidate: Int[Array, ""]) -> "SupportVectors":
        """Keep one candidate, counted along the rows."""
        row, column = jnp.divmod(candidate, self.settings.cost.shape[1])
        rows = jax.tree.map(lambda leaf: jnp.asarray(leaf)[row, None], self.rows)
        settings = jax.tree.map(lambda leaf: jnp.asarray(leaf)[row, column, None, None], self.settings)
        return replace(self, rows=rows, settings=settings)

    def train(self, points: Points) -> Trained:
        features, targets, weights, position = points

        def train_row(row: SupportVectors) -> Trained:
            basis = Basis(row.rows, features)
            cost, epsilon, slope = row.settings
            gram = self._similarities(basis, features)
            point_weights = weights * cao_tay_weights(position, position.max(), slope[:, None])
            fits = _solve(gram, targets, cost[:, None] * point_weights, epsilon)
            intercept = fits.intercept
            if self.unbiased:
                # The loss aims at the median, but forecasts are summed, so the intercept is moved to the mean.
                residuals = targets - fits.coefficients @ gram
                intercept = ratio((point_weights * residuals).sum(axis=1), point_weights.sum(axis=1))
            return Trained(basis, Expansion(fits.coefficients, intercept, row.settings, fits.status))

        return jax.lax.map(train_row, self)

    def predict(self, candidate: Trained, features: Features) -> Column:
        expansion = candidate.weights
        return self._similarities(candidate.basis, features) @ expansion.coefficients + expansion.intercept

    def describe(self, candidate: Trained) -> dict[str, Scalar]:
        cost, epsilon, slope = candidate.weights.settings
        gamma = candidate.basis.kernel.gamma
        if not set(self.kernels) <= set(TAKING_GAMMA):
            gamma = array_module(gamma).where(gamma > 0, gamma, np.nan)
        return {"cost": cost, "epsilon": epsilon, "gamma": gamma, "weight_slope": slope}

    def candidates(self) -> dict[str, np.ndarray]:
        """Return each setting's value for every candidate, counted along the rows."""
        kind, gamma, lags = (np.repeat(leaf, self.settings.cost.shape[1], axis=0) for leaf in self.rows)
        cost, epsilon, slope = map(np.ravel, self.settings)
        return {
            "lags": lags.sum(axis=1),
            "kernel": np.array(self.kernels)[kind],
            "gamma": np.where(gamma > 0, gamma, np.nan),
            "C": cost,
            "epsilon": epsilon,
            "weight_slope": slope,
        }

    def _similarities(self, basis: Basis, features: Features) -> Float[Array, "point trained"]:
        kind, gamma, lags = basis.kernel
        seen = jnp.ones(features.shape[1], bool).at[: len(lags)].set(lags)
        trained = basis.features * seen
        varying = jnp.maximum(trained.any(axis=0).sum(), 1)
        kernels = [partial(_kernel_matrix, name) for name in self.kernels]
        return jax.lax.switch(kind, kernels, features * seen, trained, gamma / varying)


def array_module(values: Any) -> Any:
    """Keep NumPy's arrays out of JAX, which outside a compiled program may round them to single precision."""
    return jnp if isinstance(values, jax.Array) else np


def _solve(
    gram: Array, targets: Column, bounds: Float[Array, "column point"], epsilon: Float[Array, " column"]
) -> SVRSolution:
    """The grid solver's eigendecomposition pays only for several small problems."""
    if len(bounds) > 1 and len(gram) <= SMALL_PROBLEM:
        return solve_svr_grid(gram, targets, bounds, epsilon)
    return jax.lax.map(lambda setting: solve_svr(gram, targets, *setting), (bounds, epsilon))


def _kernel_matrix(name: str, left: Features, right: Float[Array, "trained feature"], gamma: Scalar) -> Array:
    """A feature that is 0 throughout, such as a lag that this row does not see, changes no kernel."""
    kernel = KERNELS[name]
    if name in TAKING_GAMMA:
        return kernel(left, right, gamma=gamma)
    if name == "fourier":
        # Every feature multiplies it by a constant, which would otherwise multiply C.
        return kernel(left, right) / kernel(right[:1], right[:1])
    return kernel(left, right)
