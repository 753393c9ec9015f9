"""The `claims` site: a NumPyro distribution of a history's claims, given its exposure and a process's coordinates.

An observation is one period, with all its ages. Under a gamma factor the periods are not independent, so each one's
log probability is that given the periods before it, and they add up to the whole history's. Padding has a log
probability of 0. The sampler of `wfjax.fit` uses `Process.log_likelihood`, which is the same sum without its constants.
"""

from dataclasses import replace
from functools import partial
from math import prod

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from wfjax.bayes.process import Process, power_weights
from wfjax.bayes.unconstrained import Unconstrained
from wfjax.models.drifting.gamma_filter import ByPeriod
from wfjax.models.history import AgeTotals, History
from wfjax.models.likelihood import log_mixing_integral, mixed_claim_terms, nhpp_kernel, period_constants, unit_time

# JAX draws Poisson counts in single precision, which fails for large means. Past this one, a normal stands in.
LARGEST_POISSON_MEAN = 1e5


def period_log_likelihoods(process: Process, coordinates: Unconstrained, history: History) -> ByPeriod:
    """Return the log probability of each period's claims, given the periods before it."""
    rates = process.rates(coordinates, history.edges)
    periods = AgeTotals(history.exposure, history.claims, history.timing, history.repairable)
    if not process.mixed:
        return jax.vmap(nhpp_kernel, (None, 0))(rates, periods) + period_constants(history)
    claims = history.claims.sum(axis=1)
    expected, means, relative_variances = process.filtered(coordinates, history)
    levels = means[:-1] * process.season(coordinates, history.past_steps)
    totals = log_mixing_integral(1 / relative_variances[:-1], claims, means[:-1] * expected) + claims * jnp.log(levels)
    return totals + jax.vmap(mixed_claim_terms, (None, 0))(rates, periods).sum(axis=1) + period_constants(history)


def simulate_claims(
    process: Process, coordinates: Unconstrained, history: History, key: PRNGKeyArray
) -> Float[Array, "period age"]:
    """Draw claims on the history's exposure. The factor is drawn anew in each period, given the claims drawn so far."""
    exposure = history.exposure
    # Under a vague prior a rate can overflow, and would turn an empty cell into NaN.
    rates = jnp.minimum(jnp.nan_to_num(process.rates(coordinates, history.edges), nan=jnp.inf), largest_count())
    if not process.mixed:
        return _cell_counts(key, exposure, rates, history.repairable)

    def period(state: Array, inputs: tuple[Array, Array, Array, PRNGKeyArray]) -> tuple[Array, Array]:
        units, season, growth, key = inputs
        factor_key, count_key = jax.random.split(key)
        shape, gamma_rate = state
        factor = jax.random.gamma(factor_key, shape) / gamma_rate
        claims = _cell_counts(count_key, units, factor * season * rates, history.repairable)
        # The step of `gamma_filter`.
        expected = season * unit_time(units, claims, history.repairable) @ rates
        updated = state + jnp.stack([claims.sum(), expected])
        return updated / (1 + growth * updated[0]), claims

    seasons = process.season(coordinates, np.arange(1 - len(exposure), 1))
    started = jnp.cumsum(exposure @ rates > 0) > 0
    growths = started * jnp.square(process.drift(coordinates))
    first = jnp.full(2, process.mixing(coordinates), rates.dtype)
    return jax.lax.scan(period, first, (exposure, seasons, growths, jax.random.split(key, len(exposure))))[1]


def largest_count() -> float:
    """Counts are cut here, well within the integers of the precision that is set."""
    return min(float(jnp.iinfo(jnp.result_type(int)).max // 2), 1e15)


def poisson_counts(key: PRNGKeyArray, means: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    means = jnp.minimum(means, largest_count())
    exact = jax.random.poisson(key, jnp.minimum(means, LARGEST_POISSON_MEAN))
    normal = jnp.round(means + jnp.sqrt(means) * jax.random.normal(key, means.shape))
    return jnp.where(means < LARGEST_POISSON_MEAN, exact, normal)


def _cell_counts(
    key: PRNGKeyArray, units: Float[Array, "*shape"], hazards: Float[Array, " age"], repairable: bool
) -> Float[Array, "*shape"]:
    if repairable:
        return poisson_counts(key, units * hazards)
    # Mileage and lags leave parts of units at risk. Each is one more trial, and the mean is kept.
    trials = jnp.ceil(units)
    return jax.random.binomial(key, trials, -jnp.expm1(-hazards) * units / jnp.maximum(trials, 1))


class Claims(Distribution):
    """Values have the shape of the history's exposure. That has a first axis of products if the coordinates do."""

    pytree_data_fields = ("process", "coordinates", "history")

    def __init__(self, process: Process, coordinates: Float[Array, "*product coordinate"], history: History) -> None:
        self.process = process
        self.coordinates = coordinates
        self.history = replace(history, exposure=jnp.asarray(history.exposure), claims=None)  # type: ignore[arg-type]
        shape = self.history.exposure.shape
        super().__init__(batch_shape=shape[: coordinates.ndim], event_shape=shape[coordinates.ndim :])

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.independent(constraints.nonnegative_integer, self.event_dim)

    def sample(self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()) -> Int[Array, "..."]:
        def draw(coordinates: Unconstrained, history: History, key: PRNGKeyArray) -> Array:
            grid = simulate_claims(self.process, coordinates, history.checked(claims_needed=False), key)
            return grid if self.event_shape else jnp.diag(grid)

        assert key is not None
        keys = jax.random.split(key, (prod(sample_shape), *self.coordinates.shape[:-1]))
        draw_all = partial(jax.vmap(draw) if self.coordinates.ndim > 1 else draw, self.coordinates, self.history)
        return jax.vmap(draw_all)(keys).reshape(self.shape(sample_shape)).astype(int)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Float[Array, "... period"]:
        def at(coordinates: Unconstrained, exposure: Array, claims: Array) -> ByPeriod:
            history = replace(self.history, exposure=exposure, claims=claims).checked()
            return period_log_likelihoods(self.process, coordinates, history)

        cells = "(period,age)" if self.event_shape else "(period)"
        batched = jnp.vectorize(at, signature=f"(coordinate),{cells},{cells}->(period)")
        return batched(self.coordinates, self.history.exposure, jnp.asarray(value))


def observe_claims(
    process: Process, coordinates: Float[Array, "*product coordinate"], history: History, theta: float
) -> None:
    """Make the site. Recency weights scale it, so they shape the posterior but leave its log probabilities alone."""

    def exponents(history: History) -> ByPeriod:
        weights = power_weights(history.checked(), theta)
        # NumPyro wants a scale above 0, and padding adds nothing at any.
        return jnp.where(weights > 0, weights, 1)

    claims = None if history.claims is None else jnp.asarray(history.claims)
    scale: ArrayLike = 1.0
    if claims is not None and theta != 1:
        scale = (jax.vmap(exponents) if coordinates.ndim > 1 else exponents)(history)
    with numpyro.handlers.scale(scale=scale):
        numpyro.sample("claims", Claims(process, coordinates, history), obs=claims)
