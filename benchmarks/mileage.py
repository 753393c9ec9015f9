"""What mileage limits and lags do to a forecast, on Majeske's tables and on simulated fleets."""

from collections import defaultdict

import numpy as np
import polars as pl

import wfjax
from benchmarks.measure import print_table, timed
from wfjax.datasets import Fleet, load, simulate_fleet

UNITS, WARRANTY, LIMIT, LEVEL = 50_000, 48, 50_000, 90
MODELS = {"nhpp": {"model": "nhpp", "curve": "weibull"}, "auto": {}}
# Each case has its fleet, the columns that the forecast may not see, and its options.
CASES = {
    "mileage limit": ({}, [], {}),
    "mileage limit ignored": ({}, [], {"mileage_limit": None}),
    "reporting lag, from report dates": ({"reporting_lag": 2}, [], {}),
    "reporting lag, mean stated": ({"reporting_lag": 2}, ["report_month"], {"reporting_lag": 2}),
    "reporting lag ignored": ({"reporting_lag": 2}, ["report_month"], {}),
    "sales lag, from service dates": ({"sales_lag": 2}, [], {}),
    "sales lag, mean stated": ({"sales_lag": 2}, ["sale_month"], {"sales_lag": 2}),
    "sales lag ignored": ({"sales_lag": 2}, ["sale_month"], {}),
}
# Majeske's Table 2, turned from days into his months of 30 days. The window is not printed there.
TABLE_2 = {
    1: (
        "weibull-uniform",
        {"defective": 0.047, "at_delivery": 0.232, "window": 119 / 30, "scale": 1 / 0.00027 / 30, "shape": 1.006},
    ),
    2: ("weibull", {"scale": 1 / 0.00324 / 30, "shape": 1.057}),
    3: ("linear", {"rate": 0.0001558 * 30, "slope": 0.0000174 / 7 * 30**2}),
}
CARS, CAR_USAGE = 9168, {"mileage_limit": LIMIT, "usage": 360 * 3.548 * 16.629, "usage_cv": 3.548**-0.5}


def run(quick: bool) -> dict:
    published = {f"table_3_subsystem_{number}": table_3_gap(number) for number in TABLE_2} | table_1_gaps()
    print_table("Largest gaps from Majeske's tables", ["table", "claims or cars"], list(published.items()))
    return {
        "published": published,
        "bias": _fleets(2 if quick else 20),
        "read_seconds": _reading(100 if quick else 10_000),
    }


def table_3_gap(subsystem: int) -> float:
    """Return the largest gap in claims, from month 7 on."""
    (curve, parameters), table = TABLE_2[subsystem], load("luxury_car").filter(subsystem=subsystem).tail(-1)
    expected = wfjax.units.expected_claims(curve, table["at_risk_time_and_mileage"], **parameters)
    return float(np.abs(expected - table["paper_prediction"].to_numpy())[6:].max())


def table_1_gaps() -> dict[str, float]:
    """Return the largest gaps in cars. The last months' cars are fewer, since not all were that old yet."""
    table = load("luxury_car").filter(subsystem=1).tail(-1)
    ages = wfjax.read(pl.DataFrame({"age": [1, 2], "at_risk": CARS, "claims": 100}), **CAR_USAGE)
    cars = wfjax.units.read(pl.DataFrame({"age": np.full(CARS, 7), "failed": 0}), unclaimed="paper", **CAR_USAGE)
    shares = {
        "table_1_in_expectation": ages.usage.within(46, "end")[0, 1:],
        "table_1_car_by_car": cars.population(45)["within_both"].to_numpy() / CARS,
    }
    old_enough, published = table.select("at_risk_time_only", "at_risk_time_and_mileage").to_numpy().T
    return {name: float(np.abs(share * old_enough - published).max()) for name, share in shares.items()}


def _fleets(seeds: int) -> dict[str, float]:
    scores = defaultdict(list)
    for seed in range(seeds):
        for case, (settings, hidden, options) in CASES.items():
            fleet = simulate_fleet(UNITS, seed=seed, **settings)
            coming = (fleet.later_claims["claim_month"] > fleet.as_of).sum()
            portfolio = _read(fleet, hidden, options)
            for model, choice in MODELS.items():
                forecast = wfjax.fit(portfolio, **choice).forecast(WARRANTY, LEVEL)
                scores[case, model].append(_score(forecast.to_frame("totals"), coming))
                if portfolio.reporting is not None:
                    unreported = len(fleet.later_claims) - coming
                    scores[f"{case}: unreported claims", model].append(_score(forecast.to_frame("ibnr"), unreported))
    rows, bias = defaultdict(list), {}
    for (case, model), found in scores.items():
        error, held = np.array(found).T
        rows[case] += [f"{error.mean():+.1%}", f"{np.abs(error).max():.1%}", f"{held.sum():.0f}"]
        bias[f"{case}, {model}"] = float(error.mean())
    print_table(
        f"Claims to the end of cover, from 12 months: {seeds} simulated fleets of {UNITS:,}, {LEVEL}% intervals",
        ["case", *(f"{model}: {column}" for model in MODELS for column in ("bias", "worst", "held"))],
        [(case, *row) for case, row in rows.items()],
    )
    return bias


def _read(fleet: Fleet, hidden: list[str], options: dict) -> wfjax.Portfolio:
    claims, sales = fleet.claims.drop("unit", "age"), fleet.sales
    return wfjax.read(
        claims.drop(hidden), sales, as_of=fleet.as_of, warranty=WARRANTY, **{"mileage_limit": LIMIT} | options
    )


def _score(table: pl.DataFrame, outcome: int) -> tuple[float, bool]:
    mean, lo, hi = table.select("mean", f"lo_{LEVEL}", f"hi_{LEVEL}").row(0)
    return mean / outcome - 1, lo <= outcome <= hi


def _reading(products: int) -> float:
    """Time the estimates alone, on one fleet dealt out between many products."""
    fleet = simulate_fleet(200 * products, 24, cohorts=20, reporting_lag=2)
    claims = fleet.claims.with_columns(product=pl.col("unit") % products).drop("unit", "age")
    sales = fleet.sales.with_columns(units=10).join(pl.DataFrame({"product": range(products)}), how="cross")
    seconds = timed(lambda: wfjax.read(claims, sales, warranty=WARRANTY, mileage_limit=LIMIT), repeats=0).seconds
    print(f"\nReading {len(claims):,} claims, with usage and a lag for each of {products:,} products: {seconds:.1f} s")
    return seconds
