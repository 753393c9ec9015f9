"""Run many benchmarks, each in a process of its own, and write their tables and the scaling plots."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import machine, markdown_table

PACKAGES = "wfjax jax jaxlib jaxopt numpy numpyro optax polars scipy distributed scikit-learn statsforecast surpyval"


class Outcome(NamedTuple):
    text: str
    figures: dict[str, Any] | None  # None if it failed


def device_environment(device: str) -> dict[str, str]:
    """JAX prefers a GPU unless it is told otherwise. Processes share it, so none may claim its memory ahead."""
    return {"JAX_PLATFORMS": "cpu" if device == "cpu" else "", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def gpu_names() -> str:
    """Name the GPUs that JAX finds, if any. Another process looks, so that this one holds none."""
    script = "import jax; print(', '.join(device.device_kind for device in jax.local_devices(backend='gpu')))"
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | device_environment("gpu"), capture_output=True, text=True
    )
    return "" if done.returncode else done.stdout.strip()


def run_suite(names: list[str], gpus: str, quick: bool, folder: Path) -> list[str]:
    """Run on the CPU, and again on `gpus` if there are any. Return the names of the benchmarks that failed."""
    folder.mkdir(parents=True, exist_ok=True)
    outcomes: dict[str, dict[str, Outcome]] = {}
    for name in names:
        outcomes[name] = {device: _run_one(name, device, quick) for device in (("cpu", "gpu") if gpus else ("cpu",))}
        # After each one, so that a run that is cut short keeps what it has measured.
        write_results(outcomes, gpus, quick, folder)
    return [name for name, runs in outcomes.items() if any(run.figures is None for run in runs.values())]


def _run_one(name: str, device: str, quick: bool) -> Outcome:
    print(f"{name} on the {device.upper()}: ", end="", file=sys.stderr, flush=True)
    started = time.perf_counter()
    command = [sys.executable, "-m", "benchmarks", name, "--json", "--device", device, *["--quick"] * quick]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    print("failed" if done.returncode else f"{time.perf_counter() - started:.0f} s", file=sys.stderr)
    if done.returncode:
        return Outcome(f"Failed with exit status {done.returncode}:\n\n```\n{done.stderr[-2000:].strip()}\n```", None)
    _machine, *lines, figures = done.stdout.splitlines()
    return Outcome("\n".join(lines).strip(), json.loads(figures))


def write_results(outcomes: dict[str, dict[str, Outcome]], gpus: str, quick: bool, folder: Path) -> None:
    hardware = f"{machine()}. " + (f"GPU: {gpus}." if gpus else "No GPU was used.")
    versions = dict(_versions())
    devices = list(next(iter(outcomes.values())))
    speedups = [
        [name, *("failed" if run.figures is None else run.figures["speedup"] for run in runs.values())]
        for name, runs in outcomes.items()
    ]
    parts = [
        "# wfjax benchmarks",
        hardware + " These are quick runs, which only show that the benchmarks work." * quick,
        ", ".join(f"{name} {number}" for name, number in versions.items()) + ".",
        "Speed against each benchmark's peer, where it has one. The peers run on the CPU.",
        markdown_table(["benchmark", *(device.upper() for device in devices)], speedups),
    ]
    for name, runs in outcomes.items():
        parts += [f"## {name}, {device.upper()}\n\n{run.text}" for device, run in runs.items()]
    (folder / "results.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    figures = {name: {device: run.figures for device, run in runs.items()} for name, runs in outcomes.items()}
    record = {"hardware": hardware, "versions": versions, "quick": quick, "benchmarks": figures}
    (folder / "results.json").write_text(json.dumps(record, indent=1), encoding="utf-8")
    if scaling := {device: found["runs"] for device, found in figures.get("scaling", {}).items() if found}:
        _plot_scaling(scaling, hardware, folder / "scaling.html")


def _versions() -> Iterator[tuple[str, str]]:
    for name in PACKAGES.split():
        with contextlib.suppress(PackageNotFoundError):
            yield name, version(name)


def _plot_scaling(runs: dict[str, list[dict[str, Any]]], hardware: str, path: Path) -> None:
    from plotly.colors import qualitative
    from plotly.subplots import make_subplots

    figure = make_subplots(cols=2, subplot_titles=["Seconds, compile time apart", "Peak memory of the host, GB"])
    lines = dict.fromkeys((run["model"], device) for device in runs for run in runs[device])
    for (model, device), colour in zip(lines, qualitative.D3, strict=False):
        own, name = [run for run in runs[device] if run["model"] == model], f"{model}, {device.upper()}"
        for column, figures in enumerate(("seconds", "peak GB"), 1):
            x, y = ([run[key] for run in own] for key in ("products", figures))
            figure.add_scatter(x=x, y=y, name=name, line_color=colour, showlegend=column == 1, row=1, col=column)
    figure.update_xaxes(type="log", title="products").update_yaxes(type="log")
    figure.update_layout(title=f"wfjax forecast<br><sub>{hardware}</sub>", template="simple_white", showlegend=True)
    figure.write_html(path)
