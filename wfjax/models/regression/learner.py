"""What a form of the problem hands to a learner, and what it gets back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from wfjax.models.age_rates import ratio
from wfjax.models.likelihood import Scalar
from wfjax.models.regression.grid import mean_and_deviation

Features = Float[Array, "point feature"]
Column = Float[Array, " point"]


class Points(NamedTuple):
    """A training set, standardised. Padding has a weight of 0, and the other weights average 1."""

    features: Features
    targets: Column
    weights: Column
    position: Column  # each point's age, from 1 for the youngest


class Scaling(NamedTuple):
    """The means and standard deviations by which a training set was standardised."""

    feature_mean: Float[Array, " feature"]
    feature_deviation: Float[Array, " feature"]
    target_mean: Scalar
    target_deviation: Scalar
    # What never varied in training teaches nothing, so its later values must not count, whatever their units.
    varies: Bool[ArrayLike, "*#feature"] = True

    def around(self, predict: Callable[[Features], Column], features: Features) -> Column:
        """Call a learner's `predict` in the data's own units."""
        standard = jnp.where(self.varies, (features - self.feature_mean) / self.feature_deviation, 0)
        return self.target_mean + self.target_deviation * predict(standard)


class Trained(NamedTuple):
    """Candidates in rows and columns. A row shares its costly part, such as a kernel, which is its `basis`."""

    basis: PyTree  # by row
    weights: PyTree  # by row and column

    def each(self, function: Callable[["Trained"], PyTree]) -> PyTree:
        """Call `function` on every candidate. What depends on the basis alone is computed once a row."""
        return jax.vmap(jax.vmap(function, (Trained(None, 0),)))(self)

    def pick(self, row: Any, column: Any) -> "Trained":
        """Return one candidate."""
        basis = jax.tree.map(lambda leaf: leaf[row], self.basis)
        weights = jax.tree.map(lambda leaf: leaf[row, column], self.weights)
        return Trained(basis, weights)


class Learner(Protocol):
    def train(self, points: Points) -> Trained:
        """Fit every candidate. The first is the one to use where there are too few periods to compare them."""

    def predict(self, candidate: Trained, features: Features) -> Column:
        """Return one candidate's predictions, in standardised units."""

    def describe(self, candidate: Trained) -> dict[str, Scalar]:
        """Return a candidate's settings, as columns of the `fits` table."""


class Breedable(Protocol):
    def with_genes(self, genes: Float[Array, "member gene"]) -> Learner:
        """Return a learner with a row of one candidate for each member of a genetic search."""


def standardised(
    features: Features, targets: Column, weights: Column, ages: Column, least_deviation: ArrayLike = 0.0
) -> tuple[Points, Scaling]:
    """Give features and targets a mean of 0 and a standard deviation of 1. Points of weight 0 are padding.

    `least_deviation` keeps a feature's trivial variation from being magnified.
    """
    used = weights > 0
    mean, deviation = mean_and_deviation(features, used)
    deviation = jnp.maximum(deviation, least_deviation)
    varies = _varies(features, used)
    target_mean, target_deviation = mean_and_deviation(targets, used)
    target_deviation *= _varies(targets[:, None], used)[0]
    youngest = jnp.min(jnp.where(used, ages, jnp.inf))
    points = Points(
        features=jnp.where(used[:, None] & varies, (features - mean) / deviation, 0),
        targets=used * ratio(targets - target_mean, target_deviation),
        weights=ratio(weights * used.sum(), weights.sum()),
        position=jnp.where(used, ages + 1 - youngest, 0),
    )
    return points, Scaling(mean, deviation, target_mean, target_deviation, varies)


def _varies(features: Features, used: Bool[Array, " point"]) -> Bool[Array, " feature"]:
    first = features[jnp.argmax(used)]
    return jnp.any(used[:, None] & (jnp.abs(features - first) > 1e-6 * jnp.abs(first)), axis=0)
