"""Charts, the HTML page, notebook displays and the workbook. Results reach them through `wfjax.result`.

1. `views` says what each kind of result shows: sections of text and tables (`content`), and charts.
2. A `chart.Chart` is a figure with slots for the numbers of any of its `subjects`. `claim_charts` (with `cells`) and
   `launch_chart` build them from the pieces in `drawing`.
3. `plot` fills one chart. `page` renders the whole view into the templates in `assets`, with every product's numbers
   compressed by `packing`. `excel` writes the tables.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from wfjax.errors import InputError
from wfjax.report.excel import workbook
from wfjax.report.page import notebook_html, page_html
from wfjax.report.views import view_of
from wfjax.result import Result
from wfjax.writing import NotReplacedError, write_together

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["notebook_html", "page_html", "plot", "save", "workbook"]


def plot(result: Result, product: str | None, kind: str | None) -> "Figure":
    """Return the chart that `Result.plot` describes."""
    from plotly.graph_objects import Figure

    view = view_of(result)
    overall = view.overall_charts()
    each = view.product_charts()
    if not (overall or each):
        raise InputError(f"plot: a {type(result).__name__} has no charts")
    if product is None and len(view.names) == 1 and kind in each and kind not in overall:
        product = view.names[0]
    charts = overall if product is None else each
    if kind is None and charts:
        kind = next(iter(charts))
    if kind not in charts:
        if reason := view.left_out().get(kind or ""):
            raise InputError(f"kind: there is no {kind!r} chart. {reason}")
        if product is None and (kind is None or kind in each):
            raise InputError(f"product: this chart is of one product, so name one, such as {view.names[0]!r}")
        raise InputError(f"kind: {kind!r} is not one of {', '.join(charts)}")
    if product is None:
        return Figure(charts[kind].figure(0, heading=""))
    return Figure(charts[kind].figure(view.place_of(product), heading=f"{product}: "))


def save(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file whole, or not at all."""
    path = Path(path).expanduser()
    try:
        write_together(path.parent, {path.name: content})
    except NotReplacedError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
