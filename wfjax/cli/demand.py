"""`wfjax demand`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfjax.cli.inputs import FileOptions, data_option
from wfjax.cli.options import Levels, Seed
from wfjax.cli.output import Output
from wfjax.cli.terminal import figure, print_note, print_result, print_table

if TYPE_CHECKING:
    from wfjax.analysis.series.results import DemandForecast

PRODUCTS_SHOWN = 8
ACCURACIES = {"prediction_accuracy": "P.A.", "fitting_accuracy": "F.A.", "overall_accuracy": "O.A."}


def heuristic_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Heuristic model", show_default=False)


@dataclass(frozen=True)
class DemandOptions(FileOptions):
    """Fields are named as the arguments of `wfjax.demand`."""

    series: Annotated[Path, typer.Argument(help="Columns product, period, value; or unique_id, ds, y.")]
    season: Annotated[int, typer.Option(help="Periods in a cycle: 12 for months, 7 for days, 1 for none.")]
    horizon: Annotated[int, typer.Option(help="Periods to forecast.")] = 12
    level: Levels = None
    model: Annotated[str, typer.Option(help="auto, or heuristic for Levis and Papageorgiou's rules.")] = "auto"
    seed: Seed = 0
    as_of: Annotated[str | None, data_option("Last period to use. Later values are held out and scored.")] = None
    gaps: Annotated[str, data_option("What a missing period means: error (the default), zero or interpolate.")] = (
        "error"
    )
    lags: Annotated[int | None, heuristic_option("Past values used as inputs; one season by default.")] = None
    k: Annotated[float | None, heuristic_option("The tube's half-width is the mean over this; 20 by default.")] = None
    calendar: Annotated[bool, heuristic_option("Add the place in the season as inputs.", "--calendar")] = False
    holidays: Annotated[list[str] | None, heuristic_option("A holiday, past or to come; repeatable.", "--holiday")] = (
        None
    )


def demand(options: DemandOptions, output: Output) -> None:
    """Forecast demand or sales series, with intervals."""
    from wfjax.analysis.demand import demand as forecast_demand

    output.check()
    arguments: dict[str, Any] = {**vars(options), **options.reading(), "holidays": options.holidays or ()}
    result = forecast_demand(**arguments)
    for note in result.notes:
        print_note(note)
    _print_summary(result, options.horizon)
    output.write(result)


def _print_summary(result: "DemandForecast", horizon: int) -> None:
    tables, level = result._tables(), f"{max(result.levels):.10g}"
    columns, fits = ["mean", f"lo_{level}", f"hi_{level}"], tables["fits"]
    mean, lo, hi = map(figure, tables["portfolio"].select(columns).row(-1))
    periods = f"{horizon} period{'s' * (horizon > 1)}"
    print_result(f"Expect {mean} over {len(fits):,} series in the next {periods} ({level}% interval: {lo} to {hi}).")
    if len(fits) > 1:
        largest = tables["totals"].sort("mean", descending=True, maintain_order=True).head(PRODUCTS_SHOWN)
        rows = [(name, *map(figure, figures)) for name, *figures in largest.select("product", *columns).iter_rows()]
        print_table(["Most demand", "Expected", f"{level}% from", "to"], rows)
    means = {short: fits[name].mean() for name, short in ACCURACIES.items() if name in fits.columns}
    if shown := [f"{short} {value:.2f}%" for short, value in means.items() if isinstance(value, float)]:
        print_result(f"Mean accuracy: {', '.join(shown)}.")
    used = fits.group_by("model", "status").len().sort("len", "model", "status", descending=[True, False, False])
    counts = (f"{count:,} {model}" + f" ({status})" * (status != "ok") for model, status, count in used.iter_rows())
    print_result(f"Models used: {', '.join(counts)}.")
