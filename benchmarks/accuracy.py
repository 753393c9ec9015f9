"""The papers' model comparisons, on the real data that is public.

Set WFJAX_FLEET to a folder with sales.csv, claims.csv and retired.csv of non-repairable units to add that fleet.
"""

import os
from pathlib import Path

import polars as pl

import wfjax
from benchmarks import ejor
from benchmarks.measure import print_table
from wfjax.datasets.published import luxury_car_ages

# Akbarov and Wu fit an inverse Weibull, and compare it with ARIMA and a network.
AS_PUBLISHED = {name: {"model": name, "curve": "inverse-weibull"} for name in ("nhpp", "wnhpp", "mnhpp", "wmnhpp")}
OTHERS = ("auto", "dynamic", "arima", "mlp", "tsvr", "chain-ladder", "run-rate")
MODELS = AS_PUBLISHED | {name: {"model": name} for name in OTHERS}
CUT_OFF = 7


def real_portfolios() -> dict[str, tuple[wfjax.Portfolio, dict]]:
    rates = wfjax.datasets.load("electronics_claim_rate")
    claims = (pl.col("claims_per_10000") * ejor.ASSUMED_UNITS / 10_000).round()
    found = {
        "Luxury cars": (wfjax.read(luxury_car_ages(45)[0], timing="start"), {"origins": 6, "step": 6}),
        "Electronics": (
            wfjax.read(rates.select("age", at_risk=ejor.ASSUMED_UNITS, claims=claims)),
            {"origins": 7, "step": 3},
        ),
    }
    if folder := os.environ.get("WFJAX_FLEET"):
        files = {name: Path(folder, f"{name}.csv") for name in ("claims", "sales", "retired")}
        found["Fleet"] = (wfjax.read(**files, repairable=False), {"origins": 9, "step": 3})
    return found


def compare_models(name: str, portfolio: wfjax.Portfolio, origins: dict, models: dict) -> dict[str, float]:
    result = wfjax.backtest(portfolio, models, horizon=6, level=90, **origins)
    tests = result.to_frame("comparisons").filter(metric="nrmse").select("model", "other", "paired_p").rows()
    chances = {frozenset(pair): chance for *pair, chance in tests}
    columns = ["model", "error", "nrmse", "coverage_90", "interval_score_90"]
    ranking = result.to_frame()
    rows = [[*row, chances.get(frozenset((row[0], "wmnhpp")))] for row in ranking.select(columns).rows()]
    title = f"{name}: {ranking['cases'][0]} forecasts six months ahead"
    print_table(title, [*columns, "paired p of NRMSE against wmnhpp"], rows)
    return dict(ranking.select("model", "error").rows())


def compare_on_young_cars(models: dict) -> dict[str, list[float]]:
    """Majeske's question: the claims to the end of cover, from the first months."""
    ages, outcomes = luxury_car_ages(CUT_OFF)
    portfolio, means, rows = wfjax.read(ages, timing="start"), {}, [["what happened", *outcomes.values()]]
    for name, settings in models.items():
        totals = wfjax.fit(portfolio, **settings).forecast(level=90).to_frame("totals")
        rows.append([name, *(f"{mean:,.0f} ({lo:,.0f} to {hi:,.0f})" for _, mean, lo, hi, _ in totals.rows())])
        means[name] = totals["mean"].to_list()
    print_table(f"Luxury cars: claims after month {CUT_OFF}, with 90% intervals", ["model", *outcomes], rows)
    return means


def run(quick: bool) -> dict:
    models = {name: MODELS[name] for name in ("auto", "wmnhpp")} if quick else MODELS
    results: dict = {name: compare_models(name, *data, models) for name, data in real_portfolios().items()}
    young = {"auto": {}, "loglog": {"model": "loglog"}}
    if not quick:
        young |= {
            f"nhpp, {curve} curve": {"model": "nhpp", "curve": curve} for curve in ("auto", "weibull-uniform", "linear")
        }
    results["young cars"] = compare_on_young_cars(young)
    return results if quick else results | ejor.run(quick)
