"""Two neural networks with one hidden layer: the learners of `mlp` and `rbfn`.

    multilayer perceptron   g(x) = sum v_k tanh(w_k . x + b_k) + intercept
    radial basis network    g(x) = sum v_k exp(-|x - centre_k|^2 / (2 variance_k)) + intercept

The perceptron minimises weighted squared errors plus a weight decay, by Adam. The radial basis network takes its
centres and variances from k-means, and v from a ridge regression.

They are the comparison models in section 4.2.1 of Wu and Akbarov (2011), "Support vector regression for warranty claim
forecasting", European Journal of Operational Research 213, 196-204. The paper tunes both networks by a genetic search,
and trains its perceptron as `backpropagation` does. By default we choose among a few fixed candidates.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float

from wfjax.models.age_rates import ratio
from wfjax.models.likelihood import Scalar
from wfjax.models.regression.learner import Column, Features, Points, Trained

# The sizes are those that Akbarov and Wu compare with their weighted Poisson processes. The rest are judgements.
HIDDEN_NODES = (2, 3, 4, 5, 6, 7)
RESTARTS = 5
TRAINING_STEPS = 120
LEARNING_RATE = 0.08
# A penalty on the squared weights, beside the sum of squared errors. A few dozen points cannot do without one.
WEIGHT_DECAY = 0.1

# Defaults come first.
CENTRES = (3, 1, 2, 4, 6)
RIDGES = (0.1, 1.0, 0.001)
CLUSTERING_STEPS = 10
# Only the wide functions are straight enough to carry a trend beyond the training points.
LEAST_DEVIATIONS = (2.0, 8.0)

Nodes = Bool[Array, " node"]


def node_masks(sizes: Float[ArrayLike, " row"], most: int) -> Bool[ArrayLike, "row node"]:
    """Mark the nodes in use, so that networks of all `sizes` have one shape. A size is rounded, to 1 or more."""
    return np.arange(most) <= sizes[:, None] - 0.5  # type: ignore[index]


class Layers(NamedTuple):
    hidden: Float[Array, "*candidate node feature"]
    bias: Float[Array, "*candidate node"]
    output: Float[Array, "*candidate node"]
    intercept: Float[Array, "*candidate"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Perceptron:
    """A row of restarts for each number of hidden nodes. All train side by side, with the unused nodes masked."""

    seed: ArrayLike = 0
    nodes: Bool[ArrayLike, "row node"] = field(
        default_factory=lambda: node_masks(np.array(HIDDEN_NODES), max(HIDDEN_NODES))
    )
    weight_decay: ArrayLike = WEIGHT_DECAY
    restarts: int = field(default=RESTARTS, metadata={"static": True})

    def train(self, points: Points) -> Trained:
        nodes = jnp.asarray(self.nodes)
        features = points.features.shape[1]
        shape = (len(nodes), self.restarts, nodes.shape[1], features + 2)
        draws = jax.random.uniform(jax.random.key(self.seed), shape, points.targets.dtype, -1, 1)
        start = Layers(
            hidden=draws[..., 2:] / features**0.5,
            bias=draws[..., 0],
            output=0.3 * draws[..., 1],
            intercept=0 * draws[..., 0, 0],
        )
        optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, TRAINING_STEPS), b2=0.99)

        def loss(candidate: Trained) -> Scalar:
            errors = self.predict(candidate, points.features) - points.targets
            layers = candidate.weights
            squared_weights = (layers.hidden**2).sum() + (layers.output**2).sum()
            return points.weights @ errors**2 + self.weight_decay * squared_weights

        def step(_: int, carried: tuple[Layers, optax.OptState]) -> tuple[Layers, optax.OptState]:
            layers, state = carried
            gradient = jax.grad(lambda layers: Trained(nodes, layers).each(loss).sum())(layers)
            updates, state = optimiser.update(gradient, state)
            return optax.apply_updates(layers, updates), state

        layers, _ = jax.lax.fori_loop(0, TRAINING_STEPS, step, (start, optimiser.init(start)))
        return Trained(nodes, layers)

    def predict(self, candidate: Trained, features: Features) -> Column:
        nodes, (hidden, bias, output, intercept) = candidate
        return (output * nodes) @ jnp.tanh(hidden @ features.T + bias[:, None]) + intercept

    def describe(self, candidate: Trained) -> dict[str, Scalar]:
        return {"nodes": candidate.basis.sum(axis=-1)}


class Clusters(NamedTuple):
    nodes: Bool[Array, "*row node"]
    centres: Float[Array, "*row node feature"]
    variances: Float[Array, "*row node"]


class Readout(NamedTuple):
    output: Float[Array, "*candidate node"]
    intercept: Float[Array, "*candidate"]
    ridge: Float[Array, "*candidate"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RadialBasis:
    """A row of ridge regressions for each least width and number of Gaussian basis functions."""

    seed: ArrayLike
    nodes: Bool[ArrayLike, "row node"]
    least_deviations: Float[ArrayLike, " row"]
    ridges: Float[ArrayLike, "row column"]

    @classmethod
    def grid(cls, seed: ArrayLike = 0) -> "RadialBasis":
        """Return the default candidates."""
        nodes = node_masks(np.tile(CENTRES, len(LEAST_DEVIATIONS)), max(CENTRES))
        deviations = np.repeat(LEAST_DEVIATIONS, len(CENTRES))
        # A function's slope falls with the square of its width, so its weight needs that much more room.
        return cls(seed, nodes, deviations, np.outer((LEAST_DEVIATIONS[0] / deviations) ** 4, RIDGES))

    def with_genes(self, genes: Float[Array, "member 3"]) -> "RadialBasis":
        """The genes are the number of functions, which is rounded, then log10 of the least width and of the ridge."""
        nodes = node_masks(genes[:, 0], max(CENTRES))
        # In single precision the least ridges would be lost in the rounding of the eigenvalues.
        ridges = jnp.maximum(10 ** genes[:, 2:], 100 * jnp.finfo(genes.dtype).eps)
        return replace(self, nodes=nodes, least_deviations=10 ** genes[:, 1], ridges=ridges)

    def train(self, points: Points) -> Trained:
        features, targets, weights, _ = points
        shares = ratio(weights, weights.sum())

        def train_row(row: tuple[Nodes, Scalar, Array]) -> Trained:
            nodes, least_deviation, ridges = row
            clusters = self._clusters(features, shares, nodes, least_deviation)
            design = _activations(clusters, features)
            centred = design - shares @ design
            eigenvalues, vectors = jnp.linalg.eigh(centred.T @ (weights[:, None] * centred))
            projected = (weights * targets) @ centred @ vectors
            output = (projected / (eigenvalues + ridges[:, None])) @ vectors.T
            intercept = shares @ targets - output @ (shares @ design)
            return Trained(clusters, Readout(output, intercept, ridges))

        return jax.lax.map(train_row, (self.nodes, self.least_deviations, self.ridges))

    def predict(self, candidate: Trained, features: Features) -> Column:
        return _activations(candidate.basis, features) @ candidate.weights.output + candidate.weights.intercept

    def describe(self, candidate: Trained) -> dict[str, Scalar]:
        return {"nodes": candidate.basis.nodes.sum(axis=-1), "ridge": candidate.weights.ridge}

    def _clusters(self, features: Features, shares: Column, nodes: Nodes, least_deviation: Scalar) -> Clusters:
        """Place the centres by weighted k-means (Lloyd's algorithm)."""
        # Starts are drawn by share of the weight and not by place, so that padding cannot move them.
        offsets = jax.random.uniform(jax.random.key(self.seed), nodes.shape, shares.dtype)
        quantiles = nodes * (jnp.arange(len(nodes)) + offsets) / nodes.sum()
        starts = features[jnp.argmax(jnp.cumsum(shares) > quantiles[:, None], axis=1)]

        def step(_: int, clusters: Clusters) -> Clusters:
            distances = jnp.where(nodes, _squared_distances(features, clusters.centres), jnp.inf)
            nearest = distances.min(axis=1, keepdims=True)
            # A point halfway between two centres belongs to both, so that rounding does not decide.
            members = shares[:, None] * (distances <= nearest + 1e-6)
            members = ratio(members, members.sum(axis=0))
            centres = jnp.where(members.any(axis=0)[:, None], members.T @ features, clusters.centres)
            variances = jnp.maximum(nearest[:, 0] @ members, least_deviation**2)
            return Clusters(nodes, centres, variances)

        return jax.lax.fori_loop(0, CLUSTERING_STEPS, step, Clusters(nodes, starts, jnp.ones_like(offsets)))


def _squared_distances(features: Features, centres: Float[Array, "node feature"]) -> Float[Array, "point node"]:
    return ((features[:, None] - centres) ** 2).sum(axis=-1)


def _activations(clusters: Clusters, features: Features) -> Float[Array, "point node"]:
    return clusters.nodes * jnp.exp(-0.5 * _squared_distances(features, clusters.centres) / clusters.variances)
