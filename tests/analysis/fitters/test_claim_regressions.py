"""The SVR models and networks: their learners, their tuning and their extra inputs."""

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from sklearn.svm import SVR

import wfjax
from wfjax.analysis.fitters.extra_inputs import read_extra_inputs
from wfjax.models.history import History
from wfjax.models.regression.construction import DEFAULT_GRIDS
from wfjax.models.regression.forms import MOST_POINTS, CountsForm, Limits, RatesForm
from wfjax.models.regression.learner import Points, Scaling, Trained
from wfjax.models.regression.model import Regression
from wfjax.models.regression.networks import CENTRES, RadialBasis
from wfjax.models.rolling_errors import origin_at

CARS = wfjax.datasets.load("car_repairs_per_1000")
RATES = wfjax.datasets.load("electronics_claim_rate").select("age", rate="claims_per_10000")


def test_tsvr_is_a_weighted_svr_on_three_lags_fed_its_own_forecasts():
    fit = wfjax.fit(wfjax.read(RATES), "tsvr")
    chosen, rates = fit.to_frame().row(0, named=True), RATES["rate"].to_list()
    lags = np.array([[rates[max(age - lag, 0)] for lag in (1, 2, 3)] for age in range(1, len(rates))])
    targets, slope = np.array(rates[1:]), chosen["weight_slope"]
    weights = 2 / (1 + np.exp(slope - 2 * slope * np.arange(1, len(targets) + 1) / len(targets)))
    x, y = (lags - lags.mean(axis=0)) / lags.std(axis=0), targets / targets.std()
    machine = SVR(C=chosen["cost"], epsilon=chosen["epsilon"], gamma=chosen["gamma"] / 3, tol=1e-9).fit(x, y, weights)
    shift = np.average(y - machine.predict(x), weights=weights)
    for _ in range(6):
        latest = (rates[:-4:-1] - lags.mean(axis=0)) / lags.std(axis=0)
        rates.append((machine.predict([latest])[0] + shift) * targets.std())
    np.testing.assert_allclose(fit.forecast(6).by_period.mean[0], rates[-6:], rtol=1e-3)


@pytest.mark.usefixtures("x64")
def test_the_counts_form_regresses_claims_per_unit_on_age_and_units():
    """Wu and Akbarov (2011), Eq. 12. With this many claims no cells are pooled."""
    units = np.array([[900.0, 0, 0], [1200, 900, 0], [1000, 1200, 900]])
    claims = np.array([[80.0, 0, 0], [90, 70, 0], [85, 95, 60]])
    form, points = jax.jit(lambda history: CountsForm.pose(history, jnp.zeros((1, 1)), True, 1))(History(units, claims))
    used = np.asarray(points.weights) > 0
    scaling = form.scaling
    features = scaling.feature_mean[:2] + scaling.feature_deviation[:2] * points.features[used, :2]
    targets = scaling.target_mean + scaling.target_deviation * points.targets[used]

    ages, periods = np.nonzero(units.T)
    np.testing.assert_allclose(np.expm1(features), np.column_stack([ages, units[periods, ages]]), atol=1e-9)
    np.testing.assert_allclose(targets, claims[periods, ages] / units[periods, ages])
    np.testing.assert_allclose(points.position[used], ages + 1)


@pytest.mark.usefixtures("x64")
def test_the_counts_form_forecasts_from_the_units_that_its_own_claims_leave():
    """Wu and Akbarov (2011), Eq. 19, for one cohort."""
    form = CountsForm(Scaling(0.0, 1.0, 0.0, 1.0), Limits(0.0, 1.0))
    future = 500 * jnp.eye(4)
    cells = form.cells(lambda x: 0.1 * x[:, 0] + 0.02 * x[:, 1], jnp.zeros((1, 1)), jnp.ones(4), future, False)
    units = 500
    for age in range(4):
        claims = units * -np.expm1(-0.1 * np.log1p(age) - 0.02 * np.log1p(units))
        assert cells[age, age] == pytest.approx(claims)
        units -= claims


class MeanOrAbove:
    """A learner with two constant candidates: the targets' mean, and one standard deviation more."""

    def train(self, points):
        return Trained(jnp.zeros(1), jnp.array([[0.0, 1.0]]))

    def predict(self, candidate, features):
        return jnp.full(len(features), candidate.weights)


@pytest.mark.usefixtures("x64")
def test_candidates_are_scored_on_the_last_six_periods():
    """Wu and Akbarov (2011): the wSSE of Eq. 18 chooses, and the MSE of Eq. 16 is reported."""
    units = np.tri(24) * np.linspace(2000, 500, 24)
    claims = np.random.default_rng(0).poisson(units / 100).astype(float)
    inputs = jnp.zeros((1, 1))
    model = Regression(MeanOrAbove(), "counts")

    @jax.jit
    def scores(history):
        origin = origin_at(history, 6)
        form, points = CountsForm.pose(origin.known, inputs, True, 1)
        losses = model.try_candidates(form, points, origin, inputs, 6).losses[0]
        return form.scaling, losses, model.fit(history, inputs).validation_mse

    scaling, losses, mse = jax.device_get(scores(History(units, claims)))
    errors = [claims[-6:] - (scaling.target_mean + k * scaling.target_deviation) * units[-6:] for k in (0, 1)]
    np.testing.assert_allclose(losses, [np.sum(error**2 / np.maximum(units[-6:], 1)) for error in errors])
    assert mse == pytest.approx(np.mean(errors[0].sum(axis=1) ** 2))


def test_the_genetic_search_reaches_the_published_error_on_the_cars():
    """Wu and Akbarov (2011), Table 6: 71.62 over the six months that the search tunes on."""
    portfolio = wfjax.read(CARS.select("age", rate="current_model_year"))
    fit = wfjax.fit(portfolio, "tsvr", tuning="genetic", inputs=CARS.select("age", "prior_model_year", month="age"))
    assert fit.to_frame()["validation_mse"][0] <= 71.62


def test_svr_is_unweighted():
    assert wfjax.fit(wfjax.read(RATES), "svr").to_frame()["weight_slope"][0] == 0


@pytest.mark.parametrize("model", ["tsvr", "mlp"])
def test_an_input_that_explains_the_rates_improves_the_forecast(model):
    ages = np.arange(1, 43)
    driver = np.random.default_rng(0).uniform(1, 3, len(ages))
    portfolio = wfjax.read(pl.DataFrame({"age": ages, "rate": 2 * driver}).head(36))
    without, informed = (
        np.abs(wfjax.fit(portfolio, model, inputs=inputs).forecast(6).by_period.mean[0] - 2 * driver[36:]).mean()
        for inputs in (None, pl.DataFrame({"age": ages, "driver": driver}))
    )
    assert informed < 0.2 * without


@pytest.mark.usefixtures("x64")
def test_wide_radial_basis_functions_carry_a_line_further_than_narrow_ones():
    line, beyond, network = np.linspace(-1.7, 1.7, 30), np.array([[3.0]]), RadialBasis.grid()
    points = Points(line[:, None], line, np.ones(30), np.arange(1.0, 31))
    forecasts = jax.jit(lambda points: network.train(points).each(lambda one: network.predict(one, beyond)))(points)
    narrow, wide = np.split(np.abs(np.asarray(forecasts) - beyond), [len(CENTRES)])
    assert wide.min() < narrow.min()


def test_no_slope_of_the_counts_form_leaves_the_young_ages_unfitted():
    """New cohorts pass through those ages again. Here the rate is flat, and then rises from the middle age on."""
    ages, grid = np.linspace(-1.7, 1.7, 30), DEFAULT_GRIDS["counts"]
    rates = np.maximum(ages, 0)
    for slope in grid["weight_slope"]:
        weights = 2 / (1 + np.exp(slope - 2 * slope * np.arange(1, 31) / 30))
        machine = SVR(C=max(grid["C"]), epsilon=0.02, gamma=max(grid["gamma"])).fit(ages[:, None], rates, weights)
        assert abs(machine.predict(ages[:1, None])[0]) < 0.1 * rates.max()


def test_a_network_follows_a_rising_series_beyond_its_training_range():
    rates = 2 + np.arange(1.0, 37) ** 1.2
    fit = wfjax.fit(wfjax.read(pl.DataFrame({"age": range(1, 31), "rate": rates[:30]})), "mlp")
    misses = fit.forecast(6).by_period.mean[0] - rates[30:]
    assert np.abs(misses).max() < 0.2 * (rates[-1] - rates[29])


def test_the_seed_decides_a_network():
    first, again, other = (wfjax.fit(wfjax.read(RATES), "mlp", seed=seed).forecast().totals.mean for seed in (1, 1, 2))
    assert first == again != other


def test_a_product_without_inputs_is_fitted_without_them_and_marked():
    portfolio = wfjax.read(pl.concat([RATES.with_columns(product=pl.lit(name)) for name in "AB"]))
    forecast = wfjax.fit(portfolio, "tsvr", inputs=RATES.select("age", product=pl.lit("A"), month="age")).forecast()
    assert forecast.to_frame("fits").select("status", "inputs_to_age").rows() == [("ok", 34), ("input missing", None)]
    np.testing.assert_allclose(forecast.by_period.mean[1], wfjax.fit(portfolio, "tsvr").forecast().by_period.mean[1])


def test_inputs_are_interpolated_and_held_beyond_their_ends():
    values, last_age = read_extra_inputs(pl.DataFrame({"age": [4, 1, 2], "x": [7, 1, None]}), wfjax.read(RATES))
    assert values[0, :6, 0].tolist() == [1, 1, 3, 5, 7, 7]
    assert last_age.tolist() == [4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tuning": "random"}, "tuning: 'random' is not one of grid, genetic"),
        ({"form": "logs"}, "form: 'logs' is not one of rates, counts"),
        ({"form": "counts"}, "add an at_risk column"),
        ({"inputs": pl.DataFrame({"x": [1]})}, "no column age"),
        ({"inputs": pl.DataFrame({"age": [1]})}, "input columns, found 0"),
        ({"inputs": pl.DataFrame({"age": [1, 1], "x": [1, 2]})}, "age 1 has two rows"),
        ({"inputs": pl.DataFrame({"age": [1], "x": ["high"]})}, "x is 'high', not a number"),
        ({"inputs": pl.DataFrame({"product": ["Z"], "age": [1], "x": [1]})}, "none of its products"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(wfjax.InputError, match=message):
        wfjax.fit(wfjax.read(RATES), "svr", **options)


def test_the_command_takes_an_inputs_file(command, tmp_path):
    RATES.write_csv(tmp_path / "rates.csv")
    RATES.select("age", month="age").write_csv(tmp_path / "inputs.csv")
    options = ("--model", "tsvr", "--inputs", tmp_path / "inputs.csv", "--out", tmp_path / "out")
    assert command("forecast", tmp_path / "rates.csv", *options).exit_code == 0
    assert pl.read_csv(tmp_path / "out" / "fits.csv").select("model", "inputs_to_age").row(0) == ("tsvr", 34)


@pytest.mark.parametrize("form", [RatesForm, CountsForm])
def test_the_longest_history_is_reduced_to_a_small_kernel(form):
    grid, inputs = (jax.ShapeDtypeStruct(shape, np.float32) for shape in [(1200, 1200), (48, 1)])
    points = jax.eval_shape(lambda *data: form.pose(*data, True, 3)[1], History(grid, grid), inputs)
    assert len(points.features) == MOST_POINTS


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("form", [RatesForm, CountsForm])
def test_the_training_points_do_not_depend_on_padding(form):
    units = np.tril(np.full((10, 10), 1000.0))
    claims = np.random.default_rng(0).poisson(units / 200).astype(float)

    def points(extra):
        history = History(*(np.pad(grid, ((extra, 0), (0, extra))) for grid in (units, claims)))
        found = jax.jit(lambda history: form.pose(history, jnp.zeros((1, 1)), True, 3)[1])(history)
        return np.column_stack(found)[np.asarray(found.weights) > 0]

    np.testing.assert_allclose(points(5), points(0), atol=1e-9)


@pytest.mark.parametrize("model", ["svr", "wsvr", "tsvr"])
def test_the_command_forecasts_real_drive_failures(command, drives, tmp_path, model):
    files = (drives / "claims.csv", "--sales", drives / "sales.csv", "--retired", drives / "retired.csv")
    options = ("--non-repairable", "--as-of", "2016-03", "--horizon", 6, "--model", model, "--out", tmp_path)
    assert command("forecast", *files, *options).exit_code == 0
    forecast, fits, portfolio = (pl.read_csv(tmp_path / f"{name}.csv") for name in ("forecast", "fits", "portfolio"))
    assert len(forecast) == 59 * 6
    assert forecast.select(pl.col("mean", "lo_95", "hi_95").is_between(0, 1000)).to_numpy().all()
    assert set(fits.filter(model=model)["status"]) == {"ok"}
    later = pl.read_csv(drives / "claims.csv").filter(pl.col("claim_month") > "2016-03")
    assert portfolio["lo_95"][-1] < later["claims"].sum() < portfolio["hi_95"][-1]
    # Fallbacks aside, the bound is the one that every comparison model meets on simulated data.
    fitted = forecast.group_by("product").agg(pl.col("mean").sum()).join(fits.filter(model=model), "product", "semi")
    scored = fitted.join(later.group_by("product").agg(pl.col("claims").sum()), "product", "left").fill_null(0)
    assert (scored["mean"] - scored["claims"]).abs().sum() < 0.35 * scored["claims"].sum()
