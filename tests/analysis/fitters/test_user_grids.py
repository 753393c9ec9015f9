"""The user's own settings and grids for the SVR models."""

from itertools import product

import jax
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.svm import SVR

import wfjax
from tests.pure.differences import UNOPTIMISED, refused_inputs
from wfjax import pure
from wfjax.models.regression.learner import Points
from wfjax.models.regression.machines import SupportVectors
from wfjax.settings import SETTINGS

RATES = wfjax.datasets.load("electronics_claim_rate").select("age", rate="claims_per_10000").head(28)
# The fits here keep these lengths, to share a program.
GRID = {"lags": [1, 3], "kernel": ["rbf", "linear"], "C": [0.3, 3], "epsilon": 0.1, "gamma": 0.5, "weight_slope": 2}


def plain_tsvr(rates, lags, kernel, cost):
    inputs = np.array([[rates[max(age - lag, 0)] for lag in range(1, lags + 1)] for age in range(1, len(rates))])
    mean, deviation, targets = inputs.mean(axis=0), inputs.std(axis=0), np.array(rates[1:])
    x, y = (inputs - mean) / deviation, targets / targets.std()
    weights = 2 / (1 + np.exp(2 - 4 * np.arange(1, len(y) + 1) / len(y)))
    machine = SVR(kernel=kernel, C=cost, epsilon=0.1, gamma=0.5 / lags, tol=1e-9).fit(x, y, weights)
    shift = np.average(y - machine.predict(x), weights=weights)
    path = list(rates)
    for _ in range(6):
        path.append((machine.predict([(path[: -lags - 1 : -1] - mean) / deviation])[0] + shift) * targets.std())
    return np.array(path[-6:])


@pytest.fixture(scope="module")
def fit():
    return wfjax.fit(wfjax.read(RATES), "tsvr", grid=GRID)


def test_the_table_and_the_forecast_are_those_of_a_plain_search(fit):
    rates, table = RATES["rate"].to_list(), fit.to_frame("validation")
    candidates = list(product(GRID["lags"], GRID["kernel"], GRID["C"]))
    errors = [np.sum((plain_tsvr(rates[:-6], *candidate) - rates[-6:]) ** 2) for candidate in candidates]
    best = candidates[np.argmin(errors)]
    assert set(table.columns) == {"product", *GRID, "validation_error", "chosen"}
    assert table.select("lags", "kernel", "C").rows() == candidates
    assert table["gamma"].to_list() == [0.5, 0.5, None, None] * 2
    np.testing.assert_allclose(table["validation_error"], errors, rtol=1e-4)
    # The default grid's margin would have kept the first candidate.
    assert min(errors) < errors[0] < 1.5 * min(errors)
    assert table.filter("chosen").select("lags", "kernel", "C").rows() == [best]
    assert fit.to_frame().select("lags", "kernel", "cost").rows() == [best]
    np.testing.assert_allclose(fit.forecast(6).by_period.mean[0], plain_tsvr(rates, *best), rtol=1e-4)


def test_the_command_writes_the_table_without_the_products_that_fell_back(command, fit, tmp_path):
    products = [RATES.head(3).with_columns(product=pl.lit("young")), RATES.with_columns(product=pl.lit("all"))]
    pl.concat(products).write_csv(tmp_path / "rates.csv")
    options = [f"--grid={name}={','.join(map(str, np.ravel(values)))}" for name, values in GRID.items()]
    assert command("forecast", tmp_path / "rates.csv", "--model", "tsvr", *options, "--out", tmp_path).exit_code == 0
    assert_frame_equal(pl.read_csv(tmp_path / "validation.csv"), fit.to_frame("validation"), rel_tol=1e-3)


def test_settings_that_are_not_named_keep_their_default_candidates():
    model = pure.model("tsvr", C=7.0)
    errors = jax.eval_shape(model.fit, pure.History(np.ones(20), np.ones(20))).state.validation_errors
    assert errors.shape == (2 * 3,)  # of gamma, and of the slope


def test_an_indefinite_kernel_has_no_gradient():
    def fit(cost):
        return pure.model("tsvr", C=cost, kernel=["rbf", "sigmoid"]).fit(pure.History(np.ones(16), np.ones(16)))

    assert refused_inputs(fit, {"cost": 1.0}) == {"cost"}


@pytest.mark.usefixtures("x64")
def test_no_kernel_sees_a_lag_that_its_row_leaves_out():
    random = np.random.default_rng(0)
    features, targets, new = random.normal(size=(12, 2)), random.normal(size=12), random.normal(size=(3, 2))
    fixed = {
        name: np.array([value]) for name, value in {"C": 1, "epsilon": 0.1, "gamma": 0.2, "weight_slope": 0}.items()
    }
    # An indefinite kernel has no one solution to compare.
    kernels = tuple(name for name in pure.KERNELS if name != "sigmoid")
    learner = SupportVectors.grid(fixed | {"lags": (1, 2), "kernel": kernels})

    def predictions(points):
        return learner.train(points).each(lambda candidate: learner.predict(candidate, new))

    found = jax.jit(predictions, compiler_options=UNOPTIMISED)(Points(features, targets, np.ones(12), np.ones(12)))
    for name, predicted in zip(kernels, found[: len(kernels), 0], strict=True):
        gamma = {} if name in ("linear", "fourier", "spline") else {"gamma": 0.2}
        matrix = np.array(pure.KERNELS[name](np.vstack([features, new])[:, :1], features[:, :1], **gamma))
        matrix /= 7 if name == "fourier" else 1
        values = SVR(kernel="precomputed", tol=1e-9).fit(matrix[:12], targets).predict(matrix)
        np.testing.assert_allclose(predicted, values[12:] + np.mean(targets - values[:12]), atol=1e-5, err_msg=name)


def test_the_setting_lists_every_kernel():
    assert SETTINGS["kernel"].names == tuple(pure.KERNELS)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("svr", {"grid": {"weight_slope": 1}}, "'weight_slope' is not one of"),
        ("wsvr", {"grid": {"lags": 2}}, "'lags' is not one of"),
        ("svr", {"grid": {"lags": 2}}, "lags: the counts form has none"),
        ("tsvr", {"grid": {"kernel": "linear", "gamma": 1}}, "gamma: only these kernels take it"),
        ("tsvr", {"grid": {"C": 1}, "tuning": "genetic"}, "C: the genetic search would ignore it"),
        ("tsvr", {"grid": {"C": [1, 0]}}, "C: 0 is not a number above 0"),
        ("tsvr", {"grid": {"lags": 1.5}}, "lags: 1.5 is not a whole number"),
        ("tsvr", {"grid": {"C": range(1, 400)}}, "it has 2,394 combinations"),
        ("mlp", {"grid": {"lags": 2}}, "the mlp model does not take it"),
        ("mlp", {"tuning": "random"}, "tuning: 'random' is not one of"),
        ("mlp-published", {"look_ahead": 0}, "look-ahead: 0 is not a whole number"),
    ],
)
def test_a_setting_that_is_wrong_or_would_be_ignored_is_named(model, options, message):
    with pytest.raises(wfjax.InputError, match=message):
        wfjax.fit(wfjax.datasets.simulate(1, 12).portfolio(), model, **options)
