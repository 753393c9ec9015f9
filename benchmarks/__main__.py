"""Run one benchmark: every module here that has `run(quick)` is one, named after its file."""

import argparse
import importlib
import json
from pathlib import Path

from benchmarks.measure import machine


def names() -> list[str]:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [file.stem.replace("_", "-") for file in files if "\ndef run(quick" in file.read_text(encoding="utf-8")]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("name", choices=names())
    parser.add_argument("--json", action="store_true", help="end with one JSON line that has `speedup`")
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    options = parser.parse_args()
    print(machine())
    results = importlib.import_module(f"benchmarks.{options.name.replace('-', '_')}").run(options.quick)
    if options.json:
        # A benchmark with no peer to race has a null speedup.
        print(json.dumps({"benchmark": options.name, "speedup": None, **results}, default=float))


if __name__ == "__main__":
    main()
