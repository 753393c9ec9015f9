"""Every claims model under a user's own `jit` and `vmap`, through public names only."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy import stats

import wfjax
from benchmarks import cases
from tests.pure.differences import UNOPTIMISED
from wfjax import pure
from wfjax.datasets.published import luxury_car_ages
from wfjax.registry import MODELS

pytestmark = pytest.mark.usefixtures("x64")

HORIZON = 12
# Enough of the portfolio that other tests fit, so that `wfjax.fit` finds its programs compiled.
ROWS = slice(5)
POOLED = ["auto", "dynamic", "launch"]
# Its bounds come from other products. tests/analysis/fitters/launch compares it with `wfjax.fit`.
BOUNDED = "launch-cmle"
UNPOOLED = [name for name in MODELS if name not in (*POOLED, BOUNDED)]
# These need more claims or periods than most of those products have.
PUBLISHED = ["wsvr-published", "mlp-published"]
SWEPT = {"theta": [0.6, 0.05], "C": [0.3, 20.0]}
# With these fixed, an SVR has one candidate, and is quick.
FIXED = {"gamma": 0.2, "epsilon": 0.05, "weight_slope": 2.0}


@cache
def arrays():
    return jax.tree.map(lambda leaf: leaf[ROWS], cases.portfolio().to_arrays(HORIZON))


def forecast(model, history, future):
    fitted = model.fit(history)
    return fitted, model.predict(fitted, history, future)


def over_products(model, history, future):
    return jax.jit(jax.vmap(forecast, (None, 0, 0)), compiler_options=UNOPTIMISED)(model, history, future)


def over_grid_and_products(models, history, future):
    both = jax.vmap(jax.vmap(forecast, (None, 0, 0)), (0, None, None))
    return jax.jit(both, compiler_options=UNOPTIMISED)(models, history, future)


def assert_as_fitted(fitted, prediction, fit):
    """Compare the products that did not fall back: their means and their row of fits.csv."""
    count, horizon = prediction.mean.shape
    table = fit.to_frame()[:count]
    kept = table["status"].is_in(["ok", "at bound"]).to_numpy()
    assert kept.mean() > 0.5
    means = fit.forecast(horizon).to_frame()["mean"].to_numpy().reshape(-1, horizon)[:count]
    np.testing.assert_allclose(prediction.mean[kept], means[kept], rtol=1e-5)
    assert fitted.converged[kept].all()
    compared = [name for name in fitted.estimates if name in table.columns and table[name].dtype.is_numeric()]
    assert compared
    for name in compared:
        column = table[name].cast(float).to_numpy()
        np.testing.assert_allclose(fitted.estimates[name][kept], column[kept], rtol=1e-4, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", UNPOOLED)
def test_an_unpooled_model_equals_fit_over_products_and_its_grid(name):
    entry = MODELS[name]
    settings = {"curve": "weibull"} if "curve" in entry.options else {}
    # Only the models that draw random numbers take a seed.
    if entry.builder.startswith("regression"):
        settings["seed"] = 1
    portfolio, data = cases.portfolio(), arrays()
    if name in PUBLISHED:
        portfolio = wfjax.datasets.simulate(2, 16, units=(2000, 5000), first_year=(0.1, 0.2)).portfolio()
        data = portfolio.to_arrays(HORIZON)
    swept = [setting for setting in SWEPT if setting in entry.grid]
    if not swept:
        found = over_products(pure.model(name, **settings), *data)
        return assert_as_fitted(*found, wfjax.fit(portfolio, name, **{"seed": 1} | settings))

    (setting,) = swept
    fixed = {key: value for key, value in FIXED.items() if key in entry.grid}
    grid = {key: [value] * 2 for key, value in fixed.items()} | {setting: SWEPT[setting]}
    found = over_grid_and_products(pure.model(name, **settings, **grid), *data)
    assert not np.allclose(*found[1].mean)
    for place, value in enumerate(SWEPT[setting]):
        fit = wfjax.fit(portfolio, name, grid=fixed | {setting: value}, **settings)
        assert_as_fitted(*jax.tree.map(lambda leaf, place=place: leaf[place], found), fit)


def test_by_default_each_product_chooses_its_curve_as_in_fit():
    # The cars' defects at delivery call for the mixture. One subsystem is given a made-up, smooth curve.
    smooth = ((pl.col("age") + 1) ** 1.5 - pl.col("age") ** 1.5) * 20 + 0 * pl.col("claims")
    claims = pl.when(product="subsystem 2").then(smooth.round()).otherwise("claims")
    portfolio = wfjax.read(luxury_car_ages(20)[0].with_columns(claims=claims))
    fit = wfjax.fit(portfolio, "nhpp")
    fitted, prediction = over_products(pure.model("nhpp"), *portfolio.to_arrays(6))
    assert_as_fitted(fitted, prediction, fit)
    chosen = [list(pure.CURVES)[int(place)] for place in fitted.estimates["curve"]]
    assert chosen == fit.to_frame()["curve"].to_list()
    assert "weibull-uniform" in chosen
    assert set(chosen) != {"weibull-uniform"}


def test_a_vector_that_is_not_mapped_is_the_grid_of_fit():
    thetas = [0.9, 0.2, 0.01]
    found = over_products(pure.model("wnhpp", curve="weibull", theta=thetas), *arrays())
    assert_as_fitted(*found, wfjax.fit(cases.portfolio(), "wnhpp", curve="weibull", grid={"theta": thetas}))
    assert len(set(found[0].estimates["theta"].tolist())) > 1


def test_bounds_are_a_setting_to_map_over():
    history, future = arrays()
    ages = future.shape[2]
    ceilings = np.array([np.inf, 1e-5])[:, None] * np.ones(ages)
    ceilings[:, :30] = np.inf
    models = pure.model(BOUNDED, bounds=(np.zeros((2, ages)), ceilings))
    fitted, prediction = over_grid_and_products(models, history, future)
    free = jax.tree.map(
        lambda leaf: leaf[0], (fitted._replace(estimates={"scale": fitted.estimates["scale"]}), prediction)
    )
    assert_as_fitted(*free, wfjax.fit(cases.portfolio(), "nhpp", curve="weibull"))
    held = np.flatnonzero(fitted.estimates["held"][1] & fitted.converged[1])
    assert len(held) > 2
    for row in held:
        scale, shape = (fitted.estimates[name][1, row] for name in ("scale", "shape"))
        rates = np.diff((np.array([29.5, 30.5, ages - 1.5, ages - 0.5]) / scale) ** shape)[::2]
        assert rates.max() == pytest.approx(1e-5, rel=1e-4)


@pytest.mark.parametrize("name", POOLED)
def test_a_pooled_model_follows_the_claims_under_a_weak_prior_and_yields_to_a_firm_one(name):
    world = wfjax.datasets.simulate(8, 30, warranty=24, seed=5)
    history, future = world.portfolio().to_arrays(HORIZON)
    # A fit of no data is the weak prior.
    empty = jax.tree.map(lambda leaf: 0 * leaf[0], history)
    weak = jax.jit(pure.model(name).fit, compiler_options=UNOPTIMISED)(empty).posterior
    priors = pure.Normal(jnp.stack([weak.mean] * 2), jnp.stack([weak.covariance, 1e-12 * weak.covariance]))
    fitted, prediction = over_grid_and_products(pure.model(name, prior=priors), history, future)
    totals = prediction.mean[0].sum(axis=1)
    np.testing.assert_allclose(totals, world.expected.sum(axis=1), rtol=0.3)
    assert (np.abs(totals - world.outcome.sum(axis=1)) < 3 * np.sqrt(prediction.covariance[0].sum(axis=(1, 2)))).all()
    moves = np.abs(fitted.posterior.mean - weak.mean).max(axis=2)
    assert moves[0].min() > 0.05
    # `launch` leaves even a firm prior where the claims show that the product is unlike it.
    alike = fitted.estimates.get("unlike", np.zeros(moves.shape))[1] < 0.02
    assert moves[1, alike].max() < 1e-3


def test_weeks_rates_and_age_tables_carry_their_meaning_into_the_arrays():
    rates = wfjax.read(wfjax.datasets.load("electronics_claim_rate").select("age", rate="claims_per_10000"))
    history, future = rates.to_arrays(6)
    assert (history.rates_only, history.seasonal) == (True, False)
    assert_as_fitted(*over_products(pure.model("run-rate"), history, future), wfjax.fit(rates, "run-rate"))
    with pytest.raises(wfjax.InputError, match="the nhpp model needs counts"):
        jax.vmap(pure.model("nhpp").fit)(history)

    world = wfjax.datasets.simulate(2, 24)
    assert wfjax.read(world.claims, world.sales, period="quarter").to_arrays()[0].periods_per_year == 4


def test_the_papers_vectors_of_integers_give_the_poisson_regression():
    units = np.array([500, 1000, 1500, 2000, 2000, 2000])
    claims = np.array([3, 4, 11, 9, 14, 12])
    history = pure.History(units, claims)
    rate = claims.sum() / units.sum()
    for model in (pure.model("nhpp", curve="constant"), pure.PoissonProcess("constant")):
        prediction = model.predict(model.fit(history), history, [2000, 1000])
        np.testing.assert_allclose(prediction.mean, [2000 * rate, 1000 * rate], rtol=1e-5)
    expected = stats.poisson.logpmf(claims, units * rate).sum()
    assert pure.nhpp_log_likelihood(np.full(6, rate), history) == pytest.approx(expected)
    assert pure.dynamic_log_likelihood([rate] * 6, 10**9, 0, history) == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(3, 3), (20, 5), (5, 20)])
def test_a_history_need_not_be_square_or_long(shape):
    exposure = 100 * np.tri(*shape, k=max(shape[1] - shape[0], 0), dtype=int)
    history = pure.History(exposure, exposure // 50)
    future = np.pad(np.full((2, shape[1]), 100), ((0, 0), (0, 2)))
    model = pure.model("chain-ladder")
    np.testing.assert_allclose(model.predict(model.fit(history), history, future).mean, 2 * shape[1])


@pytest.mark.parametrize("name", MODELS)
def test_a_model_traces_in_either_precision_in_one_process(name):
    """JAX 0.10 remembers the precision in which it first met a NumPy array, such as a module's constant."""
    history, future = jax.tree.map(lambda leaf: leaf[0, :16, :16], arrays()[0]), np.ones((2, 18))
    model = pure.model(name, **{"curve": "weibull"} if MODELS[name].builder.startswith("poisson") else {})
    kept = []
    for double in (True, False):
        with jax.enable_x64(double):
            kept.append(jax.jit(forecast).lower(model, *jax.tree.map(np.copy, (history, future))))
        assert kept[-1].out_info[1].covariance.dtype == (np.float64 if double else np.float32)
    assert "f64" not in kept[-1].as_text()
