"""A chart is one Plotly figure with slots, which each product fills with its own numbers.

Python fills them for `plot` and the page's script does for the browser, so a chart is written only once.
"""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int

from wfjax.wording import printable

Places = Int[np.ndarray, " place"]  # in a view's `names`, ascending
# By slot name, then by place: a number, a vector or a matrix, of any length. NaN is a gap.
Values = Mapping[str, Sequence[Any] | np.ndarray]

BASE_LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#39434f"},
    "paper_bgcolor": "white",
    "plot_bgcolor": "white",
    "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    "hovermode": "x unified",
}


@dataclass(frozen=True)
class Slot:
    """Stands anywhere in a trace or layout for the values of that name."""

    name: str
    labels: Sequence[str] | None = None  # if given, the values are places in this list
    rough: bool = False  # the page may keep just two significant digits

    def filled(self, values: Any) -> Any:
        values = np.asarray(values)
        if (labels := self.labels) is not None:
            return np.vectorize(lambda place: as_text(labels[int(place)]), [object])(values).tolist()
        return np.ma.masked_invalid(values.astype(float)).tolist()


@dataclass(frozen=True)
class Chart:
    """`values` is asked for some hundreds of places at a time. A chart of the whole portfolio has one place, 0."""

    title: str
    caption: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    values: Callable[[Places], Values]
    on_page: bool = True

    def drawn(self, fill: Callable[[Slot], Any]) -> dict[str, Any]:
        """Return the figure, with `fill(slot)` for each slot."""

        def visit(part: Any) -> Any:
            if isinstance(part, dict):
                return {key: visit(value) for key, value in part.items()}
            if isinstance(part, list):
                return [visit(value) for value in part]
            return fill(part) if isinstance(part, Slot) else part

        return visit({"data": self.traces, "layout": BASE_LAYOUT | self.layout})

    def figure(self, place: int, heading: str | None = None) -> dict[str, Any]:
        """With a `heading`, the title is drawn in the figure, after it."""
        values = self.values(np.array([place]))
        figure = self.drawn(lambda slot: slot.filled(values[slot.name][0]))
        if heading is not None:
            figure["layout"]["title"] = {"text": as_text(heading + self.title), "x": 0.01}
            figure["layout"]["margin"]["t"] = 90
        return figure


def as_text(text: str) -> str:
    """Plotly reads tags, links and `$` formulas in its strings."""
    return html.escape(printable(text), quote=False).replace("$", "&#36;")
