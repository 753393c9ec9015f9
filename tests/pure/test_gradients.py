"""Every floating-point output of every public pure function matches finite differences, or raises under `grad`."""

import inspect
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import wfjax
from tests.pure.differences import UNOPTIMISED, refused_inputs, wrong_gradients
from wfjax import pure
from wfjax.registry import MODELS

pytestmark = pytest.mark.usefixtures("x64")

PERIODS = 16
RANDOM = np.random.default_rng(1)
POINTS = RANDOM.uniform(0.2, 2, (8, 2))
TARGETS = np.sin(POINTS.sum(axis=1))
RATES = 0.003 * np.linspace(1, 2, PERIODS)
PARAMETERS = {"scale": 40.0, "shape": 1.4, "rate": 0.01, "intercept": 0.01, "slope": 0.001}


class Case(NamedTuple):
    function: object
    inputs: dict
    refused: tuple = ()


@cache
def product(repairable=True):
    """One simulated product. Many of its cells have no claim, and so has its oldest age."""
    world = wfjax.datasets.simulate(1, PERIODS, warranty=24, drift=0.1, repairable=repairable, seed=3)
    history, future = jax.tree.map(lambda leaf: leaf[0].copy(), world.portfolio().to_arrays(3))
    history.claims[:, -1] = 0
    return history, future


def of_history(function, repairable=True, refused=(), **inputs):
    history = product(repairable)[0]

    def with_history(exposure, claims, **rest):
        return function(history=replace(history, exposure=exposure, claims=claims), **rest)

    return Case(with_history, {"exposure": history.exposure, "claims": history.claims} | inputs, refused)


def forecast(model, history, future):
    fitted = model.fit(history)
    return fitted, model.predict(fitted, history, future)


def by_name(name, refused=(), fixed=None, **settings):
    """As a user would, differentiate through a `vmap` over products that share the settings."""

    def run(history, future, **settings):
        model = pure.model(name, **settings, **fixed or {})
        products = jax.tree.map(lambda leaf: leaf[None], (history, future))
        fitted, prediction = jax.vmap(partial(forecast, model))(*products)
        return fitted.estimates, fitted.posterior, prediction

    return of_history(run, refused=refused, future=product()[1], **settings)


def process(history, future, theta, rule=None):
    return forecast(pure.PoissonProcess("loglogistic", theta=theta, theta_rule=rule), history, future)


def bowl(point, centre):
    return (jnp.exp(point) - centre * point).sum() + 0.1 * point.prod() ** 2


def minimum(centre, tilt, upper, start, solver):
    """The second coordinate ends on its bound. `tilt` is closed over."""
    bounds = (-5 * jnp.ones(2), upper)
    return pure.minimize(
        lambda point, centre: bowl(point, centre) + tilt * point[0], start, bounds, centre, solver=solver
    )


def constrained(centre, radius, upper):
    def outside(point, _):
        return jnp.stack([point @ point - radius**2, -10 - point[0]])

    return pure.minimize_constrained(bowl, outside, jnp.zeros(3), (-5, upper), centre)


def newton(centre, upper):
    return pure.BoxNewton(bowl).run(jnp.zeros(2), (-5 * jnp.ones(2), upper), centre)


def genetic(target, upper):
    def losses(members):
        return ((members - target) ** 2).sum(axis=1)

    return pure.genetic_search(losses, jax.random.key(0), jnp.zeros(2), upper, population=8, generations=3)


def svr(solve, points, targets, bounds, epsilon):
    return solve(pure.KERNELS["rbf"](points, points), targets, bounds, epsilon, tol=1e-11)


def unreported(function, scale, unreported, no_fault):
    return function(partial(pure.CURVES["weibull"], scale=scale, shape=1.5), 4, unreported, no_fault, steps=4)


def curve_case(curve):
    values = PARAMETERS | dict.fromkeys(set(curve.parameters) - set(PARAMETERS), 0.3)
    return Case(curve, {"age": np.array([0, 0.2, 7, 30])} | {name: values[name] for name in curve.parameters})


def kernel_case(kernel):
    settings = {name: 0.7 for name in ("gamma", "coef0") if name in inspect.signature(kernel).parameters}
    return Case(kernel, {"x": POINTS[:3], "z": POINTS[3:]} | settings)


def model_cases():
    data = ("exposure", "claims")
    prior = pure.Normal(np.array([-6, 1, 4, -3, 0.1, 0.1]), np.diag([4, 1, 1, 1, 0.01, 0.01]))
    ceilings = np.where(np.arange(PERIODS + 3) < PERIODS, np.inf, 2e-4)
    svr_settings = {"C": 3.0, "epsilon": 0.1, "gamma": 0.3, "weight_slope": 2.0}
    return {
        "wnhpp": partial(by_name, "wnhpp", fixed={"curve": "inverse-weibull"}, theta=0.3),
        "wmnhpp": partial(by_name, "wmnhpp", fixed={"curve": "weibull"}, theta=0.3),
        "dynamic": partial(by_name, "dynamic", prior=prior),
        "launch-cmle": partial(by_name, "launch-cmle", bounds=(np.zeros(len(ceilings)), ceilings)),
        "tsvr": partial(by_name, "tsvr", data, **svr_settings),
        "wsvr": partial(by_name, "wsvr", data, **svr_settings),
        "wsvr-published": partial(by_name, "wsvr-published", data, {"lags": 2}, **svr_settings),
        "mlp-published": partial(by_name, "mlp-published", data, {"lags": 1}),
        **{name: partial(by_name, name) for name in ("run-rate", "loglog", "chain-ladder")},
        **{name: partial(by_name, name, data) for name in ("auto", "launch", "arima", "mlp", "rbfn")},
    }


def cases():
    box = {"centre": np.array([2.0, 9.0]), "upper": np.array([5.0, 1.0])}
    problem = {"points": POINTS, "targets": TARGETS}
    claims = {"scale": 9.0, "unreported": 0.2, "no_fault": 0.01}
    weights = np.linspace(0.5, 1.5, PERIODS)
    random = np.random.default_rng(2)
    references = np.linspace(9, 1, 8) * random.uniform(0.9, 1.1, (5, 8))
    sales = 100 + 20 * np.sin(np.arange(20) * np.pi / 2) + random.normal(0, 5, 20)
    cover = {"units": 1000, "usage": 15_000, "usage_cv": 0.5, "mileage_limit": 36_000, "warranty": 35.5}
    return {
        **{f"model {name}": make for name, make in model_cases().items()},
        **{f"CURVES {name}": partial(curve_case, curve) for name, curve in pure.CURVES.items()},
        **{f"KERNELS {name}": partial(kernel_case, kernel) for name, kernel in pure.KERNELS.items()},
        "PoissonProcess with a rule": lambda: of_history(
            partial(process, rule="forecast"), False, future=product(False)[1], theta=np.array([0.8, 0.1])
        ),
        "nhpp_log_likelihood": partial(of_history, pure.nhpp_log_likelihood, rates=RATES, weights=weights),
        "mnhpp_log_likelihood": partial(
            of_history, pure.mnhpp_log_likelihood, False, rates=RATES, mixing=3.0, weights=weights
        ),
        "dynamic_log_likelihood": partial(
            of_history, pure.dynamic_log_likelihood, rates=RATES, mixing=3.0, drift=0.1, season=weights
        ),
        "recency_weights": lambda: Case(pure.recency_weights, {"period_numbers": np.arange(5), "theta": 0.3}),
        "recency_weights up to 1": lambda: Case(lambda rest: pure.recency_weights(np.arange(5), rest), {"rest": 1.0}),
        "cao_tay_weights": lambda: Case(pure.cao_tay_weights, {"position": np.arange(1, 5), "count": 4, "slope": 3}),
        "minimize": lambda: Case(partial(minimum, solver="newton"), box | {"tilt": 0.5, "start": np.ones(2)}),
        "minimize by L-BFGS-B": lambda: Case(partial(minimum, solver="lbfgsb", start=np.ones(2)), box | {"tilt": 0.5}),
        "minimize_constrained": lambda: Case(
            constrained, {"centre": np.array([3, 9, 5]), "radius": 1.2, "upper": np.array([5, 0.5, 5])}
        ),
        "BoxNewton": lambda: Case(lambda **box: newton(**box).params, box),
        "BoxNewton state": lambda: Case(lambda **box: newton(**box).state, box, tuple(box)),
        "genetic_search": lambda: Case(genetic, {"target": np.array([1, 2]), "upper": np.array([3, 4])}),
        "solve_svr": lambda: Case(partial(svr, pure.solve_svr), problem | {"bounds": np.full(8, 0.4), "epsilon": 0.1}),
        "solve_svr_grid": lambda: Case(
            partial(svr, pure.solve_svr_grid),
            problem | {"bounds": np.outer([0.4, 5], np.ones(8)), "epsilon": np.array([0.1, 0.2])},
        ),
        "launch_bounds": lambda: Case(
            partial(pure.launch_bounds, look_ahead=2),
            {"rates": references[0, :4] * 1.01, "references": references, "cutoff": 0.7},
        ),
        "forecast_demand": lambda: Case(partial(pure.forecast_demand, horizon=3, lags=4), {"values": sales, "k": 20}),
        "forecast_demand with settings": lambda: Case(
            partial(pure.forecast_demand, horizon=3, lags=2), {"values": sales, "C": 30, "epsilon": 2, "gamma": 1.5}
        ),
        "population": lambda: Case(partial(pure.population, ages=40), cover),
        "population by a lognormal": lambda: Case(partial(pure.population, ages=40, usage_family="lognormal"), cover),
        "expected_claims_repaired": lambda: Case(partial(unreported, pure.expected_claims_repaired), claims),
        "expected_claims_replaced": lambda: Case(partial(unreported, pure.expected_claims_replaced), claims),
    }


@pytest.mark.parametrize("name", cases())
def test_every_output_matches_finite_differences_or_raises(name):
    function, inputs, refused = cases()[name]()
    inputs = jax.tree.map(lambda value: np.array(value, float), inputs)
    fixed = {key: inputs.pop(key) for key in refused}
    assert refused_inputs(partial(function, **inputs), fixed) == set(refused)
    # Claims also move where there are none yet, and a theta of 1 can only fall.
    sizes = {"claims": (inputs["claims"] + 1) * (inputs["exposure"] > 0)} if "claims" in inputs else {}
    sizes |= {"rest": np.array(-1.0)} if "rest" in inputs else {}
    if inputs:
        assert wrong_gradients(partial(function, **fixed), inputs, sizes) == []


def test_the_sweep_covers_every_public_function_and_every_builder_of_models():
    records = {"Curve", "History", "Normal", "SVRSolution", "SVRStatus"}
    assert {name.split()[0] for name in cases()} == set(pure.__all__) - records
    assert {MODELS[name].builder for name in model_cases()} == {entry.builder for entry in MODELS.values()}


def test_the_sweep_finds_a_stopped_gradient_in_one_output_of_two():
    def function(x):
        return {"right": x**2, "wrong": x + jax.lax.stop_gradient(x)}

    assert [line.split(":")[0] for line in wrong_gradients(function, {"x": 2.0})] == ["['wrong'] in x"]


def test_a_minimum_has_second_derivatives_in_both_modes():
    def best(centre):
        return pure.minimize(lambda point: (jnp.exp(point) - centre * point).sum(), [0], (-5, 5)).params[0]

    # The minimum is at log(centre).
    assert jax.jit(jax.hessian(best))(3.0) == pytest.approx(-1 / 9, rel=1e-4)


def test_a_search_that_has_not_converged_has_no_number_for_a_gradient():
    def best(centre):
        return pure.minimize(bowl, [4, 4], (-5, 5), centre, max_steps=2).params[0]

    assert np.isnan(jax.jit(jax.grad(best))(jnp.ones(2))).all()


def test_a_product_with_no_sales_is_flagged_and_leaves_the_others_gradient_alone():
    history = pure.History(np.array([[1000] * 4, [0] * 4]), np.array([[10, 12, 20, 25], [0] * 4]))

    def first_mean(theta):
        run = partial(forecast, pure.model("wnhpp", curve="constant", theta=theta))
        fitted, prediction = jax.vmap(run)(history, np.full((2, 1), 1000))
        return prediction.mean[0, 0], fitted.converged

    def weighted_mean(theta):
        return jnp.average(history.claims[0], weights=1 - (1 - theta) ** np.arange(1, 5))

    run = jax.jit(jax.value_and_grad(first_mean, has_aux=True), compiler_options=UNOPTIMISED)
    (_, converged), slope = run(0.3)
    assert converged.tolist() == [True, False]
    assert slope == pytest.approx(float(jax.grad(weighted_mean)(0.3)), rel=1e-4)
    # An optimiser may step out of theta's range.
    for theta in (0.0, 1.5):
        (mean, converged), slope = run(theta)
        assert np.isnan([mean, slope]).all()
        assert not converged.any()


def test_constraints_that_repeat_each_other_have_a_gradient():
    def best(limit):
        return pure.minimize_constrained(lambda x: (x[0] - 3) ** 2, lambda x: jnp.tile(x - limit, 3), [0], (-5, 5))

    assert jax.jit(jax.grad(lambda limit: best(limit).params[0]))(1.0) == pytest.approx(1)


def test_a_choice_of_curve_by_product_can_be_differentiated_through_vmap():
    """It is only traced here, since it takes a minute to compile."""
    products = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), product())

    def total(theta):
        return jax.vmap(partial(forecast, pure.model("wnhpp", theta=theta)))(*products)[1].mean.sum()

    assert jax.eval_shape(jax.grad(total), 0.3).shape == ()
