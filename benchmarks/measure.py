"""Timing and table helpers that all benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple


class Timing(NamedTuple):
    result: Any
    seconds: float
    compile_seconds: float


def timed(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """Time the best of `repeats` calls after a first one, whose extra time counts as compilation."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
    best = min(times[1:] or times)
    return Timing(result, best, max(times[0] - best, 0.0))


def timed_process(arguments: Sequence[str], env: dict[str, str] | None = None) -> tuple[float, float]:
    """Run Python with `arguments`. Return its wall seconds and peak memory in GB."""
    # A small parent starts it, since a child's peak memory counts from its parent's.
    parent = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | (env or {}), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def private_cache(folder: Path) -> dict[str, str]:
    """Return the environment in which a process finds only the compiled programs in `folder`."""
    return {"WFJAX_CACHE_DIR": str(folder), "JAX_COMPILATION_CACHE_DIR": ""}


def forecast_command(folder: Path, products: int, **regime: Any) -> list[str]:
    """Write simulated products of 36 cohorts to `folder`. Return the arguments of Python that forecast them."""
    from wfjax.datasets import simulate

    simulation, claims, sales = simulate(products, 36, horizon=1, **regime), folder / "claims.csv", folder / "sales.csv"
    simulation.claims.write_csv(claims)
    simulation.sales.write_csv(sales)
    return ["-m", "wfjax", "forecast", str(claims), "--sales", str(sales), "--out", str(folder / "out")]


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table, ready for the docs."""
    print(f"\n{title}\n\n{markdown_table(header, rows)}", flush=True)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return "\n".join("| " + " | ".join(map(_cell, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def machine() -> str:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        named = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = named[0].partition(":")[2].strip() if named else processor
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, JAX {version('jax')}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "" if value is None else str(value)
