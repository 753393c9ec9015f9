import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.exceptions import NotFittedError, UnsetMetadataPassedError
from sklearn.metrics.pairwise import laplacian_kernel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from wfjax import InputError, WeightedSVR

RANDOM = np.random.default_rng(0)
X, NEW, WEIGHTS = RANDOM.normal(size=(45, 3)), RANDOM.normal(size=(1030, 3)), RANDOM.uniform(0.1, 2, 45)
Y = np.sin(X.sum(axis=1)) + 0.2 * RANDOM.normal(size=45)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"kernel": "linear"},
        {"kernel": "poly", "degree": 2, "coef0": 1.0, "gamma": "auto"},
        {"kernel": laplacian_kernel},
    ],
)
def test_it_agrees_with_scikit_learn(settings):
    ours, theirs = (model(C=3, tol=1e-8, **settings).fit(X, Y, WEIGHTS) for model in (WeightedSVR, SVR))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(ours)).predict(NEW), theirs.predict(NEW), atol=1e-4)
    for name in (
        "support_",
        "n_support_",
        "shape_fit_",
        "dual_coef_",
        "intercept_",
        *["coef_"] * hasattr(theirs, "coef_"),
    ):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-3)
    assert ours.score(X, Y, WEIGHTS) == pytest.approx(theirs.score(X, Y, WEIGHTS), abs=1e-5)


def test_recency_is_the_slope_of_cao_tay_weights():
    weights = 2 / (1 + np.exp(3 - 2 * 3 * np.arange(1, 46) / 45))
    expected = SVR(tol=1e-8).fit(X, Y, weights).predict(X)
    np.testing.assert_allclose(WeightedSVR(recency=3).fit(X, Y).predict(X), expected, atol=1e-5)


def test_it_works_in_pipelines_and_searches():
    def search(model):
        step = type(model).__name__.lower()
        grid = GridSearchCV(make_pipeline(StandardScaler(), model), {f"{step}__C": [0.1, 1, 10]}, cv=3)
        return grid.fit(X, Y, **{f"{step}__sample_weight": WEIGHTS}).cv_results_["mean_test_score"]

    np.testing.assert_allclose(search(WeightedSVR()), search(SVR(tol=1e-8)), atol=1e-5)


@pytest.mark.parametrize(("fit", "score"), [(True, True), (False, True), ("costs", True)])
def test_weights_are_routed_as_to_scikit_learns_svr(fit, score):
    def search(model):
        model.set_fit_request(sample_weight=fit).set_score_request(sample_weight=score).set_fit_request()
        steps = make_pipeline(StandardScaler().set_fit_request(sample_weight=False), model)
        grid = GridSearchCV(steps, {f"{type(model).__name__.lower()}__C": [0.1, 10]}, cv=3, error_score="raise")
        weights = {"sample_weight": WEIGHTS} | ({"costs": 1 / WEIGHTS} if fit == "costs" else {})
        return pickle.loads(pickle.dumps(grid)).fit(X, Y, **weights).cv_results_["mean_test_score"]

    with config_context(enable_metadata_routing=True):
        np.testing.assert_allclose(search(WeightedSVR()), search(SVR(tol=1e-8)), atol=1e-5)


def test_weights_that_nobody_asked_for_are_not_dropped_in_silence():
    with config_context(enable_metadata_routing=True), pytest.raises(UnsetMetadataPassedError):
        make_pipeline(WeightedSVR()).fit(X, Y, sample_weight=WEIGHTS)
    with pytest.raises(RuntimeError, match="enable_metadata_routing"):
        WeightedSVR().set_fit_request(sample_weight=True)


def test_a_precomputed_kernel_is_split_both_ways_in_cross_validation():
    scores = [cross_val_score(m(kernel="precomputed", tol=1e-8), laplacian_kernel(X), Y) for m in (WeightedSVR, SVR)]
    np.testing.assert_allclose(*scores, atol=1e-5)


def test_it_needs_no_scikit_learn(monkeypatch):
    with pytest.raises(NotFittedError):
        WeightedSVR().predict(X)
    for name in [name for name in sys.modules if name.partition(".")[0] == "sklearn"]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match="not fitted"):
        WeightedSVR().predict(X)
    model = WeightedSVR().set_params(C=5.0).fit(X, Y)
    assert (repr(model), model.score(X, Y) > 0.8) == ("WeightedSVR(C=5.0)", True)


def test_columns_in_another_order_are_refused():
    frame = pd.DataFrame(X, columns=list("abc"))
    with pytest.raises(InputError, match="not those of the fit"):
        WeightedSVR().fit(frame, Y).predict(frame[list("cba")])


def test_a_step_limit_warns():
    with pytest.warns(UserWarning, match="stopped after 3 steps"):
        assert WeightedSVR(solver="smo", max_iter=3).fit(X, Y).dual_gap_ > 0.1


@pytest.mark.parametrize(
    ("settings", "arrays", "message"),
    [
        ({"C": -1}, (X, Y), "C: -1 is not a positive number"),
        ({"kernel": "cubic"}, (X, Y), "kernel: 'cubic'"),
        ({"kernel": lambda x, z: x}, (X, Y), "gave shape"),
        ({"kernel": lambda x, z: x @ z.T * np.nan}, (X, Y), "not finite"),
        ({}, (X, np.where(np.arange(45) == 7, np.nan, Y)), "y: row 7 holds NaN"),
        ({"solver": ["smo"]}, (X, Y), "solver: .* is not one of auto"),
        ({}, (X, Y * 1e200), "variance of y is not finite"),
        ({}, (X, Y[1:]), "each of 45 rows"),
        ({}, (X[:, 0], Y), "Reshape your data"),
        ({}, (X, Y, -WEIGHTS), "is negative"),
        ({}, (np.zeros((10_001, 1)), np.zeros(10_001)), "limited to 10,000 points"),
    ],
)
def test_bad_input_is_named(settings, arrays, message):
    with pytest.raises(InputError, match=message):
        WeightedSVR(**settings).fit(*arrays)
