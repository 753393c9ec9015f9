"""Nevada charts, by calendar period or by age and either way round, as long tables of claims and sales."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from wfjax.data.reading.cells.dates import is_date, month_named, parse_date
from wfjax.data.reading.cells.labels import step_of
from wfjax.data.reading.cells.names import MONEY, START_DATES, fields_of, words
from wfjax.data.reading.cells.no_date import UNKNOWN
from wfjax.data.reading.columns.short_labels import are_dates, respell
from wfjax.data.reading.findings import Findings, quoted, some
from wfjax.data.reading.layouts.chart_ages import nonzero, read_numbered
from wfjax.data.reading.layouts.grids import EMPTY, fill_down, lay_flat, load_grid
from wfjax.data.reading.layouts.outline import NUMBER, Outline
from wfjax.data.reading.layouts.years import DATE_OF, with_years
from wfjax.data.reading.tables import Places, Table
from wfjax.errors import InputError

ROW_FIELDS = ("product", "family", "stratum", "subsystem", "warranty")
DOWN = "down"
ACROSS = "across"
UNKNOWN_COHORT = f"(?i)^(?:{UNKNOWN})$"
# Such as 0-3, 12+ and R's X1.
AGE_LIKE = re.compile(r"\D{0,12}\d+ ?(?:[-\u2013]|to) ?\d+\D{0,20}|[<>]=? ?\d+\D*|\d+ ?\+\D*|X\d[\d.]*")
# A column of numbers with such a word in its header counts no units.
NOT_UNITS = {"no", "id", "code", "lot", "batch", "year", "price", "cost", "rate", "%", "ppm", "days", "miles", "km"}


class Chart(NamedTuple):
    """Claims have a `claim_date`, an `age` and the chart's `last_age`, or a `step` after the first sale."""

    claims: Table
    sales: Table | None
    layout: str


def is_chart(outline: Outline) -> bool:
    """The other kind of grid has a row for each product."""
    if not outline.is_grid:
        return bool(_unknown_labels(outline))
    if outline.months_down is not None or outline.months:
        return False
    numbered = not is_date(outline.headers[outline.labels[0]])
    return outline.down is not None or (numbered and (outline.has("units", "count") or _units_come_first(outline)))


def read_chart(outline: Outline, findings: Findings) -> Chart:
    if not outline.is_grid:
        raise InputError(
            f"{outline.sheet.name} looks like a chart of claims, but its column labels are not dates or ages: "
            f"{some(_unknown_labels(outline))}. Head each with one period, as in 2024-03, or one age, as in MIS 3"
        )
    down_field = next((field for field, place in outline.fields.items() if place == outline.down), "")
    table = _load_rows(outline, down_field, findings)
    units = "units" if table.has("units") else None
    units_rows = _units_rows(table, outline)
    if outline.down is None and are_dates(outline.label_texts):
        table.require("sale_date")
    if outline.down is None:
        # Minitab's charts have no dates: the first shipment is period 0.
        numbers = _numbered_within_product(table, outline)
        table = replace(table, frame=table.frame.with_columns(pl.Series(DOWN, numbers).cast(pl.String)))
    cells, source = lay_flat(table, outline, outline.labels, ACROSS, "claims")
    down_texts = table.categories(DOWN)[0]
    ages_down = are_dates(cells.labels) and not any(map(is_date, down_texts)) and not are_dates(down_texts)
    if units is None and (units_rows.any() or ages_down or down_field in ("claim_date", "age")):
        turned = True
    else:
        turned = units is None and down_field not in START_DATES and _claims_run_down(cells)

    start = down_field if down_field in START_DATES and not turned else "sale_date"
    cohort, event = (ACROSS, DOWN) if turned else (DOWN, ACROSS)
    sales = None
    if units_rows.any():
        sales = cells.take(units_rows[source]).renamed("claims", "units").renamed(ACROSS, start)
        sales = replace(sales, frame=sales.frame.drop(DOWN), headers=sales.headers | {"units": "units"})
    elif units:
        sales = replace(table, frame=table.frame.drop(map(str, outline.labels))).renamed(DOWN, start)
        # Rows for periods to come, or with no sales, may be there with nothing in them.
        sales = sales.take(np.isin(np.arange(len(table)), source) | (_texts(sales, "units") != "").to_numpy())
    claims = cells.take(~units_rows[source])
    downs = _texts(table, DOWN).filter(~units_rows).unique(maintain_order=True).to_list()
    cohorts, events = (list(cells.labels), downs) if turned else (downs, list(cells.labels))
    claims = replace(claims, frame=claims.frame.drop("units", "warranty", "family", strict=False))

    if not events or are_dates(events):
        claims = replace(claims.renamed(event, "claim_date"), labels=tuple(events))
        by = "calendar period"
    else:
        title = f"{table.header(DOWN) if turned else ''} {events[0]}"
        claims, by = read_numbered(claims, cohort, event, cohorts, events, title)
    if by == "calendar period":
        claims = _with_unknown_cohort(claims, cohort)
        if sales is not None and not turned:
            sales = sales.take(~sales.matching(start, UNKNOWN_COHORT) | (_texts(sales, "units") != "").to_numpy())
    if turned and not any(map(is_date, cohorts)) and not are_dates(cohorts):
        first = step_of(cohorts[0]) or 0
        claims = _renumbered(claims, cohort, first)
        sales = sales and _renumbered(sales, start, first)
    layout = f"Nevada chart by {by}{', transposed' * turned}{', with its units' * (sales is not None)}"
    return Chart(claims.renamed(cohort, start), sales and replace(sales, labels=()), layout)


def _with_unknown_cohort(claims: Table, cohort: str) -> Table:
    """Mark the claims of a row such as `(blank)` as unlinked. One with no label at all may be anything, and is bad."""
    if not (unknown := claims.matching(cohort, UNKNOWN_COHORT)).any():
        return claims
    return claims.with_column(_texts(claims, cohort).scatter(np.flatnonzero(unknown), "n/a"))


def _load_rows(outline: Outline, down_field: str, findings: Findings) -> Table:
    columns = {field: outline.fields[field] for field in ROW_FIELDS if outline.has(field)}
    if units := next((field for field in ("units", "count") if outline.has(field)), None):
        columns[units] = outline.fields[units]
    elif (place := _unnamed_units(outline)) is not None:
        columns["units"] = place
        header = outline.headers[place]
        findings.doubts.append(
            f"{outline.sheet.name}: the numbers under {quoted(header)} are read as the units. "
            f'To confirm it give --column "units={header}", and to deny it --column "units=".'
        )
    if outline.down is not None:
        columns[DOWN] = outline.down
    years = [field for field, date in DATE_OF.items() if outline.has(field) and outline.down is not None]
    year = next((field for field in years if DATE_OF[field] == down_field), years[0] if years else None)
    if year and not are_dates(outline.sample(columns[DOWN])):
        columns["year"] = outline.fields[year]
    table = fill_down(fill_down(load_grid(outline, columns, outline.labels, findings), "product"), "year")
    if "year" in columns:
        table = with_years(table, {"year": DOWN})
    return table.renamed("count", "units")


def _rows(outline: Outline) -> list[list[str]]:
    width = len(outline.headers)
    return [row + [""] * (width - len(row)) for row in outline.sheet.head[outline.header_row + 1 :] if any(row)]


def _spare_numbers(outline: Outline) -> list[int]:
    taken = {*outline.fields.values(), *outline.labels, *outline.totals, outline.down}
    return [place for place in range(len(outline.headers)) if place not in taken and outline.holds_numbers(place)]


def _unnamed_units(outline: Outline) -> int | None:
    """Return the one column of counts before the periods, if its numbers are too large to be claims."""
    before = [place for place in _spare_numbers(outline) if place < outline.labels[0] and outline.headers[place]]
    if len(before) != 1 or outline.down is None or outline.mapping.get("units") == []:
        return None
    header = outline.headers[before[0]]
    if NOT_UNITS.intersection(words(header)) or MONEY.search(header) or respell(outline.sample(before[0])).texts:
        return None

    def count(cell: str) -> int:
        return int(re.sub(r"[.,]\d\d?$|\D", "", cell)[:18] or 0) if NUMBER.fullmatch(cell) else 0

    rows = [row for row in _rows(outline) if row[outline.down]]
    larger = [count(row[before[0]]) > sum(count(row[place]) for place in outline.labels) for row in rows]
    return before[0] if 4 * sum(larger) >= 3 * len(larger) else None


def _unknown_labels(outline: Outline) -> list[str]:
    """Return the headers of columns that stand beside a cohort's units as a chart's do, but name no period."""
    if outline.down is None or outline.has("claims", "value", "claim_date", "age", "unit"):
        return []
    places = [place for place in _spare_numbers(outline) if outline.headers[place]]
    headers = [outline.headers[place] for place in places]
    if len(places) < 2 or not outline.has("units", "count"):
        return []
    filled = [sum(bool(row[place]) for row in _rows(outline)) for place in places]
    triangle = len(set(filled)) > 2 and sorted(filled) in (filled, filled[::-1])
    return headers if triangle or all(AGE_LIKE.fullmatch(h) or month_named(h) for h in headers) else []


def _texts(table: Table, column: str) -> pl.Series:
    return table.frame[column].cast(pl.String).str.strip_chars().fill_null("")


def _units_come_first(outline: Outline) -> bool:
    """In Minitab's transposed chart, a row of shipments stands over the returns, and the first of those is alone."""
    if any(outline.sample(place) for place in range(outline.labels[0])):
        return False
    rows = [row for row in outline.sheet.head[outline.header_row + 1 :] if any(row)][:2]
    filled = [sum(cell not in ("", "*") for cell in row) for row in rows]
    return len(filled) == 2 and filled[0] == len(outline.labels) > filled[1]


def _units_rows(table: Table, outline: Outline) -> np.ndarray:
    if table.has("units"):
        return np.zeros(len(table), dtype=bool)
    if outline.down is None:
        return np.arange(len(table)) == 0
    texts, places = table.categories(DOWN)
    named = [not {"units", "count"}.isdisjoint(fields_of(text)) for text in texts]
    return np.array(named, dtype=bool)[places]


def _numbered_within_product(table: Table, outline: Outline) -> Places:
    """Number the rows from the oldest, which has been watched the longest."""
    product = table.categories("product")[1] if table.has("product") else np.zeros(len(table), dtype=int)
    cells = [~_texts(table, str(place)).is_in(EMPTY).to_numpy() for place in outline.labels]
    rows = pl.DataFrame({"product": product, "filled": np.sum(cells, axis=0)})
    growth = rows.select(pl.col("filled").diff().over("product")).to_series().drop_nulls()
    newest_first = table.has("units") and (growth >= 0).all() and (growth > 0).sum() > 1
    unread = [header for header in outline.headers[: outline.labels[0]] if table.unread.get(header)]
    if newest_first or unread:
        table.findings.doubts.append(
            f"{table.name}: {f'{quoted(unread[0])} is not read as dates, so ' if unread else ''}its rows are taken "
            f"for one period after another, the {'newest' if newest_first else 'oldest'} first."
        )
    number = pl.int_range(pl.len())
    return rows.select((number.reverse() if newest_first else number).over("product")).to_series().to_numpy()


def _renumbered(table: Table, column: str, first: int) -> Table:
    texts, places = table.categories(column)
    numbers = pl.Series(column, [str((step_of(text) or 0) - first) for text in texts], dtype=pl.String)
    return replace(table, frame=table.frame.with_columns(numbers.gather(places)))


def _claims_run_down(cells: Table) -> bool:
    """Claims follow sales, so the later of a cell's two dates is the claim's."""
    columns = [cells.categories(column) for column in (DOWN, ACROSS)]
    full = respell(text for texts, _ in columns for text in texts).texts

    def days(order: str) -> list[np.ndarray]:
        stamps = [[parse_date(full.get(text, text), order) for text in texts] for texts, _ in columns]
        return [np.array([stamp.day if stamp else np.nan for stamp in found]) for found in stamps]

    down, across = min(map(days, ("dmy", "mdy")), key=lambda read: sum(np.isnan(part).sum() for part in read))
    later = (down[columns[0][1]] - across[columns[1][1]])[nonzero(cells)]
    return bool((later > 0).sum() > (later < 0).sum())
