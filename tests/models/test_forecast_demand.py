import jax
import numpy as np
import polars as pl
import pytest

import wfjax
from wfjax.models.demand.one_series import forecast_demand
from wfjax.pure import SVRStatus

pytestmark = pytest.mark.usefixtures("x64")
SALES = wfjax.datasets.load("champagne_monthly_sales")["sales"].to_numpy()[:48]
FORECAST = jax.jit(jax.vmap(lambda values, k: forecast_demand(values, 6, 3, k=k)))
FIRST = np.arange(48) < 9


def test_stacked_series_get_the_forecasts_of_the_portfolio_call():
    falling = np.maximum(np.linspace(60, -10, 48) + 5 * np.cos(np.arange(48)), 0)
    series = np.stack([SALES, np.where(FIRST, np.nan, SALES), SALES * ~FIRST, SALES - 20, falling])
    product, period = np.nonzero(~np.isnan(series))
    frame = pl.DataFrame({"product": product, "period": period, "value": series[product, period]})
    result = wfjax.demand(frame, season=12, lags=3, horizon=6, model="heuristic", k=30)
    fits = FORECAST(series, np.full(5, 30))
    np.testing.assert_allclose(fits.forecast.ravel(), result.to_frame()["mean"], rtol=1e-5)
    np.testing.assert_allclose(fits.C, result.to_frame("fits")["C"])


def test_what_cannot_be_fitted_under_vmap_is_marked():
    gap, short = (np.where(missing, np.nan, SALES) for missing in (np.arange(48) == 5, np.arange(48) < 42))
    fits = FORECAST(np.stack([SALES, gap, short, SALES, SALES]), np.array([20, 20, 20, 0, -1]))
    assert fits.status.tolist() == [SVRStatus.CONVERGED] + [SVRStatus.INVALID] * 4
    assert np.isnan(fits.forecast).all(axis=1).tolist() == [False] + [True] * 4


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        (np.ones((2, 20)), {}, "one series"),
        ([1, 2, 3], {}, "at least 8 periods"),
        (["a"] * 9, {}, "not an array of numbers"),
        (SALES, {"C": [1, 2]}, "C: give one number"),
        (SALES, {"k": -1}, "k: -1"),
        (SALES, {"kernel": "fourier", "gamma": 1}, "does not take it"),
    ],
)
def test_bad_input_is_named(values, settings, message):
    with pytest.raises(wfjax.InputError, match=message):
        forecast_demand(values, 6, 3, **settings)
