"""How long a user waits for help, and for the first and the second forecast of one simulated product."""

import tempfile
from pathlib import Path

from benchmarks.measure import forecast_command, print_table, private_cache, timed_process

LIBRARIES = "import jax, jaxopt, jinja2, polars, scipy.special, typer"


def run(quick: bool) -> dict:
    def best(*arguments: str, env: dict[str, str] | None = None) -> float:
        return min(timed_process(arguments, env)[0] for _ in range(1 if quick else 3))

    seconds = {"import jax": best("-c", "import jax")}
    seconds["import all the libraries of a forecast"] = best("-c", LIBRARIES)
    seconds["wfjax --help"] = best("-m", "wfjax", "--help")
    models = ("run-rate",) if quick else ("auto", "wmnhpp")
    with tempfile.TemporaryDirectory() as folder:
        command = forecast_command(Path(folder), products=1, units=2000)
        for model in models:
            cache = private_cache(Path(folder, model))
            seconds[f"{model}, first run"] = timed_process([*command, "--model", model], cache)[0]
            seconds[f"{model}, second run"] = best(*command, "--model", model, env=cache)
    ratios = {name: value / seconds["import jax"] for name, value in seconds.items()}
    rows = [(name, seconds[name], ratios[name]) for name in seconds]
    print_table("Whole processes; a forecast is of one product", ["process", "seconds", "times `import jax`"], rows)
    return {"seconds": seconds, "second_run_over_import": ratios[f"{models[0]}, second run"]}
