"""What single precision does to each model's forecasts of simulated products."""

import numpy as np
import polars as pl

import wfjax
from benchmarks.cases import CASES
from benchmarks.measure import print_table

HEADER = ("median change", "largest change", "largest, in interval widths", "statuses changed")


def run(quick: bool) -> dict:
    return measure(["run-rate"] if quick else [name for name in CASES if name != "backtest"])


def measure(names: list[str]) -> dict:
    found = {}
    for name in names:
        double = CASES[name]()
        with wfjax.running(precision="float32"):
            single = CASES[name]()
        found[name] = changes(single, double)
    rows = [(name, *figures.values()) for name, figures in found.items()]
    print_table("Expected totals in float32, against float64", ["model", *HEADER], rows)
    return {"changes": found}


def changes(single: pl.DataFrame, double: pl.DataFrame) -> dict[str, float]:
    """Changes are relative. A total of under one claim, or an interval that narrow, counts as one."""
    gap = (single["mean"] - double["mean"]).abs().to_numpy()
    relative = gap / np.maximum(double["mean"].to_numpy(), 1)
    widths = gap / np.maximum((double["hi_95"] - double["lo_95"]).to_numpy(), 1)
    statuses = int((single["status"] != double["status"]).sum()) if "status" in double.columns else None
    figures = (float(np.median(relative)), float(relative.max()), float(widths.max()), statuses)
    return dict(zip(HEADER, figures, strict=True))
