"""Simulated claim records, and counts by cell, to a checked Portfolio, beside Polars' bare read of the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import wfjax
from benchmarks.measure import print_table, timed, timed_process

PRODUCTS, FIRST_DAY, DAYS = 1_000, 19_358, 1_096  # the years 2023 to 2025
FORMATS = {
    "csv": (pl.DataFrame.write_csv, pl.read_csv),
    "parquet": (pl.DataFrame.write_parquet, pl.read_parquet),
    "xlsx": (pl.DataFrame.write_excel, pl.read_excel),
}


def write_records(folder: Path, records: int) -> tuple[Path, Path]:
    """The records come in no order, which is the hardest case."""
    random = np.random.default_rng(0)
    names = pl.Series([f"Model-{number:04d}" for number in range(PRODUCTS)])
    sold, claimed = np.sort(random.integers(FIRST_DAY, FIRST_DAY + DAYS, (2, records), dtype=np.int32), axis=0)
    claims = {
        "Part No": names.gather(random.integers(0, PRODUCTS, records)),
        "Serial No": "SN" + pl.Series(random.integers(10**8, 10**9, records)).cast(pl.String),
        "Sale Date": pl.Series(sold).cast(pl.Date),
        "Claim Date": pl.Series(claimed).cast(pl.Date),
        "Cost": random.gamma(2, 100, records).round(2),
    }
    months = pl.DataFrame({"Sale Month": [f"{2023 + month // 12}-{month % 12 + 1:02d}" for month in range(36)]})
    pl.DataFrame(claims).write_csv(folder / "claims.csv")
    names.to_frame("Part No").join(months, how="cross").with_columns(Qty=20_000).write_csv(folder / "sales.csv")
    return folder / "claims.csv", folder / "sales.csv"


def time_cells(quick: bool) -> None:
    """Time tables with a row for each product, sale month and claim month."""
    some, many = (10, 30) if quick else (100, 10_000)
    rows = []
    for kind, products in (("csv", 3), ("csv", some), ("csv", many), ("parquet", many), ("xlsx", some)):
        simulation = wfjax.datasets.simulate(products, 36, warranty=24)
        write, read = FORMATS[kind]
        with tempfile.TemporaryDirectory() as folder:
            claims = Path(folder) / f"claims.{kind}"
            sales = Path(folder) / "sales.csv"
            write(simulation.claims, claims)
            simulation.sales.write_csv(sales)
            bare = timed(partial(read, claims))
            ours = timed(partial(wfjax.read, claims, sales, warranty=24))
        assert ours.result.claims.count.sum() == bare.result["claims"].sum()
        rows.append([kind, f"{products:,}", f"{len(bare.result):,}", 1000 * bare.seconds, 1000 * ours.seconds])
    print_table("Reading claims by cell", ["file", "products", "rows", "Polars, ms", "wfjax.read, ms"], rows)


def run(quick: bool) -> dict:
    time_cells(quick)
    rows = []
    for records in (50_000, 100_000) if quick else (2_500_000, 5_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            claims, sales = write_records(Path(folder), records)
            bare = timed(lambda claims=claims: pl.read_csv(claims).height, repeats=2)
            ours = timed(partial(wfjax.read, claims, sales), repeats=2)
            assert ours.result.claims.count.sum() == bare.result == records
            memory = [
                timed_process(["-c", f"import sys, {library}; {library}.{call}", claims, sales])[1]
                for library, call in (("polars", "read_csv(sys.argv[1])"), ("wfjax", "read(*sys.argv[1:])"))
            ]
            rows.append([f"{records:,}", bare.seconds, ours.seconds, ours.seconds / bare.seconds, *memory])
    header = ["records", "Polars, s", "wfjax.read, s", "ratio", "Polars, peak GB", "wfjax.read, peak GB"]
    print_table("Reading claim records", header, rows)
    return {"records": records, "seconds": ours.seconds, "peak_gb": memory[1], "speedup": bare.seconds / ours.seconds}
