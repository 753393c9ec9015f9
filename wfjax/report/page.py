"""The report as one HTML page that needs no network, and its short form for notebooks."""

import json
from functools import cache
from importlib import resources
from typing import Any

import jinja2
import numpy as np

import wfjax
from wfjax.report.content import PRODUCT, Section
from wfjax.report.packing import pack
from wfjax.report.views import View, view_of
from wfjax.result import Result
from wfjax.wording import printable

MOST_CHARTED = 20_000
NOTEBOOK_ROWS = 10


def page_html(result: Result) -> str:
    view = view_of(result)
    findings = view.findings()
    listing = view.listing()
    background = view.background()
    places = _charted(view, listing)
    if reasons := list(dict.fromkeys(view.left_out().values())):
        background = [Section("Charts that are left out", reasons), *background]
    if len(places) < len(view.names):
        limit = f"The page has charts for the first {len(places):,} products. From Python, plot() draws any of them."
        background = [*background, Section("Charts", [limit])]
    overall = {kind: chart for kind, chart in view.overall_charts().items() if chart.on_page}
    # A lone product's chart would only repeat the portfolio's.
    repeats = overall if len(view.names) == 1 else ()
    charts = [chart for kind, chart in view.product_charts().items() if chart.on_page and kind not in repeats]
    packed, blocks = pack(charts, places, view.periods)
    sections = [*findings, *([listing] if listing else []), *background]
    data = packed | {
        "names": [view.names[place] for place in places] if charts else [],
        "overall": [chart.figure(0) for chart in overall.values()],
        "tables": [section.table and section.table.columns() for section in sections],
    }
    return _template("page.html").render(
        view=view,
        overall=overall.values(),
        charts=charts,
        sections=sections,
        listing=listing,
        # With no `<` in it, no name can end the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        blocks=blocks,
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        version=wfjax.__version__,
    )


def notebook_html(result: Result) -> str:
    """Plain HTML with no script, so that it shows in any viewer and costs no computation."""
    view = view_of(result)
    return _template("notebook.html").render(view=view, table=view.main_table(), rows=NOTEBOOK_ROWS)


def _charted(view: View, listing: Section | None) -> np.ndarray:
    if len(view.names) <= MOST_CHARTED or listing is None or listing.table is None:
        return np.arange(min(len(view.names), MOST_CHARTED))
    return np.unique([view.place_of(name) for name in listing.table.frame[PRODUCT].head(MOST_CHARTED)])


@cache
def _template(name: str) -> Any:
    loader = jinja2.PackageLoader("wfjax.report", "assets")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    return environment.get_template(name)
