"""Each period's claims, with no sale dates, in the wide layouts of demand series."""

from dataclasses import replace

from wfjax.data.reading.cells.labels import period_named
from wfjax.data.reading.cells.names import START_DATES, fields_of
from wfjax.data.reading.columns.short_labels import are_dates
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.charts import Chart, is_chart
from wfjax.data.reading.layouts.grids import fill_down, lay_flat, load_grid, periods_across, products_across
from wfjax.data.reading.layouts.outline import Outline
from wfjax.data.reading.layouts.years import with_years

MEASURE = "measure"


def read_totals(outline: Outline, findings: Findings) -> Chart | None:
    """Return the claims, and any units sold beside them, or None if the sheet has another layout."""
    if (place := _measures(outline)) is not None:
        return _read_measures(outline, place, findings)
    if _periods_run_across(outline):
        table, each = periods_across(outline, "date", "claims", findings), "period"
    elif _products_run_across(outline):
        table, each = products_across(outline, "date", "claims", findings), "product"
    else:
        return None
    return Chart(with_years(table).renamed("date", "claim_date"), None, f"claims, a column for each {each}")


def _periods_run_across(outline: Outline) -> bool:
    if not outline.is_grid or is_chart(outline) or outline.has("units", "count", *START_DATES):
        return False
    if outline.months or outline.months_down is not None:
        return True
    # Several rows with no names, or with names that we do not know, may be the cohorts of a chart.
    rows = max(len(outline.sample(place)) for place in outline.labels)
    return are_dates(outline.label_texts) and (outline.has("product") or rows == 1)


def _products_run_across(outline: Outline) -> bool:
    if outline.down is None or outline.is_grid or outline.fields.keys() - {"date", "claim_date", "year"}:
        return False
    # A list of single claims may have columns of numbers too.
    if "claims" in outline.mapping or (outline.has("claim_date") and not period_named(outline.headers[outline.down])):
        return False
    others = [
        place
        for place, header in enumerate(outline.headers)
        if header and outline.sample(place) and place not in (outline.down, *outline.fields.values())
    ]
    return len(others) > 1 and all(map(outline.holds_numbers, others))


def _measure(label: str) -> str | None:
    return next((field for field in fields_of(label)[:1] if field in ("units", "claims")), None)


def _measures(outline: Outline) -> int | None:
    """Return the column that says of each row whether it has the units sold or the claims."""
    if not outline.is_grid or not are_dates(outline.label_texts) or outline.has("units", "count", *START_DATES):
        return None
    before = range(outline.labels[0])
    return next((place for place in before if set(map(_measure, outline.sample(place))) == {"units", "claims"}), None)


def _read_measures(outline: Outline, place: int, findings: Findings) -> Chart:
    columns = {field: outline.fields[field] for field in ("product", "family") if outline.has(field)}
    columns = {field: at for field, at in columns.items() if at != place} | {MEASURE: place}
    table = fill_down(load_grid(outline, columns, outline.labels, findings), "product")
    cells = lay_flat(table, outline, outline.labels, "claim_date", "claims")[0]
    labels = cells.categories(MEASURE)[0]
    measures = [_measure(label) for label in labels]
    units, claims = (cells.among(MEASURE, [found == kind for found in measures]) for kind in ("units", "claims"))
    cells.reject(~(units | claims), lambda row: f"{cells.cell(MEASURE, row)}, neither the units sold nor the claims")
    for kind in ("units", "claims"):
        if len(named := [label for label, found in zip(labels, measures, strict=True) if found == kind]) > 1:
            findings.doubt_gravely(f"{table.name}: the rows {named[0]!r} and {named[1]!r} are added together.")
    cells = cells.only(set(cells.frame.columns) - {MEASURE})
    sales = cells.take(units).renamed("claims", "units").renamed("claim_date", "sale_date")
    header = labels[measures.index("units")] if "units" in measures else "units"
    sales = replace(sales, labels=(), headers=sales.headers | {"units": header, "sale_date": "period"})
    return Chart(cells.take(claims), sales, "units sold and claims, a column for each period")
