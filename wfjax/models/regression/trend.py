"""A straight line under a network, so that it can follow a series out of the range that it was trained on.

    g(x) = slopes . x + network(x)

The slopes come from a weighted ridge regression, and the network is trained on its residuals. Alone, a network's nodes
level off beyond the training points. In the rates form that is where every forecast of a rising or falling series
lies, since the inputs are the series itself. This is our own addition to the networks of the papers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from wfjax.models.likelihood import Scalar
from wfjax.models.regression.learner import Column, Features, Learner, Points, Trained

# Lags are nearly collinear. This is the perceptron's weight decay, and was not tuned.
RIDGE = 0.1


class Sloped(NamedTuple):
    slopes: Float[Array, "*row feature"]
    network: PyTree  # the network's own basis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WithTrend:
    network: Learner

    def train(self, points: Points) -> Trained:
        features, targets, weights, _ = points
        weighted = features.T * weights
        penalty = RIDGE * jnp.eye(len(weighted), dtype=targets.dtype)
        slopes = jnp.linalg.solve(weighted @ features + penalty, weighted @ targets)
        trained = self.network.train(points._replace(targets=targets - features @ slopes))
        rows = len(jax.tree.leaves(trained)[0])
        return Trained(Sloped(jnp.tile(slopes, (rows, 1)), trained.basis), trained.weights)

    def predict(self, candidate: Trained, features: Features) -> Column:
        return features @ candidate.basis.slopes + self.network.predict(_network(candidate), features)

    def describe(self, candidate: Trained) -> dict[str, Scalar]:
        return self.network.describe(_network(candidate))


def _network(candidate: Trained) -> Trained:
    return Trained(candidate.basis.network, candidate.weights)
