"""The user's own thetas, and the table of their validation errors."""

import numpy as np
import polars as pl
import pytest

import wfjax

THETAS = [0.9, 0.2, 0.01]


def test_the_table_has_each_thetas_error_on_the_last_six_months(command, tmp_path):
    world = wfjax.datasets.simulate(6, 30, drift=0.15, timing="start", seed=2)
    # One product has too few claims to be fitted.
    claims = world.claims.filter(pl.col("product") != world.sales["product"][0])
    claims.write_csv(tmp_path / "claims.csv")
    world.sales.write_csv(tmp_path / "sales.csv")
    result = command(
        *["forecast", tmp_path / "claims.csv", "--sales", tmp_path / "sales.csv", "--timing", "start"],
        *["--model", "wnhpp", "--curve", "constant", "--grid", "theta=0.9,0.2", "--grid", "theta=0.01"],
        *["--out", tmp_path, "--no-report"],
    )
    assert result.exit_code == 0
    table = pl.read_csv(tmp_path / "validation.csv")
    fits = pl.read_csv(tmp_path / "fits.csv")[1:]
    assert table.columns == ["product", "theta", "validation_error", "chosen"]
    assert table.filter("chosen").select("product", "theta").equals(fits.select("product", "theta"))

    # A constant rate's weighted estimate has a closed form.
    history = wfjax.read(claims, world.sales, timing="start").to_arrays()[0]
    units, counts = history.exposure[1:].sum(axis=2), history.claims[1:].sum(axis=2)
    weights = 1 - (1 - np.array(THETAS)) ** np.arange(1, 25)[:, None]
    rates = (counts[:, :24] @ weights) / (units[:, :24] @ weights)
    errors = ((rates[:, :, None] * units[:, None, 24:] - counts[:, None, 24:]) ** 2).mean(axis=2)
    np.testing.assert_allclose(table["validation_error"].to_numpy().reshape(5, 3), errors, rtol=1e-4)
    assert fits["theta"].to_list() == [THETAS[place] for place in errors.argmin(axis=1)]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("nhpp", {"grid": {"theta": 0.5}}, "grid: the nhpp model does not take it"),
        ("wnhpp", {"grid": {"C": 1}}, "grid: 'C' is not one of theta"),
        ("wnhpp", {"grid": {"theta": [0.5, 2]}}, "theta: 2 is not a number above 0 and at most 1"),
        ("wnhpp", {"grid": {"theta": []}}, "theta: give at least one value"),
        ("wnhpp", {"grid": ["theta"]}, "grid: 'theta' is not a setting with its values"),
        ("wnhpp", {"grid": {"theta": 0.5}, "theta": 0.3, "bayes": True}, "leaves nothing for the grid to choose"),
        ("wnhpp", {"theta": [0.5, 0.1]}, "give several as the grid"),
    ],
)
def test_a_grid_that_cannot_be_used_is_refused(model, options, message):
    with pytest.raises(wfjax.InputError, match=message):
        wfjax.fit(wfjax.datasets.simulate(2, 12).portfolio(), model, **options)


def test_a_backtest_gives_each_model_the_settings_that_it_has():
    portfolio = wfjax.datasets.simulate(6, 30, drift=0.15, seed=2).portfolio()
    common = {"curve": "constant", "origins": 1}
    with_grid = wfjax.backtest(portfolio, ["wnhpp", "run-rate"], grid={"theta": 0.05}, **common).to_frame()
    fixed = wfjax.backtest(portfolio, ["wnhpp", "run-rate"], theta=0.05, **common).to_frame()
    np.testing.assert_allclose(with_grid["error"], fixed["error"])
    with pytest.raises(wfjax.InputError, match=r"C: none of the models \(wnhpp, run-rate\) takes it"):
        wfjax.backtest(portfolio, ["wnhpp", "run-rate"], grid={"theta": 0.05, "C": 1}, **common)
