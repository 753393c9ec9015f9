"""A rolling backtest of wfjax on real fleets, beside five standard methods (`fleet_methods`).

Set WFJAX_FLEETS to a folder of fleet folders. Without it, only the bundled cars are scored. At each origin a method
sees only the rows up to that period, and forecasts each product's claims on the units already sold: `near` is the next
6 months, and `far` the next 24. With fewer origins the figures are much noisier. docs/running.md defines the scores.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

import wfjax
from benchmarks.fleet_data import MONTHS_IN, Fleet, fleets_to_score
from benchmarks.fleet_methods import standard_forecasts, with_interval
from benchmarks.measure import print_table

REACH_MONTHS = {"near": 6, "far": 24}
ORIGINS = 24
QUICK_ORIGINS = 3
# The first origin has this many claims in the whole fleet.
FIRST_CLAIMS = 20
# A case is a product with this many claims and periods at the origin, of which some method expects this many more.
LEAST_CLAIMS = 5
LEAST_PERIODS = 3
LEAST_EXPECTED = 0.5
# The interval score of a 90% interval charges 2 / 0.1 for each claim outside it.
MISS_PENALTY = 20
OURS = "wfjax"
OUR_TOTAL = "wfjax portfolio"
CASE_COLUMNS = ["fleet", "reach", "known", "method", "product", "actual", "mean", "lo", "hi"]
# A model's name, arguments of `wfjax.fit`, or a function that fits a portfolio.
Model = str | Mapping[str, Any] | Callable[[wfjax.Portfolio], wfjax.Fit]


def fit_model(model: Model, portfolio: wfjax.Portfolio) -> wfjax.Fit:
    if callable(model):
        return model(portfolio)
    return wfjax.fit(portfolio, model) if isinstance(model, str) else wfjax.fit(portfolio, **model)


def spread_origins(fleet: Fleet, shortest_horizon: int, count: int) -> Int[np.ndarray, " origin"]:
    """Return the number of known periods at each origin."""
    claims_so_far = fleet.cells["claims"].sum(axis=(0, 1)).cumsum()
    first = max(shortest_horizon, LEAST_PERIODS, np.searchsorted(claims_so_far, FIRST_CLAIMS) + 1)
    last = fleet.periods - shortest_horizon
    if first > last:
        raise SystemExit(f"{fleet.name}: there are too few periods or claims for a backtest")
    return np.unique(np.linspace(first, last, count).round().astype(int))


def established(fleet: Fleet, known: int) -> Bool[np.ndarray, " product"]:
    """Mark the products that have enough history to be a case."""
    claims = fleet.cells["claims"][:, :, :known].sum(axis=(1, 2))
    launched = fleet.cells["sales"].sum(axis=1).cumsum(axis=1)[:, :known] > 0
    return (claims >= LEAST_CLAIMS) & (launched.sum(axis=1) >= LEAST_PERIODS)


def backtest(fleet: Fleet, model: Model = "auto", origins: int = ORIGINS) -> pl.DataFrame:
    """Return each method's forecast of each case, and wfjax's of the whole fleet, beside what happened."""
    horizons = {reach: months // MONTHS_IN[fleet.period] for reach, months in REACH_MONTHS.items()}
    interval = ["mean", "lo_90", "hi_90"]
    products = pl.DataFrame({"product": fleet.products})
    rows = []
    for known in spread_origins(fleet, horizons["near"], origins).tolist():
        fit = fit_model(model, fleet.portfolio(known))
        is_case = established(fleet, known)
        for reach, horizon in horizons.items():
            if known + horizon > fleet.periods:
                continue
            actual = fleet.cells["claims"][:, :known, known : known + horizon].sum(axis=(1, 2))
            standard = standard_forecasts(fleet, known, horizon)
            # A product whose units have all left is no case, at this reach or a longer one.
            is_case &= np.max([mean for mean, _ in standard.values()], axis=0) >= LEAST_EXPECTED

            forecast = fit.forecast(horizon, 90)
            totals = products.join(forecast.to_frame("totals"), on="product", how="left", maintain_order="left")
            forecasts = {OURS: totals.select(interval).to_numpy()}
            forecasts |= {method: np.column_stack(with_interval(*moments)) for method, moments in standard.items()}
            place = (fleet.name, reach, known)
            for method, figures in forecasts.items():
                rows += [(*place, method, fleet.products[p], actual[p], *figures[p]) for p in np.flatnonzero(is_case)]
            whole = forecast.to_frame("portfolio").select(interval).to_numpy()[-1]
            rows.append((*place, OUR_TOTAL, "", actual.sum(), *whole))
    cases = pl.DataFrame(rows, schema=CASE_COLUMNS, orient="row")
    if np.isnan(cases.select("mean", "lo", "hi").to_numpy()).any():
        raise SystemExit(f"{fleet.name}: a forecast or an interval is missing")
    return cases


def scores(cases: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each fleet and reach."""
    actual, mean, lo, hi = map(pl.col, ("actual", "mean", "lo", "hi"))
    miss = (lo - actual).clip(lower_bound=0) + (actual - hi).clip(lower_bound=0)
    rows = []
    for (fleet, reach), part in cases.group_by("fleet", "reach", maintain_order=True):
        methods = part.group_by("method").agg(
            cases=pl.len(),
            error=(mean - actual).abs().sum() / actual.sum(),
            bias=mean.sum() / actual.sum(),
            held=(miss == 0).mean(),
            interval=(hi - lo + MISS_PENALTY * miss).sum() / actual.sum(),
        )
        by_method = methods.rows_by_key("method", named=True, unique=True)
        if OURS not in by_method:  # no product was a case
            continue
        ours = by_method[OURS]
        best = methods.filter(~pl.col("method").is_in([OURS, OUR_TOTAL])).min()
        rows.append(
            {
                "fleet": fleet,
                "reach": reach,
                "cases": ours["cases"],
                "error": ours["error"],
                "vs run rate": ours["error"] / by_method["run rate"]["error"],
                "vs best": ours["error"] / best["error"].item(),
                "bias": ours["bias"],
                "held": ours["held"],
                "interval": ours["interval"] / best["interval"].item(),
                "totals": by_method[OUR_TOTAL]["held"],
            }
        )
    return pl.DataFrame(rows)


def summary(table: pl.DataFrame) -> dict[str, float]:
    """Return the geometric means of the ratios, and the plain means of the shares."""
    return table.select(
        pl.col("vs run rate", "vs best", "bias", "interval").log().mean().exp(),
        pl.max("vs run rate").alias("worst vs run rate"),
        pl.mean("held", "totals"),
    ).row(0, named=True)


def run(quick: bool) -> dict:
    fleets = fleets_to_score()
    origins = QUICK_ORIGINS if quick else ORIGINS
    table = scores(pl.concat(backtest(fleet, origins=origins) for fleet in fleets))
    rows = [[f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row] for row in table.rows()]
    print_table(f"`auto` against five standard methods, from up to {origins} origins", table.columns, rows)
    overall = summary(table)
    print("\n" + ", ".join(f"{name} {value:.2f}" for name, value in overall.items()))
    return {"fleets": table.to_dicts(), "summary": overall}
