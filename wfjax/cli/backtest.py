"""`wfjax backtest`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfjax.cli.inputs import Gaps, Inputs
from wfjax.cli.models import ModelSettings, model_option
from wfjax.cli.options import Levels
from wfjax.cli.output import Output
from wfjax.cli.summaries import note_fractions, print_headline, print_notes, shown_level
from wfjax.cli.terminal import print_result, print_table
from wfjax.errors import InputError
from wfjax.wording import counted

if TYPE_CHECKING:
    from wfjax.analysis.backtest.backtesting import Backtest


def origin_option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Origins", show_default=False)


@dataclass(frozen=True)
class Origins:
    horizon: Annotated[int, origin_option("Periods to forecast from each origin; 12 by default.")] = 12
    origins: Annotated[int, origin_option("How many; 3 by default. The latest is one horizon before the end.")] = 3
    step: Annotated[int | None, origin_option("Periods between origins; half the horizon by default.")] = None
    min_history: Annotated[int, origin_option("Skip a product with fewer periods at an origin; 3 by default.")] = 3


def backtest(
    inputs: Inputs,
    output: Output,
    rolling: Origins,
    settings: ModelSettings,
    model: Annotated[
        list[str] | None, model_option("Repeatable, or with commas; auto, wmnhpp, chain-ladder, run-rate by default.")
    ] = None,
    level: Levels = None,
    season: Annotated[
        int | None, model_option("The input is demand series, with this many periods in a cycle.")
    ] = None,
    gaps: Gaps = None,
) -> None:
    """Show how each model would have done, forecasting from past dates."""
    output.check()
    models = model and [name.strip() for names in model for name in names.split(",")]
    common: dict[str, Any] = vars(rolling) | {"models": models or None, "level": level}
    if season is None:
        result = _on_claims(inputs, settings, gaps, common)
    else:
        result = _on_series(inputs, settings, common | {"season": season, "gaps": gaps or "error"})
    written = output.write(result, inputs, settings)
    print_notes(result)
    note_fractions(result.levels)
    _print_ranking(result)
    output.announce(written)


def _on_claims(inputs: Inputs, settings: ModelSettings, gaps: str | None, common: dict[str, Any]) -> "Backtest":
    from wfjax.analysis.backtest.backtesting import backtest
    from wfjax.data.reading.series.reader import is_series

    if inputs.sales is None and is_series(inputs.claims, **inputs.reading()):
        raise InputError(f"season: {inputs.claims[0]} holds demand series, so give --season, such as 12 for months")
    if gaps is not None:
        raise InputError("gaps: this is for demand series. In claims, a missing period has none")
    return backtest(inputs.read(), **common, **vars(settings))


def _on_series(inputs: Inputs, settings: ModelSettings, common: dict[str, Any]) -> "Backtest":
    from wfjax.analysis.demand.backtesting import backtest_demand

    taken = ("claims", *inputs.reading())
    stated = [f.name for f in fields(inputs) if f.name not in taken and getattr(inputs, f.name) != f.default]
    if stated := stated + settings.options("auto").stated:
        raise InputError(f"{stated[0].replace('_', '-')}: a backtest of demand series (--season) does not take it")
    return backtest_demand(inputs.claims, seed=settings.seed, **common, **inputs.reading())


def _print_ranking(result: "Backtest") -> None:
    tables = result.tables()
    level = shown_level(result.levels)
    ranking = tables["ranking"]
    best = tables["ranking"]["model"][0]
    tests = tables["comparisons"].filter(model=best, metric="error")
    chances = dict(tests.select("other", "paired_p").iter_rows())
    cases = tables["cases"]
    products = counted(cases["product"].n_unique(), "product")
    ahead = counted(result.horizon, "period")
    print_headline(
        result, f"{counted(ranking['cases'][0], 'forecast')} of {products}, up to {ahead} ahead. Best first:"
    )

    def shown(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    forms = {"error": ".1%", "bias": "+.1%", f"coverage_{level}": ".0%", f"interval_score_{level}": ".2f"}
    rows = [
        (row["model"], *(shown(row[name], form) for name, form in forms.items()), _verdict(chances, row["model"]))
        for row in ranking.iter_rows(named=True)
    ]
    print_table(["Model", "Error", "Bias", f"{level}% held", "Interval score", "Worse than best?"], rows)
    print_result("Error is the absolute misses over what happened. A lower interval score is better.")
    for name, count in ranking.select("model", "fell_back").iter_rows():
        if count:
            print_result(f"{name} fell back to a simpler model in {counted(count, 'forecast')}.")


def _verdict(chances: dict[str, float | None], model: str) -> str:
    from wfjax.report.views.backtest import SIGNIFICANT

    if (chance := chances.get(model)) is None:
        return ""
    return f"{'yes' if chance < SIGNIFICANT else 'unclear'}, p {'< 0.001' if chance < 0.001 else f'= {chance:.3f}'}"
