"""Demand series, long or wide, as one long table of `product`, `date` and `value`."""

from wfjax.data.reading.cells.dates import is_date
from wfjax.data.reading.cells.labels import step_of
from wfjax.data.reading.cells.names import START_DATES
from wfjax.data.reading.columns.short_labels import are_dates, is_short
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.layouts import gathering, long
from wfjax.data.reading.layouts.chart_ages import stride_of
from wfjax.data.reading.layouts.charts import is_chart
from wfjax.data.reading.layouts.files import by_file, open_files
from wfjax.data.reading.layouts.filtering import check_conditions, refuse_emptied
from wfjax.data.reading.layouts.grids import periods_across, products_across
from wfjax.data.reading.layouts.outline import Outline, check_mapping
from wfjax.data.reading.sources import Source, check_sheet_names
from wfjax.data.reading.tables import Table, stack

VALUES = ("value", "units", "count", "claims", "revenue")


def holds_series(outline: Outline) -> bool:
    if _runs_down(outline) and not is_chart(outline):
        return gathering.kind_of(outline) in (None, "sales") and not outline.has("claims", "claim_date", "age", "unit")
    if is_chart(outline):
        if outline.has("units", "count") or outline.down is None:
            return False
        # Products may have numbers for names. But ages start at 0 or 1, and a chart has like periods both ways.
        first = step_of(outline.label_texts[0])
        alike = are_dates(outline.label_texts) and outline.mostly(outline.down, is_short)
        return first is not None and first > 1 and not alike and not stride_of(outline.label_texts, "")
    return outline.is_grid


def series_table(source: Source, findings: Findings) -> Table:
    outlines = open_files(source, "series", findings, {})
    check_sheet_names([outline.sheet for outline in outlines], findings)
    check_mapping(findings)
    chosen = [outline for sheets in by_file(outlines) for outline in _chosen(sheets)]
    gathering.note_unread(outlines, chosen, findings)
    tables = [_table(outline, findings) for outline in chosen]
    named = all(table.has("product") for table in tables)
    table = stack([*map(gathering.with_product, tables, gathering.sheet_products(chosen, findings, named=named))])
    check_conditions(findings)
    refuse_emptied(table)
    return table


def _chosen(outlines: list[Outline]) -> list[Outline]:
    chosen = gathering.without_summaries([o for o in outlines if holds_series(o)]) if len(outlines) > 1 else []
    return chosen or [max(outlines, key=lambda outline: len(outline.fields))]


def _runs_down(outline: Outline) -> bool:
    return not outline.is_grid and (outline.down is not None or outline.has("year"))


def _table(outline: Outline, findings: Findings) -> Table:
    numeric = [header for place, header in enumerate(outline.headers) if header and outline.holds_numbers(place)]
    values = [outline.headers[outline.fields[field]].lower() for field in VALUES if outline.has(field)]
    # Beside X and Z, Y is a product.
    lettered = len(numeric) > 2 and set(values) <= {"y", "n"} and "ds" not in outline.headers
    dated_header = outline.is_grid and is_date(outline.headers[outline.labels[0]])
    if outline.is_grid and (outline.down is None or dated_header or outline.months_down is not None):
        table = long.with_years(periods_across(outline, "date", "value", findings))
        layout = "series, a column for each period"
    elif outline.down is not None and not outline.has("product") and (not values or lettered or outline.is_grid):
        table = long.with_years(products_across(outline, "date", "value", findings))
        layout = "series, a column for each product"
    else:
        table = long.load_long(outline, "series", findings)
        layout = "series"
        table = long.adopt(long.adopt(table, "date", *START_DATES[::-1], "claim_date"), "value", *VALUES[1:])
        table.require("date", "value")
        table = long.set_aside(table, *START_DATES, "claim_date", *VALUES[1:])
        others = [header for header in numeric if header not in (table.header("date"), table.header("value"))]
        if not table.has("product") and (others := [header for header in others if header.lower() != "year"]):
            findings.doubts.append(f"{table.name}: {table.header('value')!r} is the series, and not {some(others)}.")
    gathering.describe(table, layout)
    return table
