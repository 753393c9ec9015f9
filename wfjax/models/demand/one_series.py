"""`heuristic` for one series, as a public pure function."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from wfjax.arguments import check_horizon, whole_number
from wfjax.errors import InputError
from wfjax.models.demand.heuristic import RANGES, Heuristic, HeuristicFit, Tuning, check_kernel, fit_heuristic
from wfjax.models.demand.launched import before_launch
from wfjax.solvers.arrays import float_array, one_number
from wfjax.solvers.svr import SVRStatus


def forecast_demand(
    values: ArrayLike,
    horizon: int,
    lags: int,
    *,
    k: ArrayLike | None = None,
    kernel: str = "rbf",
    C: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
) -> HeuristicFit:
    """Forecast one series by the support vector regression of Levis and Papageorgiou (2005), fed its own forecasts.

    The forecast is that of `wfjax.demand(model="heuristic")`. It works under `jit`, `vmap` and `grad`, and is
    differentiable in `values`, `k`, `C`, `epsilon` and `gamma`. The other arguments must not be traced.

    Args:
        values: Demand by period, the latest last, of shape (periods,). NaN may come first, so series of different
            lengths can be stacked. Zeros before steady demand are left out too, as periods before launch.
        horizon: Periods to forecast.
        lags: The number of past values used as inputs; usually one season. They are divided by the largest value.
        k: The tube's half-width is the mean over `k`; 20 by default. Give this or `epsilon`.
        kernel: "rbf" (the default), "poly", "exponential", "sigmoid", "fourier", "spline" or "linear".
        C: The cost of an error beyond the tube, in the units of `values`. By default it is the mean plus three
            standard deviations.
        epsilon: The tube's half-width, in the units of `values`.
        gamma: The kernel's scale, which "fourier", "spline" and "linear" do not have. By default it is
            `0.35^(-2 / lags) / 2`, but 1 for "poly" and `1 / lags` for "sigmoid".

    Returns:
        A `HeuristicFit`. Its `status` is `INVALID`, and its forecast NaN, if the series has a gap or too few periods
        after its padding, or if a traced setting is out of range.

    Raises:
        InputError: A shape is wrong, a setting is out of range or would be ignored, or there are fewer periods than 8
            or `lags + 2`.

    Examples:
        The paper's champagne sales, with the last year held out. It reports an accuracy of 93.29%:

        >>> import wfjax
        >>> sales = wfjax.datasets.load("champagne_monthly_sales")["sales"].to_numpy()
        >>> fit = wfjax.pure.forecast_demand(sales[:93], horizon=12, lags=12, k=30)
        >>> round(float(100 - 100 * abs(1 - fit.forecast / sales[93:]).mean()))
        93
    """
    given = {"k": k, "C": C, "epsilon": epsilon, "gamma": gamma}
    numbers = {name: one_number(value, name, RANGES[name]) for name, value in given.items() if value is not None}
    tuning = Tuning(**numbers)
    rules = Heuristic(1, check_horizon(horizon), whole_number(lags, "lags"), check_kernel(kernel, tuning))
    series = float_array(values, "values", dtype=float)
    if series.ndim != 1:
        raise InputError(f"values: give one series, not an array of shape {series.shape}; jax.vmap takes several")
    if len(series) < rules.shortest:
        raise InputError(f"values: {lags} lags need at least {rules.shortest} periods, and there are {len(series)}")

    padding = jnp.cumsum(~jnp.isnan(series)) == 0
    series = jnp.where(padding, 0, series)
    known = ~padding & ~before_launch(series)
    fit = fit_heuristic(rules, series, known, jnp.zeros(len(series) + rules.horizon, bool), tuning)

    # The solver reports the other faults itself.
    valid = known.sum() >= rules.shortest
    for name in numbers.keys() - {"epsilon"}:
        valid &= numbers[name] > 0
    valid &= fit.status != SVRStatus.INVALID
    # Only a series that has been negative can be forecast so.
    forecast = jnp.where((fit.forecast < 0) & jnp.all(series >= 0), 0, fit.forecast)
    blank = jnp.where(valid, 1, jnp.nan)
    status = jnp.where(valid, fit.status, SVRStatus.INVALID)
    return fit._replace(forecast=forecast * blank, fitted=fit.fitted * blank, status=status)
