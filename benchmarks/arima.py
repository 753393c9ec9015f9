"""ARIMA with orders by AIC, beside statsforecast's AutoARIMA, on simulated monthly claims."""

import warnings

import numpy as np

import wfjax
from benchmarks.measure import print_table, timed

PERIODS, HORIZON, LEVEL = 36, 6, 90


def run(quick: bool) -> dict:
    products, sample = (40, 10) if quick else (1000, 150)
    simulation = wfjax.datasets.simulate(products, PERIODS, horizon=HORIZON, warranty=12, drift=0.05, timing="start")
    portfolio = simulation.portfolio()
    series = np.zeros((products, PERIODS))
    claims = portfolio.claims
    np.add.at(series, (claims.product, claims.period - portfolio.last_period - 1), claims.count)

    def ours() -> np.ndarray:
        band = wfjax.fit(portfolio, "arima").forecast(HORIZON, LEVEL).by_period
        return np.stack([band.mean, band.lo[0], band.hi[0]], axis=1)

    every_core = timed(ours, repeats=1)
    with wfjax.running(threads=1):
        one_core = timed(ours, repeats=0)
    runs = {
        "wfjax, all cores": (every_core, products),
        "wfjax, one thread": (one_core, products),
        "statsforecast, stepwise": (_peer(series[:sample], stepwise=True), sample),
        "statsforecast, every order": (_peer(series[:sample], stepwise=False), sample),
    }
    outcome, rows = simulation.outcome[:sample], {}
    for name, (timing, count) in runs.items():
        mean, lo, hi = timing.result[:sample].transpose(1, 0, 2)
        error, held = np.abs(mean - outcome).sum() / outcome.sum(), ((lo <= outcome) & (outcome <= hi)).mean()
        rows[name] = (count, 1000 * timing.seconds / count, float(error), float(held))
    print_table(
        f"ARIMA on {PERIODS} simulated months; accuracy over {HORIZON} more, on the first {sample} products",
        ["method", "products timed", "ms a product", "weighted absolute error", f"held by {LEVEL}% intervals"],
        [(name, *row) for name, row in rows.items()],
    )
    print(f"\nwfjax compiled for {every_core.compile_seconds:.1f} s. statsforecast ran in one process.")
    peer = min(rows[name][1] for name in rows if name.startswith("statsforecast"))
    return {
        "speedup": peer / rows["wfjax, all cores"][1],
        "one_thread_speedup": peer / rows["wfjax, one thread"][1],
        "errors": {name: row[2] for name, row in rows.items()},
    }


def _peer(series: np.ndarray, stepwise: bool):
    from statsforecast.models import AutoARIMA

    model = AutoARIMA(max_p=2, max_q=2, seasonal=False, ic="aic", stepwise=stepwise)

    def forecast(rows: np.ndarray) -> np.ndarray:
        found = [model.forecast(row, HORIZON, level=[LEVEL]) for row in rows]
        return np.maximum([[one[key] for key in ("mean", f"lo-{LEVEL}", f"hi-{LEVEL}")] for one in found], 0)

    with warnings.catch_warnings(action="ignore"):
        forecast(series[:2])
        return timed(lambda: forecast(series), repeats=0)
