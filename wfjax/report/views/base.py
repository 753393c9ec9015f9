"""The parts of a report. As it stands, a view shows any result by its tables."""

import difflib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from wfjax.errors import InputError
from wfjax.report.chart import Chart
from wfjax.report.content import Section, Table
from wfjax.report.views.trust import input_section
from wfjax.result import headline_doubts, lesser_notes


class View:
    """The methods stand in the order of the page."""

    title = "Results"
    dated = ""
    periods = 1  # of the longest history

    def __init__(self, result: Any) -> None:
        self.result = result

    @cached_property
    def tables(self) -> Mapping[str, pl.DataFrame]:
        return self.result.tables()

    @property
    def names(self) -> Sequence[str]:
        """The products that `product_charts` can draw."""
        return ()

    def headline(self) -> str:
        """The answer, in one sentence."""
        return repr(self.result).strip("<>")

    def doubts(self) -> list[str]:
        """Those that could change the answer much."""
        return headline_doubts(self.result)

    def summary(self) -> list[str]:
        return []

    def overall_charts(self) -> dict[str, Chart]:
        """By kind. The first is what `plot` draws by default."""
        return {}

    def findings(self) -> list[Section]:
        return []

    def changes(self) -> list[str]:
        """The sentences on spikes and the like. The page has them among its findings."""
        return []

    def listing(self) -> Section | None:
        """The table of products, most important first. The chosen product's charts follow it."""
        return None

    def product_charts(self) -> dict[str, Chart]:
        return {}

    def left_out(self) -> dict[str, str]:
        """The usual charts that this data cannot give, by kind, with the reason."""
        return {}

    def background(self) -> list[Section]:
        titled = {name.replace("_", " ").capitalize(): Table.precise(table) for name, table in self.tables.items()}
        sections = [Section(title, table=table) for title, table in titled.items()]
        return [*sections, input_section(self.notes())] if self.notes() else sections

    def notes(self) -> list[str]:
        """Say how the input was read."""
        return lesser_notes(self.result, getattr(self.result, "notes", ()))

    def main_table(self) -> Table | None:
        """The table that a notebook shows."""
        if listing := self.listing():
            return listing.table
        return next(map(Table.precise, self.tables.values()), None)

    def place_of(self, product: object) -> int:
        if (place := self._places.get(str(product))) is None:
            near = difflib.get_close_matches(str(product), self.names, 1)
            raise InputError(f"product: there is no {product!r}" + (f"; did you mean {near[0]!r}?" if near else ""))
        return place

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}
