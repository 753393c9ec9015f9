"""ARIMA(p, d, q) on each period's total claims, with the orders chosen by AIC.

With B the backshift operator and normal shocks e,

    (1 - ar_1 B - ar_2 B^2) ((1 - B)^d y_t - mean) = (1 + ma_1 B + ma_2 B^2) e_t

Every order up to (2, 2, 2) is fitted by exact maximum likelihood, in `arma`. There are no seasonal terms.

Box and Jenkins (1970), Time Series Analysis: Forecasting and Control, Holden-Day. We choose d by AIC too, on the
periods that all candidates share. Intervals come from rolling errors unless the textbook ones are wider, since those
are too narrow on real claims.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from wfjax.models.age_rates import fill_gaps, ratio
from wfjax.models.baselines import arma
from wfjax.models.baselines.arma import Filtered, Pair, Series
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.prediction import Future, Prediction
from wfjax.models.regression.lags import recursive_forecast, window_before
from wfjax.models.rolling_errors import (
    LARGEST_SQUARED_CV,
    STEPS,
    Spread,
    estimate_spread,
    origin_at,
    origin_offsets,
    with_errors,
)

# p, d, q, and whether the differenced series has a mean. Ties go to the earlier.
Order = tuple[int, int, int, int]
ORDERS = tuple((p, d, q, mean) for p, q, (d, mean) in product(range(3), range(3), [(0, 1), (1, 0), (1, 1), (2, 0)]))
PERIODS_PER_PARAMETER = 4  # a judgement
# A forecast stays above this share of the mean so far, since an interval around zero claims has no width. A judgement.
LEAST_SHARE = 0.02
# The coefficients of (1 - B)^d.
_DIFFERENCES = ((1, 0, 0), (1, -1, 0), (1, -2, 1))


class Recursion(NamedTuple):
    """All that a forecast needs from one origin, with the differencing multiplied into the autoregression."""

    weights: Float[Array, " 4"]
    window: Float[Array, " 4"]
    constant: Scalar
    pending: Pair  # what past shocks still add to the next two periods

    def path(self, horizon: int) -> Float[Array, " horizon"]:
        added = self.constant + jnp.pad(self.pending, (0, horizon))
        return recursive_forecast(lambda window, step: window @ self.weights + added[step], self.window, horizon)


class ArimaFit(NamedTuple):
    order: Int[Array, " 4"]
    ar: Pair
    ma: Pair
    mean: Scalar
    variance: Scalar
    log_likelihood: Scalar  # of the differenced series
    recursion: Recursion
    least: Scalar
    spread: Spread


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Arima:
    """`counts` is false where the data are rates alone. No order may exceed 2."""

    counts: ArrayLike = True
    orders: tuple[Order, ...] = field(default=ORDERS, metadata={"static": True})

    lanes: ClassVar[int] = 1

    def fit(self, history: History) -> ArimaFit:
        length = history.period_numbers[-1].astype(int)
        claims = fill_gaps(history.claims.sum(axis=1), history.exposure.sum(axis=1) > 0)
        # Move the padding from the start to the end, where the filter wants it.
        claims = jnp.pad(jnp.roll(claims, length) * (jnp.arange(len(claims)) < length), (0, 2))
        scale = jnp.where(claims.max() > 0, claims.max(), 1)
        order, point, filtered = self._choose(claims / scale, length)
        ar, ma = arma.coefficients(point)
        differences = order[1]
        used = jnp.arange(len(claims)) < length - differences

        def recursion_at(periods: Array) -> Recursion:
            """Return the recursion after the first `periods`, with the estimates from all of them."""
            last, before = window_before(filtered.innovations, periods - differences, 2)
            carried = filtered.carried
            near = carried[periods - differences]
            far = carried[periods - differences + 1]
            polynomial = jnp.convolve(jnp.append(1, -ar), jnp.asarray(_DIFFERENCES, ar.dtype)[differences])
            pending = scale * jnp.stack([near[0] * last + near[1] * before, far[1] * last])
            constant = scale * filtered.mean * (1 - ar.sum())
            return Recursion(-polynomial[1:], window_before(claims, periods, 4), constant, pending)

        offsets = origin_offsets(history)
        least = LEAST_SHARE * ratio(claims.sum(), length)
        recursions = jax.vmap(recursion_at)(length - offsets)
        later = jax.vmap(origin_at, (None, 0))(history, offsets)
        paths = jax.vmap(lambda one: one.path(STEPS))(recursions)
        forecasts = jnp.maximum(paths, least) * later.units.any(axis=2)
        usable = length - offsets >= differences + 2
        return ArimaFit(
            order=order,
            ar=ar,
            ma=ma,
            mean=scale * filtered.mean,
            variance=scale**2 * arma.shock_variance(filtered, used),
            log_likelihood=arma.log_likelihood(filtered, used) - used.sum() * jnp.log(scale),
            recursion=jax.tree.map(lambda leaf: leaf[0], recursions),
            least=least,
            spread=estimate_spread(forecasts[1:], later.claims.sum(axis=2)[1:], self.counts, usable[1:]),
        )

    def predict(self, fitted: ArimaFit, history: History, future: Future) -> Prediction:
        """Each period's variance is that of the rolling errors, or ARIMA's own where that is greater."""
        units = future.sum(axis=1)
        mean = jnp.maximum(fitted.recursion.path(len(future)), fitted.least)
        if not history.repairable:
            # No more units can fail than there are.
            cumulative = jnp.minimum(jnp.cumsum(mean * (units > 0)), jax.lax.cummax(units))
            mean = jnp.diff(cumulative, prepend=0)
        cells = future * ratio(mean, units)[:, None]
        mean, covariance, _ = with_errors(cells, fitted.spread, history, future, self.counts)
        own = jnp.minimum(forecast_variances(fitted, len(future)), LARGEST_SQUARED_CV * mean**2)
        widening = jnp.sqrt(jnp.maximum(ratio(own, jnp.diag(covariance)), 1))
        return Prediction(mean, covariance * jnp.outer(widening, widening))

    def describe(self, fitted: ArimaFit) -> dict[str, Scalar]:
        p, d, q, has_mean = fitted.order.T
        terms = {"ar_1": (p > 0, fitted.ar[..., 0]), "ar_2": (p > 1, fitted.ar[..., 1])}
        terms |= {"ma_1": (q > 0, fitted.ma[..., 0]), "ma_2": (q > 1, fitted.ma[..., 1])}
        terms |= {"constant": (has_mean > 0, fitted.mean)}
        xp = fitted.mean.__array_namespace__()  # NumPy for a portfolio's tables, where JAX would compile each step
        return {
            "p": p,
            "d": d,
            "q": q,
            **{name: xp.where(present, value, np.nan) for name, (present, value) in terms.items()},
            "shock_variance": fitted.variance,
            "log_likelihood": fitted.log_likelihood,
            "aic": 2 * (p + q + has_mean + 1 - fitted.log_likelihood),
            **fitted.spread._asdict(),
        }

    def _choose(self, values: Float[Array, " period"], length: Array) -> tuple[Array, Array, Filtered]:
        """Return the order with the least AIC, its coordinates for `arma.coefficients`, and its filtered series."""

        def attempt(order: Int[Array, " 4"]) -> tuple[Scalar, tuple[Array, Array, Filtered]]:
            p, d, q, has_mean = order
            once = jnp.roll(values, -1) - values
            differenced = jnp.stack([values, once, jnp.roll(once, -1) - once])[d]
            series = Series(differenced, length - d, has_mean > 0)
            point, sound = arma.maximise(series, jnp.stack([p > 0, p > 1, q > 0, q > 1]))
            filtered = arma.filter_series(*arma.coefficients(point), series)
            # Likelihoods compare across differences only if all are of the same periods: the third and later.
            common = series.used & (jnp.arange(len(values)) >= 2 - d)
            size = p + q + has_mean
            aic = 2 * (size - arma.log_likelihood(filtered, common))
            long_enough = PERIODS_PER_PARAMETER * (size + (d == 2)) <= length - 2
            allowed = sound & long_enough & jnp.isfinite(aic)
            return jnp.where(allowed, aic, jnp.inf), (order, point, filtered)

        scores, fits = jax.vmap(attempt)(jnp.asarray(self.orders))
        return jax.tree.map(lambda leaf: leaf[jnp.argmax(scores <= scores.min() + 1e-6)], fits)


def forecast_variances(fitted: ArimaFit, horizon: int) -> Float[Array, " horizon"]:
    """Return ARIMA's own variances, which take the parameters and the past shocks as known."""
    weights = fitted.recursion.weights
    # The response to one unit shock gives the psi weights, whose squares add up to the variance.
    response = Recursion(weights, jnp.zeros_like(weights).at[0].set(1), 0 * fitted.mean, fitted.ma).path(horizon)
    return fitted.variance * jnp.cumsum(jnp.append(1, response[:-1]) ** 2)
