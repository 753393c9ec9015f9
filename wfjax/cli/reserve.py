"""`wfjax reserve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfjax.cli.inputs import Inputs
from wfjax.cli.models import ModelChoice
from wfjax.cli.options import Levels
from wfjax.cli.output import Output
from wfjax.cli.summaries import note_fractions, print_headline, print_largest, print_notes
from wfjax.cli.terminal import print_result, print_table
from wfjax.errors import InputError

if TYPE_CHECKING:
    from wfjax.analysis.reserve.reserving import Reserve


def money_option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Money", show_default=False)


Cost = Annotated[
    str | None, money_option("Cost per claim: a number, or a file of product, cost. By default the claims' own costs.")
]


def reserve(
    inputs: Inputs,
    output: Output,
    model: ModelChoice,
    cost: Cost = None,
    inflation: Annotated[float, money_option("Inflation of claim costs, in percent per year.")] = 0.0,
    discount: Annotated[float, money_option("Discount rate, in percent per year.")] = 0.0,
    since: Annotated[str | None, money_option("An earlier period, from which to roll the reserve forward.")] = None,
    level: Levels = None,
) -> None:
    """Estimate the money to set aside for units already sold."""
    from wfjax.analysis.reserve.liability import Basis
    from wfjax.analysis.reserve.reserving import reserve_with

    stated = number_or_file(cost)
    output.check()
    result = reserve_with(inputs.read(), model.chosen(), stated, Basis(inflation, discount), since, level)
    written = output.write(result, inputs, model, stated)
    print_notes(result)
    _print_summary(result)
    output.announce(written)


def number_or_file(cost: str | None) -> float | Path | None:
    if cost is None:
        return None
    try:
        return float(cost)
    except ValueError:
        if not Path(cost).is_file():
            raise InputError(f"--cost: {cost!r} is neither a plain number, such as 1250.50, nor a file") from None
        return Path(cost)


def _print_summary(result: "Reserve") -> None:
    from wfjax.report.views.reserve import ReserveView

    view = ReserveView(result)
    tables = result.tables()
    note_fractions(result.levels)
    print_headline(result, view.headline())
    for sentence in (*view.summary(), *view.changes()):
        print_result(sentence)
    print_largest(tables["reserve"], result.levels, "Largest reserves", claims="Claims", mean="Reserve")
    if (tables["fits"]["status"] != "ok").any():
        print_result(f"{view.models().paragraphs[-1]} See the status in fits.csv.")
    if "roll_forward" in tables:
        print_table(["Roll-forward", "Amount"], [(name, f"{amount:,.2f}") for name, amount in view.movements().rows()])
