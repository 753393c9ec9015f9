"""Tables and sections of text, as a view hands them to the page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import polars as pl

from wfjax.wording import figure, printable

# A `percent` is held as a share of 1. `precise` keeps four digits, for parameters and rates.
Format = Literal["text", "figure", "precise", "cents", "percent"]
LEAST_IN_CENTS = 0.1
PRODUCT = "Product"
CHOOSE = "Choose a product to see its charts, or a heading to sort."


@dataclass(frozen=True)
class Table:
    """The frame's column names are the headings. A `Product` column opens that product's charts."""

    frame: pl.DataFrame
    formats: Mapping[str, Format] = field(default_factory=dict)

    @classmethod
    def precise(cls, frame: pl.DataFrame) -> "Table":
        return cls(frame, dict.fromkeys(frame.select(pl.selectors.float()).columns, "precise"))

    def format_of(self, column: str) -> Format:
        return self.formats.get(column, "figure" if self.frame[column].dtype.is_numeric() else "text")

    def columns(self) -> list[dict[str, Any]]:
        finite = _finite(self.frame)
        return [{"title": c.name, "format": self.format_of(c.name), "values": c.to_list()} for c in finite]

    def shown(self, rows: int) -> list[list[str]]:
        kinds = [self.format_of(column) for column in self.frame.columns]
        return [list(map(formatted, row, kinds)) for row in _finite(self.frame.head(rows)).iter_rows()]


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    table: Table | None = None


def interval_columns(level: float) -> dict[str, pl.Expr]:
    """Select a result's interval under headings that a reader knows."""
    return {f"{level:g}% low": pl.col(f"lo_{level:.10g}"), f"{level:g}% high": pl.col(f"hi_{level:.10g}")}


def _precise(value: float) -> str:
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return np.format_float_positional(value, 4, fractional=False, trim="-") if abs(value) >= 1e-6 else f"{value:.2g}"


def money_format(amounts: Sequence[float | None]) -> Format:
    """Cents would show a small rate, such as one in thousands, as 0.00."""
    return "precise" if any(amount and amount < LEAST_IN_CENTS for amount in amounts) else "cents"


def _finite(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.when(pl.selectors.float().is_finite()).then(pl.selectors.float()))


def formatted(value: Any, kind: Format) -> str:
    if value is None:
        return ""
    if kind == "text":
        return printable(str(value))
    if kind == "precise":
        return _precise(value)
    return figure(value) if kind == "figure" else f"{value:,.2f}" if kind == "cents" else f"{value:.1%}"
