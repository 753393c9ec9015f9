"""A perceptron trained point by point, by backpropagation with momentum: the learner of `mlp --tuning genetic`.

    g(x) = sum v_k sigmoid(w_k . x + b_k) + intercept
    step = momentum * previous step - learning rate * gradient of one point's (g(x) - y)^2 / 2

Each of 500 passes takes the points from the youngest age to the oldest. Features and targets are scaled from -1 to 1.
At a high learning rate the weights never settle, and the last points leave the greatest mark.

Section 4.2.1 of Wu and Akbarov (2011), "Support vector regression for warranty claim forecasting", European Journal of
Operational Research 213, 196-204, has the three settings, and section 4.4 the passes. The scaling, the starting weights
and the order of the points are our reading. It is the one that comes near their Table 6.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from wfjax.models.age_rates import ratio
from wfjax.models.likelihood import Scalar
from wfjax.models.regression.learner import Column, Features, Points, Trained
from wfjax.models.regression.networks import Layers, node_masks

PASSES = 500
MOST_NODES = 10  # as in their Table 6
# Judgements. Training has diverged if its mean squared error is this many times the targets' variance.
LARGEST_START = 0.05
DIVERGED = 10.0


class Recipe(NamedTuple):
    nodes: Bool[ArrayLike, "*row node"]
    learning_rate: Float[ArrayLike, "*row"]
    momentum: Float[ArrayLike, "*row"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Backpropagation:
    """A row of one network for each recipe. All start from the same weights, so that a recipe decides its network."""

    seed: ArrayLike = 0
    # There are none until `with_genes` gives them.
    recipes: Recipe = field(default_factory=lambda: Recipe(np.zeros((0, MOST_NODES), bool), np.zeros(0), np.zeros(0)))

    def with_genes(self, genes: Float[Array, "member 3"]) -> "Backpropagation":
        """The genes are the number of nodes, which is rounded, the learning rate and the momentum."""
        return replace(self, recipes=Recipe(node_masks(genes[:, 0], MOST_NODES), genes[:, 1], genes[:, 2]))

    def train(self, points: Points) -> Trained:
        used = points.weights > 0
        table = jnp.column_stack([points.features, points.targets])
        # Padding is 0, the mean, so it widens no range.
        middle = (table.max(axis=0) + table.min(axis=0)) / 2
        half_range = jnp.ptp(table, axis=0) / 2
        order = jnp.argsort(~used, stable=True)
        scaled = _rounded(ratio(table - middle, half_range))[order]
        # A heavy point must not take a longer step than the learning rate allows.
        weights = _rounded(ratio(points.weights, points.weights.max()))[order]
        shape = (MOST_NODES, table.shape[1] + 1)
        draws = LARGEST_START * jax.random.uniform(jax.random.key(self.seed), shape, table.dtype, -1, 1)
        start = Layers(draws[:, 2:], draws[:, 0], draws[:, 1], jnp.zeros((), table.dtype))

        def train_one(recipe: Recipe) -> Layers:
            def loss(layers: Layers, point: Array) -> Scalar:
                error = self.predict(Trained(recipe, layers), scaled[point, None, :-1])[0] - scaled[point, -1]
                return weights[point] * error**2 / 2

            def update(number: Array, carried: tuple[Layers, Layers]) -> tuple[Layers, Layers]:
                layers, step = carried
                gradient = jax.grad(loss)(layers, number % used.sum())
                step = jax.tree.map(lambda old, new: recipe.momentum * old - recipe.learning_rate * new, step, gradient)
                return jax.tree.map(jnp.add, layers, step), step

            still = jax.tree.map(jnp.zeros_like, start)
            hidden, bias, output, intercept = jax.lax.fori_loop(0, PASSES * used.sum(), update, (start, still))[0]
            # Take the scaling into the weights.
            hidden = ratio(hidden, half_range[:-1])
            intercept = middle[-1] + half_range[-1] * intercept
            layers = Layers(hidden, bias - hidden @ middle[:-1], half_range[-1] * output, intercept)
            errors = self.predict(Trained(recipe, layers), points.features) - points.targets
            sound = points.weights @ errors**2 <= DIVERGED * used.sum()
            return layers._replace(intercept=jnp.where(sound, intercept, np.nan))

        return Trained(self.recipes, jax.tree.map(lambda leaf: leaf[:, None], jax.vmap(train_one)(self.recipes)))

    def predict(self, candidate: Trained, features: Features) -> Column:
        recipe, (hidden, bias, output, intercept) = candidate
        # Written as sums, which compile to fewer kernels than products of such small matrices.
        activations = jax.nn.sigmoid((features[:, None] * hidden).sum(axis=-1) + bias)
        return (activations * output * recipe.nodes).sum(axis=-1) + intercept

    def describe(self, candidate: Trained) -> dict[str, Scalar]:
        nodes, learning_rate, momentum = candidate.basis
        return {"nodes": nodes.sum(axis=-1), "learning_rate": learning_rate, "momentum": momentum}


def _rounded(values: Array) -> Array:
    """Training can be chaotic, so the last digits, which change with the padding, must not reach it."""
    return jnp.round(values * 2**24) / 2**24
