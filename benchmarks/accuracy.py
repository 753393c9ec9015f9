"""The papers' model comparisons, on the real data that is public.

The cars' backtest is on their matured counts. If the folder that WFJAX_FLEETS names has `drives`, they are added.
"""

import polars as pl

import wfjax
from benchmarks import ejor
from benchmarks.fleet_data import fleet_folders
from benchmarks.measure import print_table
from wfjax.datasets.published import CARS_CUT_OFF, luxury_car_ages, luxury_cars_at_cutoff

# Akbarov and Wu fit an inverse Weibull, and compare it with ARIMA and a network.
AS_PUBLISHED = {name: {"model": name, "curve": "inverse-weibull"} for name in ("nhpp", "wnhpp", "mnhpp", "wmnhpp")}
OTHERS = ("auto", "dynamic", "arima", "mlp", "tsvr", "chain-ladder", "run-rate")
MODELS = AS_PUBLISHED | {name: {"model": name} for name in OTHERS}
# Mean reporting lags in months, for the counts known at the cars' cut-off.
CARS_LAGS = (0, 0.5, 1)


def real_portfolios() -> dict[str, tuple[wfjax.Portfolio, dict]]:
    rates = wfjax.datasets.load("electronics_claim_rate")
    claims = (pl.col("claims_per_10000") * ejor.ASSUMED_UNITS / 10_000).round()
    found = {
        "Luxury cars, matured counts": (wfjax.read(luxury_car_ages(45)[0], timing="start"), {"origins": 6, "step": 6}),
        "Electronics": (
            wfjax.read(rates.select("age", at_risk=ejor.ASSUMED_UNITS, claims=claims)),
            {"origins": 7, "step": 3},
        ),
    }
    if folder := fleet_folders().get("drives"):
        files = {name: folder / f"{name}.csv" for name in ("claims", "sales", "retired")}
        found["Drives"] = (wfjax.read(**files, repairable=False), {"origins": 9, "step": 3})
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
    """Majeske's question: the claims to the end of cover, from the first months, as matured and as known then."""
    matured, outcomes = luxury_car_ages(CARS_CUT_OFF)
    tables = {"matured": matured} | {f"known then, lag {lag}": luxury_cars_at_cutoff(lag)[0] for lag in CARS_LAGS}
    means = {}
    rows = [["what happened", "", *(f"{claims:,}" for claims in outcomes.values())]]
    for name, settings in models.items():
        for counts, ages in tables.items():
            totals = wfjax.fit(wfjax.read(ages, timing="start"), **settings).forecast(level=90).to_frame("totals")
            figures = totals.select("mean", "lo_90", "hi_90").rows()
            rows.append([name, counts, *(f"{mean:,.0f} ({lo:,.0f} to {hi:,.0f})" for mean, lo, hi in figures)])
            means[name if counts == "matured" else f"{name}, {counts}"] = totals["mean"].to_list()
    title = f"Luxury cars: claims after month {CARS_CUT_OFF}, with 90% intervals"
    print_table(title, ["model", "counts", *outcomes], rows)
    print("\nThe matured counts hold claims that came in after the cut-off. The paper states no reporting lag:")
    print("these means, in months, are round figures chosen with the matured counts in view.")
    compare_late_claims()
    return means


def compare_late_claims() -> None:
    """Set the claims that each lag says were still to come in beside those that did."""
    matured, _ = luxury_car_ages(CARS_CUT_OFF)
    _, late = luxury_cars_at_cutoff(0)
    rows = [["what happened", *(f"{claims:,}" for claims in late.values())]]
    for lag in CARS_LAGS:
        ages, _ = luxury_cars_at_cutoff(lag)
        missing = ages.with_columns(pl.col("claims") * (matured["at_risk"] / ages["at_risk"] - 1))
        implied = missing.group_by("product", maintain_order=True).agg(pl.sum("claims"))["claims"]
        rows.append([f"implied by lag {lag}", *(f"{claims:,.0f}" for claims in implied)])
    title = f"Luxury cars: claims of months 0 to {CARS_CUT_OFF} that came in after the cut-off, and are not above"
    print_table(title, ["", *late], rows)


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
