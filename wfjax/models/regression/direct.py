"""`mlp-published`: a perceptron that forecasts each period's total claims directly, K periods ahead.

    x_t+i = f(x_t+i-K, x_t+i-K-1, ..., x_t+i-K-p),   i = 1, ..., K       (Eq. 6)

So no forecast feeds another within K periods. Its number of inputs, `lags`, is p + 1. Networks of 2 to 7 hidden nodes
are trained 30 times for each number of lags, without the last three periods. The one that forecasts those periods
best is used as it stands, with no refit.

Akbarov and Wu, "Warranty claim forecasting based on weighted maximum likelihood estimation", Quality and Reliability
Engineering International, section 3. It names no training method, and ours is that of `Perceptron`, with no weight
decay. It stops at K periods. Beyond them, we give f its own forecasts. Forecasts are kept within `Limits`.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from wfjax.models.age_rates import fill_gaps, ratio
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.prediction import Future, Prediction, by_cohort
from wfjax.models.regression.forms import Limits
from wfjax.models.regression.lags import lag_windows, recursive_forecast, window_before
from wfjax.models.regression.learner import Scaling, Trained, standardised
from wfjax.models.regression.model import FEWEST_POINTS
from wfjax.models.regression.networks import Perceptron
from wfjax.models.rolling_errors import STEPS, Spread, estimate_spread, origin_at, origin_offsets, with_errors

# The paper's.
RESTARTS = 30
VALIDATION_PERIODS = 3


class Forecaster(NamedTuple):
    """One network, with what it needs to go on from the end of a history."""

    network: Trained
    lags: Int[Array, ""]
    scaling: Scaling
    limits: Limits
    window: Float[Array, " recent"]  # the latest claims first


class DirectFit(NamedTuple):
    forecaster: Forecaster
    validation_mse: Scalar
    validation_errors: Float[Array, " candidate"]  # the MSE of the best restart, by lags and then by nodes
    chosen: Int[Array, ""]  # a place in `validation_errors`
    spread: Spread


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DirectPerceptron:
    """`look_ahead` is K, and `lags` the numbers of inputs to try. `counts` is false where the data are rates alone."""

    learner: Perceptron
    counts: ArrayLike
    look_ahead: int = field(metadata={"static": True})
    lags: tuple[int, ...] = field(metadata={"static": True})

    lanes: ClassVar[int] = 1

    @property
    def fewest_periods(self) -> int:
        """The shortest history that can train and validate a network. Under it, forecasts are NaN."""
        return self.look_ahead + min(self.lags) - 1 + FEWEST_POINTS + VALIDATION_PERIODS

    def fit(self, history: History) -> DirectFit:
        """Earlier origins, whose errors set the intervals, keep the chosen size and choose among its restarts."""
        forecasters, errors = jax.lax.map(partial(self.best_restarts, history), jnp.asarray(self.lags))
        chosen = jnp.argmin(errors)
        forecaster = jax.tree.map(lambda leaf: leaf[chosen // errors.shape[1]], forecasters)
        sized = replace(self, learner=replace(self.learner, nodes=forecaster.network.basis[None]))

        def forecast_from(offset: Array) -> tuple[Array, Array]:
            known, units, claims = origin_at(history, offset)
            earlier = sized.best_restarts(known, forecaster.lags)[0]
            return self._path(earlier, STEPS) * units.any(axis=1), claims.sum(axis=1)

        forecasts, outcomes = jax.lax.map(forecast_from, origin_offsets(history)[1:])
        errors = jnp.where(jnp.isfinite(errors), errors, jnp.nan).ravel()
        return DirectFit(forecaster, errors[chosen], errors, chosen, estimate_spread(forecasts, outcomes, self.counts))

    def predict(self, fitted: DirectFit, history: History, future: Future) -> Prediction:
        """The network sees no units. They only end its forecast, once none is left."""
        units = future.sum(axis=1)
        mean = self._path(fitted.forecaster, len(future)) * (units > 0)
        if not history.repairable:
            # No more units can fail than have been under cover.
            covered = jax.lax.cummax(by_cohort(future)).sum(axis=1)
            mean = jnp.diff(jnp.minimum(jnp.cumsum(mean), covered), prepend=0)
        cells = future * ratio(mean, units)[:, None]
        return with_errors(cells, fitted.spread, history, future, self.counts)

    def describe(self, fitted: DirectFit) -> dict[str, Scalar]:
        columns = self.learner.describe(fitted.forecaster.network) | {"lags": fitted.forecaster.lags}
        return columns | {"validation_mse": fitted.validation_mse} | fitted.spread._asdict()

    def candidates(self) -> dict[str, np.ndarray]:
        """Return the lags and the nodes behind each of a fit's `validation_errors`."""
        nodes = np.sum(self.learner.nodes, axis=1)
        return {"lags": np.repeat(self.lags, len(nodes)), "nodes": np.tile(nodes, len(self.lags))}

    def best_restarts(self, history: History, lags: Int[Array, ""]) -> tuple[Forecaster, Float[Array, " size"]]:
        """Return the network with the least validation error, and the least error for each number of nodes."""
        seen = history.exposure.any(axis=1)
        claims = fill_gaps(history.claims.sum(axis=1), seen)
        periods = jnp.arange(len(claims))
        reach = self.look_ahead - 1 + max(self.lags)
        # Lags that are not in use never vary, so standardising leaves them out.
        features = lag_windows(claims, reach)[:, self.look_ahead - 1 :] * (jnp.arange(max(self.lags)) < lags)
        complete = seen & (history.period_numbers >= self.look_ahead + lags)
        validating = complete & _last(seen, VALIDATION_PERIODS)
        training = complete & ~validating
        points, scaling = standardised(features, claims, training.astype(claims.dtype), periods.astype(claims.dtype))
        # Too short a history must give no forecast.
        scaling = scaling._replace(target_mean=jnp.where(training.sum() >= FEWEST_POINTS, scaling.target_mean, jnp.nan))
        limits = Limits.of(claims, seen.astype(claims.dtype))
        window = window_before(claims, len(claims), reach)

        def validation_error(network: Trained) -> Scalar:
            forecasts = jnp.clip(scaling.around(partial(self.learner.predict, network), features), *limits)
            error = validating @ (forecasts - claims) ** 2 / VALIDATION_PERIODS
            return jnp.where(jnp.isnan(error), jnp.inf, error)

        trained = self.learner.train(points)
        errors = trained.each(validation_error)
        best = trained.pick(*jnp.divmod(jnp.argmin(errors), errors.shape[1]))
        return Forecaster(best, lags, scaling, limits, window), errors.min(axis=1)

    def _path(self, forecaster: Forecaster, horizon: int) -> Float[Array, " horizon"]:
        predict = partial(self.learner.predict, forecaster.network)

        def next_claims(window: Array, _: Array) -> Scalar:
            features = window[None, self.look_ahead - 1 :]
            return jnp.clip(forecaster.scaling.around(predict, features)[0], *forecaster.limits)

        return recursive_forecast(next_claims, forecaster.window, horizon)


def _last(seen: Bool[Array, " period"], count: int) -> Bool[Array, " period"]:
    return jnp.cumsum(seen) > seen.sum() - count
