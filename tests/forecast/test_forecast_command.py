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
    assert forecast.columns == ["product", "period", "mean", "lo_80", "hi_80", "lo_95", "hi_95"]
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


def test_every_drive_model_gets_a_finite_interval(command, drives, tmp_path):
    files = [drives / "claims.csv", "--sales", drives / "sales.csv", "--retired", drives / "retired.csv"]
    assert command("forecast", *files, "--non-repairable", "--out", tmp_path).exit_code == 0
    totals = pl.read_csv(tmp_path / "totals.csv").drop("product").to_numpy()
    assert (len(totals), np.isfinite(totals).all()) == (59, True)


def test_the_demo_leaves_inputs_and_results(command, tmp_path):
    run = command("demo", "--out", tmp_path)
    assert (run.exit_code, "What happened" in run.stdout) == (0, True)
    assert pl.read_csv(tmp_path / "simulated" / "totals.csv").height == 1000
    assert all(
        (tmp_path / name).exists() for name in ("cars/ages.csv", "simulated/claims.csv", "simulated/report.html")
    )
