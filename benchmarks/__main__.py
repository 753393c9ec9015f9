"""Run one benchmark, or all: every module here that has `run(quick)` is one, named after its file."""

import argparse
import importlib
import json
import os
from pathlib import Path

from benchmarks.measure import machine
from benchmarks.suite import device_environment, gpu_names, run_suite


def names() -> list[str]:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [file.stem.replace("_", "-") for file in files if "\ndef run(quick" in file.read_text(encoding="utf-8")]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("name", choices=["all", *names()])
    parser.add_argument("--json", action="store_true", help="end with one JSON line that has `speedup`")
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu", help="with gpu, `all` runs on both")
    parser.add_argument("--only", nargs="+", choices=names(), metavar="NAME", help="the benchmarks that `all` runs")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="the folder that `all` writes to")
    options = parser.parse_args()
    if options.only and options.name != "all":
        parser.error("--only goes with `all`")
    gpus = gpu_names() if options.device == "gpu" else ""
    if options.device == "gpu" and not gpus:
        parser.error("--device gpu: JAX finds no GPU on this machine")
    if options.name == "all":
        failed = run_suite(options.only or names(), gpus, options.quick, options.out)
        print(f"Wrote the results to {options.out}.")
        if options.json:
            print(json.dumps({"benchmark": "all", "speedup": None, "failed": failed}))
        parser.exit(1 if failed else 0, f"Failed: {', '.join(failed)}\n" if failed else None)
    os.environ.update(device_environment(options.device))
    print(f"{machine()}, on {gpus or 'the CPU'}")
    results = importlib.import_module(f"benchmarks.{options.name.replace('-', '_')}").run(options.quick)
    if options.json:
        # A benchmark with no peer to race has a null speedup.
        print(json.dumps({"benchmark": options.name, "speedup": None, **results}, default=float))


if __name__ == "__main__":
    main()
