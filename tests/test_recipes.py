"""The recipes of docs/architecture.md are applied to a copy of the package, which must then give right answers."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")

# One cohort, whose cover ends a year after its last known claims.
UNITS, KNOWN, COVER, COST = 1_000_000, 30, 42, 80
RATE, GROWTH = 0.001, 0.06
AGES = np.arange(COVER + 1)
EXPECTED = {"wearing": UNITS * np.diff(RATE * np.expm1(GROWTH * AGES) / GROWTH), "steady": np.full(COVER, UNITS * RATE)}

SCRIPT = f"""
import os

import jax
import wfjax

assert wfjax.__file__.startswith(os.getcwd())
portfolio = wfjax.read("claims.csv", "sales.csv", warranty={COVER}, timing="start")
for name, arguments in {{
    "curve": dict(model="nhpp", curve="gompertz"),
    "chosen": dict(model="nhpp"),
    "bayes": dict(model="nhpp", curve="gompertz", bayes=True),
    "dynamic": dict(model="dynamic", curve="gompertz"),
    "model": dict(model="last-year"),
}}.items():
    fit = wfjax.fit(portfolio, **arguments)
    fit.forecast(12).to_frame("totals").join(fit.to_frame(), on="product").write_csv(name + ".csv")
    if name in ("curve", "model"):
        fit.forecast(12).to_html(name + ".html")
        wfjax.reserve(fit, cost={COST}).to_frame().write_csv(name + "-reserve.csv")
        backtest = wfjax.backtest(portfolio, {{name: arguments}}, horizon=6, origins=1)
        backtest.to_frame("cases").write_csv(name + "-backtest.csv")

history, future = jax.tree.map(lambda leaf: leaf[0], portfolio.to_arrays(12))
model = wfjax.pure.model("last-year")
total = model.predict(model.fit(history), history, future).mean.sum()
assert abs(total / (history.claims[-12:].sum() + 0.5) - 1) < 1e-4
"""


def follow_recipes(folder):
    """Write each `py` block to the file that its first line names, and apply each `diff` block."""
    for path, code in re.findall(r"^```py\n# (\S+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        (folder / path).write_text(code, encoding="utf-8")
    for path, changes in re.findall(r"^```diff\n--- (\S+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        source = (folder / path).read_text(encoding="utf-8")
        for hunk in changes.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            old = "".join(line[1:] for line in lines if line[0] != "+")
            assert source.count(old) == 1, f"{path} does not have these lines once: {old}"
            source = source.replace(old, "".join(line[1:] for line in lines if line[0] != "-"))
        (folder / path).write_text(source, encoding="utf-8")


@pytest.fixture(scope="module")
def claims():
    random = np.random.default_rng(0)
    return {product: random.poisson(means[:KNOWN]) for product, means in EXPECTED.items()}


@pytest.fixture(scope="module")
def result(tmp_path_factory, claims):
    """Run the extended package on simulated claims, and return a reader of each table's row for a product."""
    folder = tmp_path_factory.mktemp("extended")
    shutil.copytree(ROOT / "wfjax", folder / "wfjax", ignore=shutil.ignore_patterns("__pycache__"))
    follow_recipes(folder)
    months = [f"{2020 + age // 12}-{age % 12 + 1:02}" for age in range(KNOWN)]
    sales = pl.DataFrame({"product": list(claims), "sale_month": months[0], "units": UNITS})
    sales.write_csv(folder / "sales.csv")
    by_month = sales.drop("units").with_columns(claim_month=months, claims=pl.Series(list(claims.values())))
    by_month.explode("claim_month", "claims").write_csv(folder / "claims.csv")
    environment = os.environ | {"WFJAX_CACHE_DIR": ""}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return lambda table, product: pl.read_csv(folder / f"{table}.csv").filter(product=product).row(0, named=True)


@pytest.mark.parametrize("fit", ["curve", "chosen", "bayes", "dynamic"])
def test_the_new_curve_finds_the_truth(result, fit):
    found = result(fit, "wearing")
    assert (found["curve"], found["status"]) == ("gompertz", "ok")
    assert (found["rate"], found["growth"]) == pytest.approx((RATE, GROWTH), rel=0.03)
    assert found["mean"] == pytest.approx(EXPECTED["wearing"][KNOWN:].sum(), rel=0.03)


def test_its_posterior_is_as_wide_as_its_likelihood(result):
    sampled, fitted = result("bayes", "wearing"), result("curve", "wearing")
    for name in ("rate", "growth"):
        assert sampled[name] == pytest.approx(fitted[name], abs=0.25 * fitted[f"{name}_se"])
        assert sampled[f"{name}_se"] == pytest.approx(fitted[f"{name}_se"], rel=0.15)


def test_the_new_curve_backtests_and_reserves(result, claims):
    case = result("curve-backtest", "wearing")
    assert (case["observed"], case["fell_back"]) == (claims["wearing"][-6:].sum(), False)
    assert case["mean"] == pytest.approx(EXPECTED["wearing"][KNOWN - 6 : KNOWN].sum(), rel=0.03)
    reserve = result("curve-reserve", "wearing")["mean"]
    assert reserve == pytest.approx(COST * EXPECTED["wearing"][KNOWN:].sum(), rel=0.03)


@pytest.mark.parametrize("product", EXPECTED)
def test_the_new_model_does_its_sums_in_a_fit_a_backtest_and_a_reserve(result, claims, product):
    last_year = claims[product][-12:].sum() + 0.5
    found = result("model", product)
    assert (found["model"], found["status"]) == ("last-year", "ok")
    assert (found["rate"], found["mean"]) == pytest.approx((last_year / 12 / UNITS, last_year))
    assert found["hi_95"] - found["lo_95"] == pytest.approx(2 * 1.96 * (2 * last_year) ** 0.5, rel=0.01)
    assert result("model-backtest", product)["mean"] == pytest.approx((claims[product][-18:-6].sum() + 0.5) / 2)
    assert result("model-reserve", product)["mean"] == pytest.approx(COST * last_year)
