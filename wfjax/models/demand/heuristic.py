"""Support vector regression of demand on its own last values, with rules of thumb for the settings.

The inputs of period t are the z values before it. For the demand's mean and standard deviation sd,

    C = |mean| + 3 sd                      (Eq. 20)
    epsilon = |mean| / k                   (Eq. 21)
    K(x, x') = exp(-gamma |x - x'|^2)      (Eq. 22)
    gamma = 0.35^(-2 / z) / 2              (Eq. 24)

Forecasts are recursive: each becomes an input of the next (Algorithm A1).

Levis and Papageorgiou (2005), "Customer demand forecasting via support vector regression analysis", Chemical
Engineering Research and Design 83, 1009-1018. The absolute values are ours, for series below zero. The paper describes
calendar and holiday attributes but does not use them; where we do, they count in z.

It lists five more kernels (Table 1), with no rules for their settings. The exponential one has the Gaussian's width, so
it takes Eq. 24. The polynomial is (x . x' + 1)^3, the sigmoid is tanh(x . x' / z), and the Fourier series has degree 3.
Some of these can feed on their own forecasts without limit, so we stop forecasts at 10 times the largest value.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from wfjax.arguments import one_of
from wfjax.errors import InputError
from wfjax.models.demand.launched import SHORTEST
from wfjax.models.demand.seasonal import History, Known
from wfjax.models.regression.lags import lag_windows, recursive_forecast, window_before
from wfjax.settings import Number
from wfjax.solvers.svr import KERNELS, solve_svr

# The middle of the paper's range of 10 to 30, and its choice in two of three examples.
DEFAULT_K = 20.0
# The kernels that have a gamma.
SCALED_KERNELS = ("poly", "rbf", "exponential", "sigmoid")
# Forecasts stop at this many times the largest value. A judgement.
RUNAWAY = 10.0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Heuristic:
    """`calendar` and `holidays` add the paper's 0-or-1 attributes."""

    season: int
    horizon: int
    lags: int
    kernel: str = "rbf"
    calendar: bool = False
    holidays: bool = False

    @property
    def shortest(self) -> int:
        """The fewest periods that a fit needs."""
        return max(SHORTEST, self.lags + 2)


class Tuning(NamedTuple):
    """The user's own numbers. None leaves one to its rule. `C` and `epsilon` are in the units of the values."""

    k: Any = None
    C: Any = None
    epsilon: Any = None
    gamma: Any = None


RANGES = {"k": Number(0), "C": Number(0), "epsilon": Number(0, least_allowed=True), "gamma": Number(0)}


class HeuristicFit(NamedTuple):
    """One series' fit and forecast, from `forecast_demand`.

    Attributes:
        forecast: Demand in the coming periods, of shape (horizon,).
        fitted: The regression's value in each past period, of shape (periods,). It is 0 in those that are left out.
        C: The cost that was used.
        epsilon: The tube's half-width.
        gamma: The kernel's scale, or None if it has none.
        status: An `SVRStatus`.
        diverged: By coming period, true once the forecasts have run away to 10 times the largest value.
    """

    forecast: Float[Array, " horizon"]
    fitted: History
    C: Float[Array, ""]
    epsilon: Float[Array, ""]
    gamma: Float[Array, ""] | None
    status: Int[Array, ""]
    diverged: Bool[Array, " horizon"]


def check_kernel(kernel: Any, tuning: Tuning) -> str:
    """Return the kernel's name, and refuse the numbers that would be ignored."""
    one_of(kernel, "kernel", KERNELS)
    if tuning.gamma is not None and kernel not in SCALED_KERNELS:
        raise InputError(f"gamma: the {kernel} kernel does not take it (these do: {', '.join(SCALED_KERNELS)})")
    if tuning.k is not None and tuning.epsilon is not None:
        raise InputError("k and epsilon both set the tube's half-width, so give only one")
    return kernel


def fit_heuristic(
    rules: Heuristic, values: History, known: Known, holidays: Bool[Array, " period+horizon"], tuning: Tuning
) -> HeuristicFit:
    """Fit and forecast a history that is padded on the left. `holidays` marks periods past and to come."""
    periods = len(values)
    values = jnp.where(known, values, 0)
    # The paper scales inputs "between zero and one". Its results come from dividing by the maximum.
    maximum = jnp.where(jnp.any(values != 0), jnp.max(jnp.abs(values)), 1)
    attributes = _attributes(rules, holidays, periods)
    # A lag from before the series starts takes the period's own value (the paper's footnote 2).
    lagged = jnp.where(lag_windows(known, rules.lags), lag_windows(values, rules.lags), values[:, None])
    inputs = jnp.concatenate([lagged / maximum, attributes[:periods]], axis=1)

    cost, epsilon = _cost_and_tube(values, known, tuning)
    gamma = _gamma(rules, tuning)
    kernel = KERNELS[rules.kernel] if gamma is None else partial(KERNELS[rules.kernel], gamma=gamma)
    gram = kernel(inputs, inputs)
    fit = solve_svr(gram, values, cost * known, epsilon)
    limit = RUNAWAY * maximum

    def predict(window: Array, step: Array) -> Array:
        point = jnp.concatenate([window / maximum, attributes[periods + step]])
        return jnp.clip(kernel(point[None], inputs)[0] @ fit.coefficients + fit.intercept, -limit, limit)

    forecast = recursive_forecast(predict, window_before(values, periods, rules.lags), rules.horizon)
    fitted = jnp.where(known, gram @ fit.coefficients + fit.intercept, 0)
    diverged = jnp.cumsum(jnp.abs(forecast) >= limit) > 0
    return HeuristicFit(forecast, fitted, cost, epsilon, gamma, fit.status, diverged)


def _attributes(rules: Heuristic, holidays: Bool[Array, " date"], periods: int) -> Float[Array, "date attribute"]:
    attributes = jnp.zeros((len(holidays), 0))
    if rules.calendar:
        # The places in a long season that the history never reaches are all alike to a kernel, so they share a column.
        places = jnp.minimum(jnp.arange(len(holidays)) % rules.season, periods)
        attributes = jax.nn.one_hot(places, min(rules.season, periods + 1))
    if rules.holidays:
        attributes = jnp.concatenate([attributes, holidays[:, None]], axis=1)
    return attributes


def _cost_and_tube(values: History, known: Known, tuning: Tuning) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Return the user's C and epsilon, or else those of Eqs. 20 and 21."""
    count = jnp.maximum(jnp.sum(known), 1)
    mean = jnp.sum(values) / count
    variance = jnp.sum(known * (values - mean) ** 2) / count
    # The inner `where` keeps the gradient of a constant series finite.
    deviation = jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))
    k = DEFAULT_K if tuning.k is None else tuning.k
    cost = jnp.abs(mean) + 3 * deviation if tuning.C is None else tuning.C
    epsilon = jnp.abs(mean) / k if tuning.epsilon is None else tuning.epsilon
    return cost, epsilon


def _gamma(rules: Heuristic, tuning: Tuning) -> Float[Array, ""] | None:
    if rules.kernel not in SCALED_KERNELS or tuning.gamma is not None:
        return tuning.gamma
    inputs = rules.lags + rules.calendar * rules.season + rules.holidays
    by_width = 0.35 ** (-2 / inputs) / 2
    return jnp.asarray({"poly": 1.0, "sigmoid": 1 / inputs}.get(rules.kernel, by_width))
