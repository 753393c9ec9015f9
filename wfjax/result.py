"""What every result has: named tables, and the charts, page and workbook that are made from them."""

import importlib
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from wfjax.arguments import one_of

if TYPE_CHECKING:
    import polars as pl
    from plotly.graph_objects import Figure


class Result:
    """Base of the portfolio and of every result.

    A result gives its `tables`. The commands write them as CSV files, and the report and the workbook show them.
    `tables` and `table` serve the package and always give Polars frames; users call `to_frame`.
    """

    def plot(self, product: str | None = None, kind: str | None = None) -> "Figure":
        """Return one of the report's charts as a Plotly figure.

        Each result has these kinds. The first is the default.

        | result | of the whole portfolio | of one product |
        | --- | --- | --- |
        | portfolio, fit | `history`, `age`, `residuals` | the same |
        | forecast | `history`, `age`, `residuals` | the same, and `references` from a launch model |
        | reserve | `runoff`, `age`, `residuals` | `history`, `age`, `residuals` |
        | alerts | `excess` if a batch is flagged, then as a portfolio | `batches`, `periods`, then as a portfolio |
        | backtest | `ranking` | `periods`, `origins` |
        | demand forecast | `history` | `history` |

        `history` shows claims or demand by period with any forecast, `age` the claim rate by age, and `residuals`
        observed against expected claims by sale period and age. Unit records, their fits and a check have no charts.

        Args:
            product: A product's name; by default the whole portfolio. A part of one is named as `car / engine`.
            kind: Which chart, from the table above.

        Returns:
            A `plotly.graph_objects.Figure`. Call its `show()`, or restyle it.

        Raises:
            InputError: if there is no such product, or the result has no such chart.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(3, 12).portfolio()  # simulated
            >>> figure = portfolio.plot("P2", "age")
            >>> figure.layout.title.text
            'P2: Claim rate by age'
        """
        return _report().plot(self, product, kind)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the report: one page that works offline, with the summary, the tables and every product's charts.

        Args:
            path: The file to write, in a folder that exists. An earlier file is replaced once the new one is complete.

        Raises:
            InputError: if the file cannot be written.

        Examples:
            >>> from pathlib import Path
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(3, 12).portfolio()  # simulated
            >>> portfolio.to_html("report.html")
            >>> "P2" in Path("report.html").read_text(encoding="utf-8")
            True
        """
        _report().save(path, _report().page_html(self).encode())

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write the tables as one workbook: a summary sheet, then a sheet for each table.

        Args:
            path: The xlsx file to write, in a folder that exists. An earlier file is replaced once the new one is
                complete.

        Raises:
            InputError: if the file cannot be written.

        Examples:
            >>> import polars as pl
            >>> import wfjax
            >>> world = wfjax.datasets.simulate(3, 12)  # simulated
            >>> wfjax.check(world.claims, world.sales).to_excel("check.xlsx")
            >>> pl.read_excel("check.xlsx", sheet_name="products")["product"].to_list()
            ['P1', 'P2', 'P3']
        """
        _report().save(path, _report().workbook(self))

    def _repr_html_(self) -> str:
        return _report().notebook_html(self)

    def tables(self) -> "Mapping[str, pl.DataFrame]":
        """Return every table, by its file name without the suffix."""
        return {}

    def table(self, name: str) -> "pl.DataFrame":
        """Return one of `tables`, which a user has named."""
        tables = self.tables()
        return tables[one_of(name, "table", tables)]


def headline_doubts(result: Result) -> list[str]:
    """Return the doubts that could change the answer much, as its notes spell them. They stand beside its headline."""
    holders = result, getattr(result, "portfolio", None), getattr(result, "series", None)
    doubts = (doubt for holder in holders for doubt in getattr(holder, "grave_doubts", ()))
    return [f"Doubt: {doubt}" for doubt in dict.fromkeys(doubts)]


def lesser_notes(result: Result, notes: Iterable[str]) -> list[str]:
    """Return the notes that do not stand beside the headline."""
    shown = headline_doubts(result)
    return [note for note in notes if note not in shown]


def _report() -> Any:
    # The report stands above everything that it shows, so it is reached by name, and only when asked for.
    return importlib.import_module("wfjax.report")
