"""The regressions as their papers have them, against plain loops."""

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.svm import SVR

import wfjax
from wfjax import pure
from wfjax.models.regression import backpropagation
from wfjax.models.regression.cohorts import CohortForm
from wfjax.models.regression.learner import Points

CARS = wfjax.datasets.load("car_repairs_per_1000")


def plain_wsvr(sold, claims, cost, horizon):
    """Wu and Akbarov (2011), Eqs. 12 to 15 and 19 with two lags. `claims[i]` lists cohort i's claims by age."""

    def inputs(units, past):
        return [len(past) + 1, units - sum(past), units - sum(past[:-1])]

    z = np.array([inputs(units, row[:age]) for units, row in zip(sold, claims, strict=True) for age in range(len(row))])
    x = np.concatenate(claims)
    weights = 2 / (1 + np.exp(2 - 4 * z[:, 0] / z[:, 0].max()))
    machine = SVR(C=cost, epsilon=0.1, gamma=1 / 3, tol=1e-9)
    machine.fit((z - z.mean(axis=0)) / z.std(axis=0), x / x.std(), weights)
    paths = [list(row) for row in claims]
    for units, path in zip(sold, paths, strict=True):
        for _ in range(horizon):
            path.append(x.std() * machine.predict([(inputs(units, path) - z.mean(axis=0)) / z.std(axis=0)])[0])
    return np.array([path[-horizon:] for path in paths])


@pytest.mark.parametrize("repairable", [True, False])
def test_wsvr_published_is_a_plain_loop_over_scikit_learns_svr(repairable):
    """Five cohorts over 16 periods, of which the last four choose C. Claims take a third of the units."""
    random, costs = np.random.default_rng(0), [0.1, 3]
    sold = random.integers(800, 1200, 5)
    claims = [random.poisson(units * 0.03 * 0.96 ** np.arange(16 - sale)).tolist() for sale, units in enumerate(sold)]
    cells = [(sale, sale + age, count) for sale, row in enumerate(claims) for age, count in enumerate(row)]
    table = pl.DataFrame(cells, ["sale_month", "claim_month", "claims"], orient="row")
    sales = pl.DataFrame({"sale_month": range(5), "units": sold})
    portfolio = wfjax.read(table, sales, timing="start", repairable=repairable)
    fit = wfjax.fit(portfolio, "wsvr-published", grid={"lags": 2, "C": costs, "weight_slope": 2})

    known, tail = [row[:-4] for row in claims], np.array([row[-4:] for row in claims])
    units = sold if repairable else sold - np.array([sum(row) for row in known])
    errors = [((plain_wsvr(sold, known, cost, 4) - tail) ** 2 / units[:, None]).sum() for cost in costs]
    np.testing.assert_allclose(fit.to_frame("validation")["validation_error"], errors, rtol=1e-4)
    expected = plain_wsvr(sold, claims, costs[np.argmin(errors)], 6).sum(axis=0)
    np.testing.assert_allclose(fit.forecast(6).by_period.mean[0], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("periods", "units", "status"), [(70, (2000, 3000), "too many cells"), (30, (40, 50), "sparse cells")]
)
def test_wsvr_published_says_what_data_it_cannot_take(periods, units, status):
    months = pl.DataFrame({"sale_month": range(periods), "units": np.linspace(*units, periods).round()})
    claims = months.select("sale_month", claim_month="sale_month", claims=1)
    fit = wfjax.fit(wfjax.read(claims, months), "wsvr-published", grid={"C": 1})
    assert fit.to_frame().select("model", "status").rows() == [("run-rate", status)]
    assert fit.to_frame("validation").is_empty()


def test_cells_beyond_the_capacity_are_not_dropped_in_silence():
    history = pure.History(np.full((4, 4), 100.0), np.ones((4, 4)))
    level = jax.jit(lambda history, room: CohortForm.pose(history, jnp.zeros((1, 1)), 1, room)[0], static_argnums=1)
    assert level(history, 16).scaling.target_mean == 1
    assert np.isnan(level(history, 15).scaling.target_mean)


def test_mlp_published_forecasts_directly_from_the_lags_that_it_chooses():
    """Akbarov and Wu, Eq. 6. Here a value is set by those three and four periods before it, so one lag cannot do."""
    series = [0.2, 0.9, 0.5, 0.1]
    while len(series) < 52:
        series.append(1 - 0.9 * series[-3] + 0.8 * (series[-4] - 0.5) ** 2)
    rates = np.array(series) + 1
    table = pl.DataFrame({"age": range(1, 47), "rate": rates[:46]})
    short = table.head(8).with_columns(product=pl.lit("short"))
    portfolio = wfjax.read(pl.concat([table.with_columns(product=pl.lit("long")), short]))
    fit = wfjax.fit(portfolio, "mlp-published", look_ahead=3, grid={"lags": [1, 2]})
    validation, fits = fit.to_frame("validation"), fit.to_frame()
    assert validation.select("lags", "nodes").rows() == [(lags, nodes) for lags in (1, 2) for nodes in range(2, 8)]
    best = validation.sort("validation_error").head(1)
    assert best.select("lags", "nodes", "chosen").row(0) == (2, fits["nodes"][0], True)
    assert fits.select("model", "status").rows() == [("mlp-published", "ok"), ("run-rate", "short history")]

    # The network, scaled by the periods before the last three, on the true earlier values and then on its own.
    nodes, (hidden, bias, output, intercept) = jax.tree.map(
        lambda leaf: leaf[0], fit.groups[0].fitted.forecaster.network
    )
    inputs, targets = np.column_stack([rates[1:40], rates[:39]]), rates[4:43]

    def network(earlier):
        standard = (earlier - inputs.mean(axis=0)) / inputs.std(axis=0)
        return targets.mean() + targets.std() * (output[nodes] @ np.tanh(hidden @ standard + bias)[nodes] + intercept)

    misses = [network(rates[[period - 3, period - 4]]) - rates[period] for period in (43, 44, 45)]
    assert fits["validation_mse"][0] == pytest.approx(np.mean(np.square(misses)))
    path = list(rates[:46])
    for _ in range(6):
        path.append(network(np.array([path[-3], path[-4]])))
    forecast = fit.forecast(6).by_period.mean[0]
    np.testing.assert_allclose(forecast, path[46:], rtol=1e-9)
    assert np.abs(forecast - rates[46:]).max() < 0.2 * rates.std()


@pytest.mark.usefixtures("x64")
def test_backpropagation_is_a_plain_loop_over_the_points(monkeypatch):
    monkeypatch.setattr(backpropagation, "PASSES", 20)
    x = np.array([[-1.0], [-0.5], [0.25], [1.0]])
    y = np.array([-1.0, 0.5, 0.25, 1.0])
    learner = backpropagation.Backpropagation(5).with_genes(np.array([[3.2, 0.3, 0.6], [10, 50, 0.9]]))
    # Twice the range, and two points of padding first.
    points = Points(*(np.insert(part, [0, 0], 0, axis=0) for part in (2 * x, 2 * y, np.ones(4), np.ones(4))))
    found, diverged = jax.jit(lambda points: learner.train(points).each(lambda one: learner.predict(one, 2 * x)))(
        points
    )

    bias, output, hidden = 0.05 * np.array(jax.random.uniform(jax.random.key(5), (10, 3), float, -1, 1))[:3].T
    weights, step = np.concatenate([hidden, bias, output, [0]]), 0
    for value, target in zip(np.tile(x[:, 0], 20), np.tile(y, 20), strict=True):
        active = expit(weights[:3] * value + weights[3:6])
        inner = weights[6:9] * active * (1 - active)
        error = active @ weights[6:9] + weights[9] - target
        step = 0.6 * step - 0.3 * error * np.concatenate([inner * value, inner, active, [1]])
        weights = weights + step
    np.testing.assert_allclose(found[0], 2 * (expit(x * weights[:3] + weights[3:6]) @ weights[6:9] + weights[9]))
    assert np.isnan(diverged).all()


def test_the_genetic_perceptron_reports_its_genes():
    fitted = jax.eval_shape(pure.model("mlp", tuning="genetic").fit, pure.History(np.ones(16), np.ones(16)))
    assert {"nodes", "learning_rate", "momentum"} <= set(fitted.estimates)


def test_the_genetic_radial_basis_network_reaches_the_published_error_on_the_cars():
    """Wu and Akbarov (2011), Table 6: 85.68 over the six months that the search tunes on."""
    portfolio = wfjax.read(CARS.select("age", rate="current_model_year"))
    fit = wfjax.fit(portfolio, "rbfn", tuning="genetic", inputs=CARS.select("age", "prior_model_year", month="age"))
    assert fit.to_frame()["validation_mse"][0] <= 85.68
