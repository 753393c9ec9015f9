"""A doubt that could change the answer much stands beside every headline, once."""

import warnings

import openpyxl
import polars as pl
import pytest

import wfjax
from wfjax.data.reading.layouts import outline

DOUBT = "The counts may be in <thousands>."
LINE = f"Doubt: {DOUBT}"
COMMANDS = {
    "forecast": (["--model", "run-rate"], "Expect "),
    "reserve": (["--model", "run-rate", "--cost", 5], "Set aside "),
    "backtest": (["--model", "run-rate", "--horizon", 2], "Best first:"),
    "alerts": ([], "than chance explains"),
    "demand": (["--season", 1, "--model", "heuristic", "--lags", 2], "Expect "),
    "backtest of demand": (["--season", 1, "--model", "seasonal-naive", "--horizon", 2], "Best first:"),
}


@pytest.fixture(autouse=True)
def doubting(monkeypatch):
    """Give every reading of a file the same grave doubt, twice."""
    opened = outline.open_sheets

    def doubted(source, role, findings):
        findings.doubt_gravely(DOUBT)
        findings.doubt_gravely(DOUBT)
        return opened(source, role, findings)

    monkeypatch.setattr(outline, "open_sheets", doubted)


@pytest.fixture
def files(tmp_path):
    world = wfjax.datasets.simulate(2, 14, units=500, first_year=0.1, warranty=12)
    world.claims.write_csv(tmp_path / "claims.csv")
    world.sales.write_csv(tmp_path / "sales.csv")
    pl.DataFrame({"period": range(1, 15), "value": [5, 7] * 7}).write_csv(tmp_path / "series.csv")
    return tmp_path / "claims.csv", tmp_path / "sales.csv", tmp_path / "series.csv"


@pytest.mark.parametrize("name", COMMANDS)
def test_it_follows_the_headline_in_the_terminal_the_page_and_the_workbook(name, files, command, tmp_path, recwarn):
    claims, sales, series = files
    options, headline = COMMANDS[name]
    inputs = [series] if "demand" in name else [claims, "--sales", sales, "--warranty", 12]
    run = command(name.split()[0], *inputs, *options, "--excel", "--out", tmp_path / "out")
    first, second = run.stdout.splitlines()[:2]
    assert (headline in first, second) == (True, LINE)
    assert (run.stdout + run.stderr).count(DOUBT) == 1
    assert not recwarn.list

    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("may be in &lt;thousands&gt;") == 1
    assert page.index("</h1>") < page.index("may be in &lt;") < page.index('class="summary"')
    summary = [row[0] for row in openpyxl.load_workbook(tmp_path / "out" / "results.xlsx")["summary"].values]
    assert (summary.index(LINE), summary.count(LINE)) == (2, 1)


def test_a_run_that_ends_in_an_error_still_shows_it(files, command, tmp_path):
    run = command("backtest", files[0], "--sales", files[1], "--horizon", 99, "--out", tmp_path / "out")
    assert (run.exit_code, run.stderr.count(LINE)) == (2, 1)


def test_from_python_it_is_one_warning_at_the_callers_line(files):
    claims, sales, series = files

    def forecast():
        portfolio = wfjax.read(claims, sales)
        wfjax.backtest(portfolio, "run-rate", horizon=2)
        return wfjax.fit(portfolio, "run-rate").forecast()

    for call in (
        forecast,
        lambda: wfjax.demand(series, season=1, model="heuristic", lags=2),
        lambda: wfjax.backtest_demand(series, season=1, models="seasonal-naive", horizon=2),
    ):
        with warnings.catch_warnings(record=True, action="always", category=wfjax.DataWarning) as caught:
            notebook = call()._repr_html_()
        assert [(found.category, str(found.message), found.filename) for found in caught] == [
            (wfjax.DataWarning, DOUBT, __file__)
        ]
        assert notebook.count("may be in &lt;") == 1
