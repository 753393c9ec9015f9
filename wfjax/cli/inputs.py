"""The options that say what a portfolio's files are and how to read them."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfjax.cli.adjustments import AdjustmentOptions
from wfjax.cli.summaries import print_notes
from wfjax.cli.terminal import print_note
from wfjax.errors import InputError

if TYPE_CHECKING:
    from wfjax.data.portfolio import Portfolio


def data_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Data", show_default=False)


def file_option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading files", show_default=False)


Gaps = Annotated[
    str | None, data_option("What a missing period of a demand series means: error (the default), zero or interpolate.")
]


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read any table. Fields are named as the arguments of `wfjax.read`."""

    columns: Annotated[
        list[str] | None,
        file_option("Your header for a column, as in product=Teil; repeatable.", "--column", metavar="NAME=HEADER"),
    ] = None
    sheet: Annotated[list[str] | None, file_option("A sheet to read, repeatable; by default all with a table.")] = None
    period: Annotated[str | None, file_option("Group dates by month, week, quarter or year.")] = None
    fiscal_start: Annotated[
        str | None, file_option("The month that starts the fiscal year, for fiscal labels.", metavar="MONTH")
    ] = None
    date_order: Annotated[str | None, file_option("dmy, mdy or ymd, where dates such as 03/04/24 do not tell.")] = None
    decimal: Annotated[str | None, file_option("The decimal mark, where numbers such as 1.234 do not tell.")] = None
    encoding: Annotated[str | None, file_option("The code page of text that is not Unicode, such as cp1251.")] = None
    cumulative: Annotated[
        bool | None, file_option("Whether the counts are running totals.", "--cumulative/--not-cumulative")
    ] = None
    skip_bad_rows: Annotated[
        Path | None, file_option("Leave out bad rows, and list them in this file.", metavar="FILE")
    ] = None
    where: Annotated[
        list[str] | None,
        file_option(
            "Keep or drop rows, as in Type=Warranty or Status!=Rejected,Void; repeatable.", metavar="CONDITION"
        ),
    ] = None

    def reading(self) -> dict[str, Any]:
        """Return these options alone, as keywords of `wfjax.read` or `wfjax.demand`."""
        columns: dict[str, list[str]] = {}
        for pair in self.columns or ():
            name, equals, header = pair.partition("=")
            if not equals:
                raise InputError(f"column: {pair!r} is not our name and your header, as in product=Teil")
            columns.setdefault(name, []).append(header)
        return {option.name: getattr(self, option.name) for option in fields(FileOptions)} | {"columns": columns}


@dataclass(frozen=True)
class Inputs(AdjustmentOptions, FileOptions):
    """Fields are named as the arguments of `wfjax.read`."""

    claims: Annotated[
        list[Path],
        typer.Argument(help="Claims, a Nevada chart, an age table or a workbook. Several add up.", show_default=False),
    ]
    sales: Annotated[
        list[Path] | None, data_option("Units sold, repeatable. Sales after the as-of period are planned.")
    ] = None
    retired: Annotated[list[Path] | None, data_option("Units that left without a claim; repeatable.")] = None
    as_of: Annotated[str | None, data_option("Last period of known claims; by default the last in the claims.")] = None
    claims_from: Annotated[
        str | None, data_option("First period of known claims. Earlier ones are unknown, not zero.")
    ] = None
    warranty: Annotated[int | None, data_option("Periods of cover; unlimited by default.")] = None
    non_repairable: Annotated[bool, data_option("A unit leaves at its claim.", "--non-repairable")] = False
    timing: Annotated[
        str | None, data_option("When in its sale period a unit enters service: start, spread or end.")
    ] = None
    net_reversals: Annotated[
        bool, file_option("Let negative counts cancel earlier periods' claims.", "--net-reversals")
    ] = False

    def arguments(self) -> dict[str, Any]:
        arguments = vars(self) | self.reading()
        return {"repairable": not arguments.pop("non_repairable")} | arguments

    def read(self) -> "Portfolio":
        """Read the portfolio, and tell the user how it was understood."""
        from wfjax.analysis.reading import read

        portfolio = read(**self.arguments())
        print_note(f"Read {portfolio!r}.")
        # Totals and units in service cannot show a timing.
        shown = portfolio.by_age or (portfolio.age_share is None and not portfolio.unlinked)
        if self.timing is None and shown and not portfolio.rates_only:
            some = "some claims fall" if portfolio.timing == "spread" else "no claim falls"
            own = "their" if portfolio.timing == "spread" else "its"
            when = "at age 0" if portfolio.by_age else f"in {own} sale period"
            print_note(f"Timing is '{portfolio.timing}', because {some} {when} (--timing changes it).")
        print_notes(portfolio)
        return portfolio
