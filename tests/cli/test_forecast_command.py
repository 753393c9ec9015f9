from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import wfjax

# Minitab's warranty prediction example: one table with its published failures by age and survivors by shipment.
MINITAB = Path(__file__).parent / "minitab"
CLAIMS, SALES = MINITAB / "compressor_claims.csv", MINITAB / "compressor_sales.csv"
WEIBULL = ["--sales", SALES, "--non-repairable", "--model", "nhpp", "--curve", "weibull", "--horizon", 5]


def test_minitabs_compressor_forecasts(command, tmp_path):
    run = command("forecast", CLAIMS, *WEIBULL, "--out", tmp_path)
    assert (run.exit_code, "Expect 78.5 claims in the next 5 months" in run.stdout) == (0, True)
    forecast, fits = pl.read_csv(tmp_path / "forecast.csv"), pl.read_csv(tmp_path / "fits.csv")
    np.testing.assert_allclose(forecast["mean"].cum_sum(), [13.1073, 27.4930, 43.1798, 60.1892, 78.5416], rtol=2e-5)
    np.testing.assert_allclose(fits["shape", "scale"].row(0), [1.264937, 398.062], rtol=1e-4)
    assert forecast.columns == ["product", "period", "mean", "lo_80", "hi_80", "lo_95", "hi_95", "median"]
    assert fits.columns[:4] == ["product", "model", "curve", "status"]
    assert pl.read_csv(tmp_path / "portfolio.csv")["period"].to_list() == [*forecast["period"], "total"]


def test_python_gives_the_same_in_the_kind_of_frame_that_came_in(command, tmp_path):
    command("forecast", CLAIMS, *WEIBULL, "--out", tmp_path)
    portfolio = wfjax.read(pd.read_csv(CLAIMS), pd.read_csv(SALES), repairable=False)
    totals = wfjax.fit(portfolio, "nhpp", curve="weibull").forecast(5).to_frame("totals")
    assert isinstance(totals, pd.DataFrame)
    assert_frame_equal(
        pl.from_pandas(totals).drop("product"), pl.read_csv(tmp_path / "totals.csv").drop("product"), check_dtypes=False
    )


@pytest.mark.parametrize(("option", "value"), [("--level", 100), ("--level", 0), ("--horizon", 0), ("--seed", -1)])
def test_a_bad_option_exits_2_and_writes_nothing(command, tmp_path, option, value):
    run = command("forecast", CLAIMS, *WEIBULL, option, value, "--out", tmp_path / "out")
    assert (run.exit_code, option[2:] in run.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_files_are_written_whole_or_not_at_all(command, tmp_path):
    (tmp_path / "forecast.csv").write_text("earlier")
    (tmp_path / "fits.csv").mkdir()
    assert command("forecast", CLAIMS, *WEIBULL, "--out", tmp_path).exit_code == 2
    assert (tmp_path / "forecast.csv").read_text() == "earlier"


def test_results_never_replace_an_input(command, tmp_path):
    (claims := tmp_path / "portfolio.csv").write_text(CLAIMS.read_text())
    run = command("forecast", claims, *WEIBULL, "--out", tmp_path)
    assert (run.exit_code, "would replace your file" in run.stderr) == (2, True)
    assert (list(tmp_path.iterdir()), claims.read_text()) == ([claims], CLAIMS.read_text())


def test_a_stale_page_and_a_level_given_as_a_fraction_are_pointed_out(command, tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    notes = command("forecast", CLAIMS, *WEIBULL, "--level", 0.95, "--no-report", "--out", tmp_path).stderr
    assert ("report.html is left from an earlier run" in notes, "Did you mean 95?" in notes) == (True, True)


def test_forecasts_of_zero_are_explained(command, tmp_path):
    ages, options = tmp_path / "ages.csv", ["--model", "run-rate", "--no-report", "--out", tmp_path]
    ages.write_text("age,at_risk,claims\n1,90,3\n2,90,1\n3,90,4\n4,90,2\n5,90,\n")
    assert "lists 1 age to forecast" in command("forecast", ages, "--horizon", 3, *options).stderr
    assert "lists" not in command("forecast", ages, *options).stderr
    assert "No unit is under cover" in command("forecast", ages, "--warranty", 4, *options).stdout


def test_rates_of_several_products_are_not_summed_as_claims_per_unit():
    rates = wfjax.read(pl.DataFrame({"product": ["a", "b"] * 5, "age": np.arange(10) // 2 + 1, "rate": 0.01}))
    forecast = wfjax.fit(rates, "run-rate").forecast(1, [95, 80])
    assert "0.02 claims on one unit of each product in 1 period, 95% interval" in repr(forecast)
    with pytest.raises(wfjax.InputError, match="curve: fitting a curve needs counts"):
        wfjax.fit(rates, curve="weibull")


def test_a_fit_gives_its_tables_by_name():
    fit = wfjax.fit(wfjax.read(pd.read_csv(CLAIMS), pd.read_csv(SALES), repairable=False), "nhpp", curve="weibull")
    assert fit.to_frame("fits").equals(fit.forecast(5).to_frame("fits"))
    with pytest.raises(wfjax.InputError, match="'totals' is not one of fits"):
        fit.to_frame("totals")


def test_the_version_is_shown(command):
    assert command("--version").stdout == f"wfjax {wfjax.__version__}\n"


def test_every_drive_model_gets_a_finite_interval(command, drives, tmp_path):
    files = [drives / "claims.csv", "--sales", drives / "sales.csv", "--retired", drives / "retired.csv"]
    assert command("forecast", *files, "--non-repairable", "--out", tmp_path).exit_code == 0
    totals = pl.read_csv(tmp_path / "totals.csv").drop("product").to_numpy()
    assert (len(totals), np.isfinite(totals).all()) == (59, True)


def test_the_demo_leaves_inputs_and_results(command, tmp_path):
    run = command("demo", "--out", tmp_path)
    assert (run.exit_code, "What happened" in run.stdout) == (0, True)
    assert all(text in run.stdout for text in ("counts are matured: 1,003", "ages_at_cutoff.csv", "with hindsight"))
    assert pl.read_csv(tmp_path / "simulated" / "totals.csv").height == 1000
    assert all(
        (tmp_path / name).exists() for name in ("cars/ages.csv", "simulated/claims.csv", "simulated/report.html")
    )
