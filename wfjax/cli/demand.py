"""`wfjax demand`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfjax.cli.inputs import FileOptions, Gaps, data_option
from wfjax.cli.options import Levels, Seed
from wfjax.cli.output import Output
from wfjax.cli.summaries import (
    note_fractions,
    print_headline,
    print_largest,
    print_models_used,
    print_notes,
    total_sentence,
)
from wfjax.cli.terminal import print_result
from wfjax.wording import counted

if TYPE_CHECKING:
    from wfjax.analysis.demand.results import DemandForecast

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
    gaps: Gaps = None
    lags: Annotated[int | None, heuristic_option("Past values used as inputs; one season by default.")] = None
    k: Annotated[float | None, heuristic_option("The tube's half-width is the mean over this; 20 by default.")] = None
    calendar: Annotated[bool, heuristic_option("Add the place in the season as inputs.", "--calendar")] = False
    holidays: Annotated[list[str] | None, heuristic_option("A holiday, past or to come; repeatable.", "--holiday")] = (
        None
    )
    kernel: Annotated[
        str | None, heuristic_option("rbf (the default), poly, exponential, sigmoid, fourier, spline or linear.")
    ] = None
    C: Annotated[float | None, heuristic_option("The cost of an error; mean + 3 sd by default.", "--C")] = None
    gamma: Annotated[float | None, heuristic_option("The kernel's scale; by default the paper's rule.")] = None
    epsilon: Annotated[float | None, heuristic_option("The tube's half-width, in place of --k.")] = None


def demand(options: DemandOptions, output: Output) -> None:
    """Forecast demand or sales series, with intervals."""
    from wfjax.analysis.demand.forecasting import demand as forecast_demand

    output.check()
    defaulted: dict[str, Any] = {"gaps": options.gaps or "error", "holidays": options.holidays or ()}
    result = forecast_demand(**(vars(options) | options.reading() | defaulted))
    written = output.write(result, options)
    print_notes(result)
    _print_summary(result, options.horizon)
    output.announce(written)


def _print_summary(result: "DemandForecast", horizon: int) -> None:
    tables = result.tables()
    fits = tables["fits"]
    note_fractions(result.levels)
    what = f"over {len(fits):,} series in the next {counted(horizon, 'period')}"
    print_headline(result, total_sentence(tables["portfolio"], result.levels, what))
    print_largest(tables["totals"], result.levels, "Most demand", mean="Expected")
    means = {short: fits[name].mean() for name, short in ACCURACIES.items() if name in fits.columns}
    if shown := [f"{short} {value:.2f}%" for short, value in means.items() if isinstance(value, float)]:
        print_result(f"Mean accuracy: {', '.join(shown)}.")
    print_models_used(fits)
