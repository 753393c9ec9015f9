"""A wrong shape or setting is an error that names it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import wfjax
from wfjax import InputError, pure

HISTORY = pure.History(100 * np.tri(4), 2 * np.tri(4))
RATES = np.full(4, 0.02)


def trace(model, history=HISTORY, future=(4 + 2) * ((1,),)):
    return jax.eval_shape(lambda: model.predict(model.fit(history), history, future))


@pytest.mark.parametrize("model", [pure.model("run-rate"), pure.PoissonProcess("constant")], ids=["model", "process"])
@pytest.mark.parametrize("shape", [(2, 4), (2, 5), (6, 2), (0, 4), (1, 2, 6), (), (2,)])
def test_a_future_that_does_not_continue_the_history_is_refused(model, shape):
    with pytest.raises(InputError, match=r"future: shape .* is not \(horizon, 4 \+ horizon\)"):
        trace(model, future=np.ones(shape))


def test_the_process_still_takes_a_future_with_ages_to_spare():
    assert trace(pure.PoissonProcess("constant"), future=np.ones((2, 9))).mean.shape == (2,)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (pure.History(np.ones((4, 4)), np.ones((4, 3))), r"exposure has shape \(4, 4\), but claims \(4, 3\)"),
        (pure.History(np.ones((4, 4)), np.ones(4)), r"but claims \(4,\)"),
        (pure.History(np.ones((2, 4, 4)), np.ones((2, 4, 4))), "use jax.vmap for several products"),
        (pure.History(np.ones((4, 4)), None), "only a NumPyro model can simulate"),
        (pure.History(np.ones(4), np.ones(4), timing="middle"), "timing: 'middle' is not one of"),
    ],
)
def test_a_history_of_the_wrong_shape_is_refused_everywhere(history, message):
    calls = [
        pure.model("run-rate").fit,
        pure.PoissonProcess("constant").fit,
        lambda history: pure.nhpp_log_likelihood(RATES, history),
        lambda history: pure.mnhpp_log_likelihood(RATES, 2.0, history),
        lambda history: pure.dynamic_log_likelihood(RATES, 2.0, 0.1, history),
    ]
    for call in calls:
        with pytest.raises(InputError, match=message):
            call(history)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pure.model("weibull"), "model: 'weibull' is not one of"),
        (lambda: pure.model("nhpp", theta=0.5), r"theta: the nhpp model does not take it \(it takes curve, solver\)"),
        (lambda: pure.model("arima", lags=2), "it has no settings"),
        (lambda: pure.model("svr", weight_slope=1), "weight_slope: the svr model does not take it"),
        (lambda: pure.model("wnhpp", theta=[0.5, 1.5]), "theta: 1.5 is not a number above 0 and at most 1"),
        (lambda: pure.model("wnhpp", curve="gamma"), "curve: 'gamma' is not one of"),
        (lambda: pure.model("tsvr", C=0), "C: 0 is not a number above 0"),
        (lambda: pure.model("tsvr", lags=2.5), "lags: 2.5 is not a whole number"),
        (lambda: jax.vmap(lambda lags: pure.model("tsvr", lags=lags))(jnp.arange(1, 3)), "lags: .* cannot be traced"),
        (lambda: pure.model("wnhpp", theta=np.full((2, 2), 0.5)).fit(HISTORY), "use jax.vmap over the model"),
        (lambda: pure.model("nhpp", curve="weibull", solver="adam").fit(HISTORY), "solver: 'adam' is not one of"),
        (lambda: pure.model("dynamic", prior=(np.zeros(2), np.eye(2))).fit(HISTORY), r"prior: mean: .* \(6,\)"),
        (lambda: pure.model("dynamic", prior="2% in a year").fit(HISTORY), "prior: give a wfjax.pure.Normal"),
        (lambda: pure.model("run-rate").predict(None, HISTORY, np.ones((2, 6))), "fitted: give what `fit` returned"),
        (lambda: pure.PoissonProcess("weibull", theta=jnp.ones(2)).fit(HISTORY), "theta: give one number"),
        (lambda: pure.nhpp_log_likelihood(np.ones(3), HISTORY), r"rates: give shape \(4,\)"),
        (lambda: pure.nhpp_log_likelihood(RATES, HISTORY, np.ones(3)), r"weights: give shape \(4,\)"),
        (lambda: pure.mnhpp_log_likelihood(RATES, np.ones(4), HISTORY), "mixing: give one number"),
        (lambda: pure.recency_weights(np.arange(4), np.full(4, 0.5)), "theta: give one number"),
        (lambda: pure.minimize(jnp.sum, np.ones((2, 2)), (0, 1)), r"start: shape \(2, 2\)"),
        (lambda: pure.minimize(jnp.sum, np.ones(2), (np.zeros(3), 1)), "bounds: give"),
        (lambda: pure.minimize(jnp.sum, np.ones(2), (5, -5)), "a lower bound is above its upper"),
        (lambda: pure.genetic_search(jnp.sum, jax.random.key(0), [0], [1]), "not one loss a member"),
        (lambda: pure.genetic_search(jnp.sum, jax.random.key(0), [0, 0], [1]), "lower and upper"),
        (lambda: wfjax.datasets.simulate(2, 6).portfolio().to_arrays(0), "horizon: 0 is not a whole number"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_models_leaves_are_the_numbers_that_the_user_gave():
    model = pure.model("tsvr", C=3, lags=2, kernel="linear", seed=4)
    assert jax.tree.leaves(model) == [3.0]
    assert jax.tree.structure(pure.model("mlp")) != jax.tree.structure(pure.model("rbfn"))


def test_a_model_does_not_predict_from_another_curves_fit():
    def mixed_up():
        fitted = pure.model("nhpp", curve="weibull").fit(HISTORY)
        return pure.model("nhpp", curve="lognormal").predict(fitted, HISTORY, np.ones((2, 6)))

    with pytest.raises(InputError, match="fitted: it is the fit of another model"):
        jax.eval_shape(mixed_up)


def test_single_precision_arrays_take_the_precision_that_is_set():
    with jax.enable_x64():
        history = jax.tree.map(np.float32, HISTORY)
        assert trace(pure.model("wnhpp", curve="weibull"), history, np.ones((2, 6))).mean.dtype == np.float64


def test_a_peak_is_no_minimum():
    def double_well(start):
        return pure.minimize(lambda point: (point[0] ** 2 - 1) ** 2, start[None], (-5, 5)).converged

    assert jax.vmap(double_well)(jnp.array([0.0, 0.5])).tolist() == [False, True]


def test_single_precision_reaches_the_estimates_of_double():
    history = wfjax.datasets.simulate(6, 20, warranty=18, seed=1).portfolio().to_arrays()[0]
    fit = jax.vmap(pure.model("wnhpp", curve="weibull", theta=0.3).fit)
    with jax.enable_x64():
        exact = np.asarray(fit(history).estimates["scale"])
    np.testing.assert_allclose(fit(history).estimates["scale"], exact, rtol=1e-3)
