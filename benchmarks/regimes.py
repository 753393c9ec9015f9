"""The default model in simulated regimes, where the truth is known."""

from typing import Any, NamedTuple

import numpy as np

import wfjax
from benchmarks.measure import print_table

REGIMES: dict[str, dict[str, Any]] = {
    "plain NHPP": {},
    "drift": {"drift": 0.08},
    "shared drift": {"drift": 0.03, "shared_drift": 0.03},
    "seasonality": {"seasonality": 0.3},
    "bad batches": {"bad_batches": 0.05},
    "defective units": {"defective": 0.01},
    "wear-out": {"wear_out": 0.3},
    "unreported and no-fault": {"unreported": 0.2, "no_fault": 0.001},
}


class Verdict(NamedTuple):
    error: float  # absolute misses of the 12-month totals, over the claims
    held: float  # share of 90% intervals
    portfolio_held: bool


def judge(regime: str, model: str, products: int, seed: int = 0, **settings: Any) -> Verdict:
    world = wfjax.datasets.simulate(products, 36, staggered=True, seed=seed, **REGIMES[regime])
    forecast = wfjax.fit(world.portfolio(), model, **settings).forecast(level=90)
    mean, lo, hi = forecast.to_frame("totals").select("mean", "lo_90", "hi_90").to_numpy().T
    outcome = world.outcome.sum(axis=1)
    least, most = forecast.to_frame("portfolio").select("lo_90", "hi_90").row(-1)
    held = (lo <= outcome) & (outcome <= hi)
    return Verdict(np.abs(mean - outcome).sum() / outcome.sum(), held.mean(), least <= outcome.sum() <= most)


def run(quick: bool) -> dict:
    models = {"auto": {}} if quick else {"auto": {}, "nhpp": {"curve": "weibull"}, "wmnhpp": {}}
    draws, rows = 1 if quick else 5, []
    for regime in list(REGIMES)[: 2 if quick else None]:
        found = [
            np.mean([judge(regime, m, 400, seed, **s) for seed in range(draws)], axis=0) for m, s in models.items()
        ]
        rows.append([regime, *(float(value) for verdict in found for value in verdict[:2]), float(found[0][2])])
    header = ["regime", *(f"{model} {what}" for model in models for what in ("error", "held")), "auto: portfolio held"]
    print_table(f"12-month totals of 400 simulated products, 90% intervals, {draws} draws", header, rows)
    return {"least_held": min(row[2] for row in rows)}
