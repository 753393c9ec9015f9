"""What results can show of themselves."""

import importlib
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from wfjax.errors import InputError

if TYPE_CHECKING:
    import polars as pl
    from plotly.graph_objects import Figure


class Displayable:
    """Base of the portfolio and of every result."""

    def plot(self, product: str | None = None, kind: str | None = None) -> "Figure":
        """Return one of the report's charts as a Plotly figure.

        Args:
            product: A product's name; by default the whole portfolio.
            kind: Which chart, such as `history`, `age` or `residuals`; by default the first.
        """
        return _report().plot(self, product, kind)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the report: one page that works offline."""
        _report().save(path, _report().page_html(self).encode())

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write the tables as one workbook."""
        _report().save(path, _report().workbook(self))

    def _repr_html_(self) -> str:
        return _report().notebook_html(self)

    def _tables(self) -> "Mapping[str, pl.DataFrame]":
        """Return the tables to write, by file name without its suffix."""
        return {}

    def _named_table(self, name: str) -> "pl.DataFrame":
        tables = self._tables()
        if name not in tables:
            raise InputError(f"table: {name!r} is not one of {', '.join(tables)}")
        return tables[name]


def _report() -> Any:
    # The report stands above everything that it shows, so it is reached by name, and only when asked for.
    return importlib.import_module("wfjax.report")
