"""A million simulated unit records, from CSV files to a censored fit, beside surpyval."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import wfjax
from benchmarks.measure import print_table, timed, timed_process
from wfjax.datasets import simulate_fleet

EFFECTS = {"v8": 0.4, "towing": -0.3}
LAST_DAY = np.datetime64("2022-12-31")
READ = "import sys, wfjax; records = wfjax.units.read(*sys.argv[1:], warranty=48"
PROCESSES = {
    "read and fit a Weibull": f"{READ}); records.fit()",
    "with a mileage limit, two covariates and a forecast": (
        f"{READ}, mileage_limit=50_000); records.fit(covariates={list(EFFECTS)}).forecast()"
    ),
}


def run(quick: bool) -> dict:
    import surpyval

    count = 20_000 if quick else 1_000_000
    units, claims = _dated_tables(count)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "units.csv"), Path(folder, "claims.csv")]
        units.write_csv(paths[0])
        claims.write_csv(paths[1])
        processes = {name: timed_process(["-c", code, *paths]) for name, code in PROCESSES.items()}
    print_table(
        f"{count:,} units and {len(claims):,} claims from CSV, as a whole process with compilation",
        ["work", "seconds", "peak GB"],
        [(name, *figures) for name, figures in processes.items()],
    )

    first = units.join(claims.group_by("unit").agg(pl.min("claim_date")), on="unit", how="left")
    lives = first.select(
        age_days=(pl.col("claim_date").fill_null(LAST_DAY.item()) - pl.col("sale_date")).dt.total_days(),
        failed=pl.col("claim_date").is_not_null(),
    )
    months, censored = lives["age_days"].to_numpy() / (365.25 / 12), 1 - lives["failed"].to_numpy()
    ours = timed(lambda: wfjax.units.read(lives).fit(), repeats=2)
    peer = timed(lambda: surpyval.Weibull.fit(months, censored), repeats=1)
    found = ours.result.to_frame().select("estimate", "standard_error").to_numpy().T
    gap = float(np.abs(found / [peer.result.params, np.sqrt(np.diag(peer.result.hess_inv))] - 1).max())
    print_table(
        "A Weibull with standard errors, from ages in memory",
        ["method", "seconds", "first call's extra seconds"],
        [("wfjax", *ours[1:]), ("surpyval", *peer[1:])],
    )
    print(f"\nEstimates and standard errors differ by at most {gap:.1e} of their size.")
    return {"speedup": peer.seconds / ours.seconds, "largest_gap": gap, "processes": processes}


def _dated_tables(count: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    fleet = simulate_fleet(count, effects=EFFECTS)
    sold = LAST_DAY - np.ceil(fleet.units["age"].to_numpy() * 365 / 12).astype(int)
    claimed = sold[fleet.claims["unit"]] + np.ceil(fleet.claims["age"].to_numpy() * 365 / 12).astype(int)
    name = pl.format("SIM{}", pl.col("unit").cast(pl.String).str.zfill(14)).alias("unit")
    return (
        fleet.units.select(name, *EFFECTS, sale_date=sold),
        fleet.claims.select(name, "mileage", claim_date=claimed),
    )
