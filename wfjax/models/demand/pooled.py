"""A global linear SVR: one model for all series, which learns from their past errors how to correct the first guess.

With `spread` the error expected of the guess,

    forecast = guess + spread * sum over i, j of w_ij signal_i context_j

The signals are rival forecasts less the guess, in spreads. The context is the history's traits and the log of the
horizon. Both include a constant. This is an SVR whose kernel is the product of two linear ones, so the weight of each
signal depends on the kind of series. The features are written out, since there are far more examples than features.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from wfjax.models.demand.smoothing import Description
from wfjax.models.regression.grid import mean_and_deviation
from wfjax.solvers.svr.primal import solve_linear_svr

# These constants are judgements, made with the M3 competition's monthly series in view.
# C for each observation behind the examples, in errors divided by their expected size.
COSTS = (0.00025, 0.001, 0.004, 0.016)
EPSILON = 0.1
TRAIT_WEIGHT = 0.4
STEP_WEIGHT = 0.6
LEAST_TRAIT_DEVIATION = 0.2


class Examples(NamedTuple):
    """Past guesses, each for `step + 1` periods ahead. What it missed by, `error`, became known `age` periods ago."""

    signals: Float[Array, "example signal"]
    traits: Float[Array, "example trait"]
    spread: Float[Array, " example"]
    step: Int[Array, " example"]
    error: Float[Array, " example"]
    age: Int[Array, " example"]
    weight: Float[Array, " example"]


class Pool(NamedTuple):
    """The fitted slopes w, and what standardises the traits."""

    slopes: Float[Array, "origin cost feature"]
    trait_mean: Float[Array, " trait"]
    trait_deviation: Float[Array, " trait"]
    last_step: Int[Array, ""]  # the furthest of the examples


def fit_pool(examples: Examples, backs: Int[Array, " origin"]) -> Pool:
    """Fit every cost at every origin, `backs` periods ago, to the examples that were known by then."""
    mean, deviation = mean_and_deviation(examples.traits, examples.weight > 0)
    deviation = jnp.where(jnp.any(examples.weight > 0), jnp.maximum(deviation, LEAST_TRAIT_DEVIATION), 1)
    features = _features(examples.signals, (examples.traits - mean) / deviation, examples.spread, examples.step)
    # Halfway between counting errors as shares of the level, and as multiples of each series' own noise.
    weights = jnp.sqrt(examples.spread) * examples.weight
    weights *= jnp.sum(examples.weight) / jnp.maximum(jnp.sum(weights), 1e-30)
    known_by_then = examples.age >= backs[:, None, None]
    bounds = jnp.array(COSTS)[:, None] * jnp.where(known_by_then, weights, 0)
    problem = (features, examples.error / examples.spread, bounds.reshape(-1, len(weights)))
    # A step's time goes on reading the features, and single precision halves it.
    features, targets, bounds = (part.astype(jnp.float32) for part in problem)
    slopes = solve_linear_svr(features, targets, bounds, EPSILON)
    return Pool(slopes.reshape(len(backs), len(COSTS), -1), mean, deviation, jnp.max(examples.step))


def pooled_forecasts(pool: Pool, history: Description, origin: Int[Array, ""]) -> Float[Array, "cost horizon"]:
    """Return the corrected guesses for a history, given its description and the number of its origin."""
    traits = (history.traits - pool.trait_mean) / pool.trait_deviation
    # Steps beyond those of the examples keep the weights of the last.
    steps = jnp.minimum(jnp.arange(len(history.guess)), pool.last_step)
    features = _features(history.signals, jnp.tile(traits, (len(steps), 1)), history.spread, steps)
    return history.guess + history.spread * (jnp.asarray(pool.slopes)[origin] @ features.T)


def _features(signals: Array, traits: Array, spread: Array, step: Array) -> Float[Array, "example feature"]:
    """Return every signal times every context. Saturating both bounds the correction for an unusual history."""
    ones = jnp.ones((len(step), 1))
    signals = jnp.concatenate([4 * jnp.tanh(signals / (4 * spread[:, None])), ones / 2], axis=1)
    log_horizon = STEP_WEIGHT * (jnp.log1p(step[:, None].astype(spread.dtype)) - 2)
    context = jnp.concatenate([ones, log_horizon, TRAIT_WEIGHT * 2 * jnp.tanh(traits / 2)], axis=1)
    return (signals[:, :, None] * context[:, None]).reshape(len(step), -1)
