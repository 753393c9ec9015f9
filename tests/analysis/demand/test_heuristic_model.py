"""The published algorithm, against the tables of Levis and Papageorgiou (2005) and against LIBSVM."""

import re

import jax
import numpy as np
import polars as pl
import pytest
from scipy.spatial.distance import cdist
from sklearn.svm import SVR

import wfjax
from wfjax.models.demand.one_series import forecast_demand

# Training points, horizon, lags and k; then C, epsilon and gamma (Table 3); then P.A., F.A. and O.A. (Table 4).
EXAMPLES = {
    "appliance_daily_sales": ((105, 14, 14, 20), (16.864, 0.419, 0.581), (95.22, 92.48, 92.80)),
    "chemical_monthly_sales": ((108, 12, 24, 20), (13374.218, 393.962, 0.546), (95.24, 95.38, 95.36)),
    "champagne_monthly_sales": ((93, 12, 12, 30), (12.054, 0.155, 0.596), (93.29, 91.92, 92.08)),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_papers_examples_reproduce(name):
    (points, horizon, lags, k), settings, accuracies = EXAMPLES[name]
    sales = wfjax.datasets.load(name)["sales"].to_numpy()
    result = wfjax.demand(sales, season=lags, horizon=horizon, model="heuristic", k=k, as_of=points)
    fits = result.to_frame("fits")
    assert fits.select("model", "status", "lags").row(0) == ("heuristic", "ok", lags)
    assert fits.select("C", "epsilon", "gamma").row(0) == pytest.approx(settings, rel=0.005)
    found = fits.select("prediction_accuracy", "fitting_accuracy", "overall_accuracy").row(0)
    assert found == pytest.approx(accuracies, abs=0.25)


def test_the_command_prints_the_papers_accuracies(command, tmp_path):
    sales = wfjax.datasets.load("champagne_monthly_sales").select(value="sales").with_row_index("period", 1)
    sales.write_csv(tmp_path / "sales.csv")
    options = ("--season", 12, "--model", "heuristic", "--k", 30, "--as-of", 93, "--out", tmp_path / "out")
    printed = command("demand", tmp_path / "sales.csv", *options).stdout
    found = re.search(r"P\.A\. (\S+)%, F\.A\. (\S+)%, O\.A\. (\S+)%", printed).groups()
    assert [float(text) for text in found] == pytest.approx(EXAMPLES["champagne_monthly_sales"][2], abs=0.25)


def test_calendar_and_holiday_attributes_match_a_plain_loop():
    days, holidays = np.arange(1, 47), [5, 16, 24, 33, 43]
    values = 20 + 8 * (days % 7 == 6) + 15 * np.isin(days, holidays) + np.random.default_rng(0).normal(size=46)
    attributes, known = np.column_stack([np.eye(7)[days % 7], np.isin(days, holidays)]), values[:40]
    model = SVR(C=known.mean() + 3 * known.std(), epsilon=known.mean() / 20, gamma=0.35 ** (-2 / 8) / 2, tol=1e-9)
    expected = model.fit(attributes[:40], known).predict(attributes[40:])

    result = wfjax.demand(known, season=7, horizon=6, model="heuristic", lags=0, calendar=True, holidays=holidays)
    np.testing.assert_allclose(result.to_frame()["mean"], expected, rtol=1e-5)
    assert expected[2] > 25


def test_a_series_does_not_depend_on_its_neighbours():
    sales = wfjax.datasets.load("champagne_monthly_sales")["sales"].to_numpy()[:93]
    lengths = {"whole": 93, "cut": 80, "brief": 10}
    frames = [
        pl.DataFrame({"product": name, "period": range(length), "value": sales[:length]})
        for name, length in lengths.items()
    ]
    together, alone = (wfjax.demand(f, season=12, model="heuristic", k=30) for f in (pl.concat(frames), frames[1]))
    np.testing.assert_allclose(together.to_frame().filter(product="cut")["mean"], alone.to_frame()["mean"])
    assert together.to_frame("fits").filter(product="brief").select("model", "status").row(0) == (
        "average",
        "too-short",
    )
    assert together.fell_back.tolist() == [name == "brief" for name in together.series.names]


def test_a_series_too_long_for_a_kernel_matrix_is_refused():
    with pytest.raises(wfjax.InputError, match=r"10,001 periods.*limited to 10,000"):
        wfjax.demand(np.arange(1.0, 10_002), season=7, model="heuristic")


def by_libsvm(sales, lags, horizon, **settings):
    """The paper's Algorithm A1, as a plain loop."""
    rows = [[sales[t - lag if lag <= t else t] for lag in range(1, lags + 1)] for t in range(len(sales))]
    settings = {"C": sales.mean() + 3 * sales.std(), "epsilon": sales.mean() / 20} | settings
    model = SVR(tol=1e-9, **settings).fit(np.array(rows) / sales.max(), sales)
    path = list(sales)
    for _ in range(horizon):
        path.append(model.predict(np.array([path[::-1][:lags]]) / sales.max())[0])
    return path[-horizon:]


def dirichlet(x, z):
    apart = x[:, None] - z + 1e-30
    return (np.sin(3.5 * apart) / np.sin(apart / 2)).prod(axis=2)


def linear_splines(x, z):
    low, high = np.minimum(x[:, None], z), np.maximum(x[:, None], z)
    return (1 + low * high + low**2 * high / 2 - low**3 / 6).prod(axis=2)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"C": 40, "gamma": 2, "epsilon": 0.3}, {"C": 40, "gamma": 2, "epsilon": 0.3}),
        ({"kernel": "poly", "C": 5}, {"kernel": "poly", "C": 5, "gamma": 1, "coef0": 1}),
        ({"kernel": "exponential"}, {"kernel": lambda x, z: np.exp(-cdist(x, z) / 2 / 0.35 ** (2 / 3))}),
        ({"kernel": "sigmoid"}, {"kernel": "sigmoid", "gamma": "auto"}),
        ({"kernel": "fourier", "C": 0.1}, {"kernel": dirichlet, "C": 0.1}),
        ({"kernel": "spline"}, {"kernel": linear_splines}),
    ],
    ids=["rbf", "poly", "exponential", "sigmoid", "fourier", "spline"],
)
def test_the_six_kernels_and_the_users_settings_match_libsvm(ours, theirs):
    sales = wfjax.datasets.load("champagne_monthly_sales")["sales"].to_numpy()[:48]
    # Outside `jit`, the kernels share one compiled solver.
    with jax.enable_x64():
        fit = jax.device_get(forecast_demand(sales, 6, 3, **ours))
    np.testing.assert_allclose(fit.forecast, by_libsvm(sales, 3, 6, **theirs), rtol=1e-3)
    assert fit.status == wfjax.pure.SVRStatus.CONVERGED


def test_the_command_takes_the_settings_in_the_units_of_each_series(command, tmp_path):
    sales = wfjax.datasets.load("champagne_monthly_sales")["sales"].to_numpy()[:48]
    series = {"large": 50 * sales, "small": sales}
    frames = [pl.DataFrame({"product": name, "period": range(48), "value": values}) for name, values in series.items()]
    pl.concat(frames).write_csv(tmp_path / "sales.csv")
    options = ("--season", 12, "--lags", 3, "--horizon", 6, "--model", "heuristic", "--out", tmp_path)
    command("demand", tmp_path / "sales.csv", *options, "--kernel", "rbf", "--C", 40, "--gamma", 2, "--epsilon", 0.3)
    expected = [by_libsvm(values, 3, 6, C=40, gamma=2, epsilon=0.3) for values in series.values()]
    np.testing.assert_allclose(pl.read_csv(tmp_path / "forecast.csv")["mean"], np.ravel(expected), rtol=1e-4)
    np.testing.assert_allclose(pl.read_csv(tmp_path / "fits.csv").select("C", "epsilon", "gamma"), [[40, 0.3, 2]] * 2)


def test_a_forecast_that_runs_away_is_stopped_and_flagged():
    growing = 1.2 ** np.arange(48)
    settings = {"season": 12, "lags": 3, "model": "heuristic", "kernel": "linear", "C": 1e5}
    near, far = (wfjax.demand(growing, horizon=n, **settings) for n in (1, 18))
    assert [result.to_frame("fits")["status"][0] for result in (near, far)] == ["ok", "diverged"]
    assert far.to_frame()["mean"].max() <= 10.001 * growing.max()
    assert "ran away" in far.notes[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"model": "auto", name: 1}, f"{name}: .* heuristic model only") for name in ("C", "gamma", "epsilon")),
        ({"model": "auto", "kernel": "rbf"}, "kernel: .* heuristic model only"),
        ({"kernel": "spline", "gamma": 1}, "the spline kernel does not take it"),
        ({"k": 10, "epsilon": 1}, "give only one"),
        ({"kernel": "gauss"}, "'gauss' is not one of"),
        ({"C": 0}, "C: 0 is not a number above 0"),
        ({"epsilon": -1}, "epsilon: -1 is not"),
        ({"gamma": float("nan")}, "gamma: nan is not"),
    ],
)
def test_a_setting_that_is_bad_or_would_be_ignored_is_refused(settings, message):
    with pytest.raises(wfjax.InputError, match=message):
        wfjax.demand(np.arange(30.0), season=12, **{"model": "heuristic"} | settings)
