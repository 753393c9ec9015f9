"""Time and memory of `wfjax forecast` as a whole process, from CSV files to all its outputs, as a portfolio grows."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import forecast_command, print_table, private_cache, timed_process

HEADER = ("model", "products", "seconds", "compile seconds", "peak GB")


def run(quick: bool) -> dict:
    return measure(("run-rate",), (100, 1000)) if quick else measure(("wmnhpp", "auto"), (1000, 10_000, 100_000))


def measure(models: Sequence[str], sizes: Sequence[int]) -> dict:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for products in sizes:
            command = forecast_command(Path(folder), products)
            for model in models:
                arguments, cache = [*command, "--model", model], private_cache(Path(folder, model))
                # The largest run reuses the programs of the others. Any more that it needs count against it.
                first = None if products == sizes[-1] else timed_process(arguments, cache)[0]
                seconds, peak = timed_process(arguments, cache)
                rows.append((model, products, seconds, first and max(first - seconds, 0.0), peak))
    rows.sort(key=lambda row: models.index(row[0]))
    print_table("Simulated products of 36 monthly cohorts", HEADER, rows)
    times = {row[:2]: row[2] for row in rows}
    growth = {model: times[model, sizes[-1]] / times[model, sizes[-2]] for model in models}
    for model, ratio in growth.items():
        print(f"\n{model}: {sizes[-1]:,} products take {ratio:.1f} times as long as {sizes[-2]:,}.")
    return {"runs": [dict(zip(HEADER, row, strict=True)) for row in rows], "growth": growth}
