"""Next year's claims from part of a history, beside those from all of it.

The parts are claims by period with no sale dates, the same with half of them, and the last third of the periods. The
error is the sum of the products' absolute errors over the sum of their claims, on the units already sold. Set
WFJAX_FLEETS to a folder of fleet folders; without it, the bundled cars are the only real fleet.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

import wfjax
from benchmarks.fleet_data import Fleet, fleets_to_score
from benchmarks.fleets import established, spread_origins
from benchmarks.measure import print_table

FULL = "full"
REGIMES: dict[str, dict[str, Any]] = {
    "steady": {},
    "24 months of cover": {"warranty": 24},
    "staggered launches": {"staggered": True, "warranty": 24},
    "drift and seasons": {"drift": 0.05, "seasonality": 0.2},
    "defects and wear-out": {"defective": 0.01, "wear_out": 0.3, "repairable": False},
}
CASE_COLUMNS = ["data", "part", "actual", "mean", "lo", "hi"]


def parts_of(claims: pl.DataFrame, window_from: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each part's name, with the arguments of `wfjax.read` that give it."""
    totals = claims.group_by("product", "claim_month", maintain_order=True).agg(pl.sum("claims"))
    linked = np.random.default_rng(0).binomial(claims["claims"].to_numpy(), 0.5)
    unlinked = claims.with_columns(sale_month=pl.lit(None, pl.String), claims=pl.col("claims") - linked)
    unlinked = unlinked.group_by("product", "sale_month", "claim_month", maintain_order=True).agg(pl.sum("claims"))
    half = pl.concat([claims.with_columns(claims=linked), unlinked], how="diagonal").filter(pl.col("claims") > 0)
    yield FULL, {"claims": claims}
    yield "totals", {"claims": totals}
    yield "half unlinked", {"claims": half}
    yield "last third", {"claims": claims.filter(pl.col("claim_month") >= window_from), "claims_from": window_from}


def next_year(products: list[str], horizon: int, model: str = "auto", **reading: Any) -> np.ndarray:
    """Return each product's mean and 90% interval."""
    with warnings.catch_warnings(action="ignore", category=wfjax.DataWarning):
        totals = wfjax.fit(wfjax.read(**reading), model).forecast(horizon, 90).to_frame("totals")
    totals = pl.DataFrame({"product": products}).join(totals, on="product", how="left", maintain_order="left")
    return totals.select("mean", "lo_90", "hi_90").to_numpy()


def simulated_cases(name: str, seed: int, model: str = "auto") -> list[tuple]:
    regime = REGIMES[name]
    world = wfjax.datasets.simulate(100, 36, seed=seed, **regime)
    stated = {option: regime[option] for option in ("warranty", "repairable") if option in regime}
    products = world.truth["product"].to_list()
    rows = []
    for part, reading in parts_of(world.claims, "2024-01"):
        figures = next_year(products, 12, model, sales=world.sales, as_of=world.as_of, **stated, **reading)
        rows += [(name, part, *row) for row in np.column_stack([world.outcome.sum(axis=1), figures]).tolist()]
    return rows


def fleet_cases(fleet: Fleet, origins: int) -> list[tuple]:
    horizon = min(fleet.per_year, fleet.periods // 2)
    rows = []
    for known in spread_origins(fleet, horizon, origins).tolist():
        tables = fleet.known_tables(known)
        actual = fleet.cells["claims"][:, :known, known : known + horizon].sum(axis=(1, 2))
        stated = {"as_of": fleet.label(known - 1), "repairable": fleet.repairable}
        for part, reading in parts_of(tables["claims"], fleet.label(known * 2 // 3)):
            figures = next_year(fleet.products, horizon, **tables | reading, **stated)
            cases = np.column_stack([actual, figures])[established(fleet, known)]
            rows += [(fleet.name, part, *row) for row in cases.tolist()]
    return rows


def scores(cases: list[tuple]) -> pl.DataFrame:
    """Return each part's error, its ratio to that of the full data, the bias, and the share of intervals that held."""
    actual, mean, lo, hi = map(pl.col, CASE_COLUMNS[2:])
    table = (
        pl.DataFrame(cases, CASE_COLUMNS, orient="row")
        .group_by("data", "part", maintain_order=True)
        .agg(
            error=(mean - actual).abs().sum() / actual.sum(),
            bias=mean.sum() / actual.sum(),
            held=actual.is_between(lo, hi).mean(),
        )
    )
    return table.with_columns(
        ratio=pl.col("error") / pl.col("error").filter(pl.col("part") == FULL).first().over("data")
    )


def _print(title: str, table: pl.DataFrame) -> None:
    cell = pl.struct("error", "ratio", "held").map_elements(
        lambda row: f"{row['error']:.1%}, {row['ratio']:.2f}, {row['held']:.0%}", pl.String
    )
    wide = table.select("data", "part", cell=cell).pivot("part", index="data")
    print_table(
        f"{title}: the error, its ratio to that of full data, and 90% intervals held", wide.columns, wide.rows()
    )


def run(quick: bool) -> dict:
    seeds, origins = (1, 2) if quick else (3, 8)
    names = list(REGIMES)[: 1 if quick else None]
    simulated = scores([case for name in names for seed in range(seeds) for case in simulated_cases(name, seed)])
    _print(f"{seeds} draws of 100 simulated products of 36 months", simulated)
    real = scores([case for fleet in fleets_to_score() for case in fleet_cases(fleet, origins)])
    _print(f"Real fleets, from up to {origins} origins", real)
    return {"simulated": simulated.to_dicts(), "fleets": real.to_dicts()}
