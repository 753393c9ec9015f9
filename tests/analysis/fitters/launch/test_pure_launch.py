"""`launch_bounds` and the pure launch models, against the portfolio's fits, on the paper's simulated products."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import wfjax
from benchmarks.launch_study import UNITS, age_table, name
from wfjax.models.history import History
from wfjax.models.launch.references import launch_bounds
from wfjax.pure.launch import build_launch, build_launch_cmle

KNOWN = np.array([6, 6, 9, 12, 4, 14, 20] + [36] * 23)


def padded_rates(claims):
    return np.where(np.arange(36) < KNOWN[:, None], claims / UNITS, np.nan)


def forecast_of(build, claims, padding=0, **settings):
    """Fit and forecast 24 months of one cohort of `UNITS`, given its claims by age."""
    ages = len(claims)
    size = ages + padding
    grids = (jnp.diag(by_age) for by_age in (jnp.full(ages, float(UNITS)), jnp.asarray(claims, float)))
    history = History(*(jnp.pad(grid, ((padding, 0), (0, padding))) for grid in grids), seasonal=False)
    built = build(None, history, curve="inverse-weibull", **settings)
    fitted = built.model.fit(history, *built.given)
    return fitted, built.model.predict(fitted, history, UNITS * jnp.eye(24, size + 24, ages))


@pytest.mark.usefixtures("x64")
def test_one_targets_bounds_are_those_of_the_portfolio(claims, forecast):
    look_ahead = 5
    claims[1] *= 40
    result = forecast(age_table(claims, KNOWN), "launch-cmle", cutoff=0.7, look_ahead=look_ahead)
    rates = padded_rates(claims)
    found = jax.jit(jax.vmap(launch_bounds, (0, None, None, None)))(rates, rates, 0.7, look_ahead)
    fits = result.to_frame("fits")
    assert found.unlike.tolist() == (fits["status"] == "unlike references").to_list()
    assert found.unlike[1]
    for row in range(7):
        table = result.to_frame("bounds").filter(product=name(row))
        assert found.chosen[row].sum() == fits["references"][row]
        if fits["references"][row] >= 3:
            assert len(table) == KNOWN[row] + look_ahead
            ages = min(len(table), 36)
            np.testing.assert_allclose(found.lower[row, :ages], table["lower"][:ages], atol=1e-12)
            np.testing.assert_allclose(found.upper[row, :ages], table["upper"][:ages], atol=1e-12)
    assert np.flatnonzero(found.applies[0]).tolist() == list(range(6, 6 + look_ahead))
    assert not found.applies[1].any()


@pytest.mark.usefixtures("x64")
def test_the_pure_fit_within_those_bounds_is_the_portfolios(claims, forecast):
    result = forecast(age_table(claims, np.where(np.arange(30) < 8, 6, 36)), "launch-cmle", cutoff=0.7)
    fits = result.to_frame("fits").head(8)
    assert fits["held"].any()

    def bounded(own):
        bounds = launch_bounds(own / UNITS, claims[8:] / UNITS)
        return forecast_of(build_launch_cmle, own, bounds=bounds)

    # The portfolio's fit falls back where no curve meets the bounds. The pure one only says so.
    met = (fits["status"] != "bounds not met").to_numpy()
    fitted, prediction = jax.jit(jax.vmap(bounded))(claims[:8, :6])
    assert fitted.feasible.tolist() == met.tolist()
    np.testing.assert_allclose(prediction.mean[met], result.by_period.mean[:8][met], rtol=1e-4)


def test_only_the_next_k_rates_are_held_within_the_bounds(claims, forecast):
    portfolio = age_table(claims, np.where(np.arange(30) < 8, 6, 36))
    near, far = (forecast(portfolio, "launch-cmle", cutoff=0.7, look_ahead=k) for k in (5, None))
    bounds = far.to_frame("bounds").filter(far.to_frame("bounds")["age"] >= 6)
    lower, upper = (UNITS * bounds[side].to_numpy().reshape(-1, 24) for side in ("lower", "upper"))
    rows = [int(product[1:]) for product in bounds["product"].unique(maintain_order=True)]
    held = (far.to_frame("fits")["status"] == "ok").to_numpy()[rows]
    outside = [
        ((mean < lower * (1 - 1e-6)) | (mean > upper * (1 + 1e-6)))[held]
        for mean in (near.by_period.mean[rows], far.by_period.mean[rows])
    ]
    assert (outside[0][:, :5].any(), outside[0][:, 5:].any(), outside[1].any()) == (False, True, False)


def test_launch_alone_is_near_the_plain_fit_in_single_precision_with_padding(claims, forecast):
    with jax.enable_x64(False):
        _, found = jax.jit(lambda own: forecast_of(build_launch, own, padding=5))(claims[0])
    plain = forecast(age_table(claims, [36] * 30), "nhpp").by_period.mean[0]
    assert found.mean.dtype == jnp.float32
    assert abs(found.mean.sum() - plain.sum()) < found.covariance.sum() ** 0.5 < 0.5 * plain.sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: launch_bounds([1, 2, 3], [1, 2, 3, 4]), "a row at least as long"),
        (lambda: launch_bounds([1, 2, 3], [[1, 2]]), "a row at least as long"),
        (lambda: launch_bounds([1, 2, 3], [[1, 2, 3]], cutoff=2), "cutoff: 2"),
        (lambda: launch_bounds([1, 2, 3], [[1, 2, 3]], look_ahead=2.5), "look_ahead: 2.5"),
        (lambda: forecast_of(build_launch, [1, 2], prior=(np.zeros(2), np.eye(2))), "prior: mean: give shape"),
        (lambda: forecast_of(build_launch_cmle, [1, 2], bounds=([0, 0], [1, 1, 1])), "bounds: shapes"),
        (lambda: wfjax.fit(age_table(np.ones((2, 6), int), [6, 6]), "launch-cmle", look_ahead=0), "look-ahead: 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(wfjax.InputError, match=message):
        call()
