"""The options that say what a portfolio's files are and how to read them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfjax.cli.adjustments import AdjustmentOptions
from wfjax.cli.terminal import print_note

if TYPE_CHECKING:
    from wfjax.data.portfolio import Portfolio


def data_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Data", show_default=False)


@dataclass(frozen=True)
class Inputs(AdjustmentOptions):
    """Fields are named as the arguments of `wfjax.read`."""

    claims: Annotated[Path, typer.Argument(help="Claims, or an age table.", show_default=False)]
    sales: Annotated[Path | None, data_option("Units sold. Sales after the as-of period are planned sales.")] = None
    retired: Annotated[Path | None, data_option("Units that left without a claim.")] = None
    as_of: Annotated[str | None, data_option("Last period of known claims; by default the last in the claims.")] = None
    warranty: Annotated[int | None, data_option("Periods of cover; unlimited by default.")] = None
    non_repairable: Annotated[bool, data_option("A unit leaves at its claim.", "--non-repairable")] = False
    timing: Annotated[
        str | None, data_option("When in its sale period a unit enters service: start, spread or end.")
    ] = None

    def read(self) -> "Portfolio":
        """Read the portfolio, and tell the user how it was understood."""
        from wfjax.analysis.reading import read

        arguments = dict(vars(self))
        portfolio = read(repairable=not arguments.pop("non_repairable"), **arguments)
        print_note(f"Read {portfolio!r}.")
        if self.timing is None:
            some = "some claims fall in their" if portfolio.timing == "spread" else "no claim falls in its"
            print_note(f"Timing is '{portfolio.timing}', because {some} sale period (--timing changes it).")
        for note in portfolio.notes:
            print_note(note)
        return portfolio
