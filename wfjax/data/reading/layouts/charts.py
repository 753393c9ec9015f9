"""Nevada charts, by calendar period or by age and either way round, as long tables of claims and sales."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from wfjax.data.reading.cells.dates import is_date, parse_date
from wfjax.data.reading.cells.labels import period_named, says_age, step_of
from wfjax.data.reading.cells.names import START_DATES, fields_of
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.grids import fill_down, lay_flat, load_grid
from wfjax.data.reading.layouts.outline import Outline
from wfjax.data.reading.tables import Places, Table
from wfjax.errors import InputError

ROW_FIELDS = ("product", "family", "stratum", "subsystem", "warranty")
DOWN = "down"
ACROSS = "across"


class Chart(NamedTuple):
    """Claims have a `claim_date`, an `age` and the chart's `last_age`, or a `step` after the first sale."""

    claims: Table
    sales: Table | None
    layout: str


def is_chart(outline: Outline) -> bool:
    """The other kind of grid has a row for each product."""
    if not outline.is_grid:
        return False
    numbered = not is_date(outline.headers[outline.labels[0]])
    return outline.down is not None or (numbered and (outline.has("units", "count") or _units_come_first(outline)))


def read_chart(outline: Outline, findings: Findings) -> Chart:
    columns = {field: outline.fields[field] for field in ROW_FIELDS if outline.has(field)}
    if units := next((field for field in ("units", "count") if outline.has(field)), None):
        columns[units] = outline.fields[units]
    if outline.down is not None:
        columns[DOWN] = outline.down
    table = fill_down(load_grid(outline, columns, outline.labels, findings), "product")
    table = table.renamed(units, "units") if units == "count" else table
    down_field = next((field for field, place in outline.fields.items() if place == outline.down), "")
    units_rows = _units_rows(table, outline)
    if outline.down is None:
        # Minitab's charts have no dates: the first shipment is period 0.
        numbers = _numbered_within_product(table)
        table = replace(table, frame=table.frame.with_columns(pl.Series(DOWN, numbers).cast(pl.String)))
    cells, source = lay_flat(table, outline, outline.labels, ACROSS, "claims")
    ages_down = is_date(cells.labels[0]) and not any(map(is_date, table.categories(DOWN)[0]))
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

    if 2 * sum(map(is_date, events)) >= len(events):
        claims = replace(claims.renamed(event, "claim_date"), labels=tuple(events))
        by = "calendar period"
    else:
        title = f"{table.header(DOWN) if turned else ''} {events[0]}"
        claims, by = _numbered(claims, cohort, event, cohorts, events, title)
    if turned and not any(map(is_date, cohorts)):
        first = step_of(cohorts[0]) or 0
        claims = _renumbered(claims, cohort, first)
        sales = sales and _renumbered(sales, start, first)
    layout = f"Nevada chart by {by}{', transposed' * turned}{', with its units' * (sales is not None)}"
    return Chart(claims.renamed(cohort, start), sales and replace(sales, labels=()), layout)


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


def _numbered_within_product(table: Table) -> Places:
    if not table.has("product"):
        return np.arange(len(table))
    return table.frame.select(pl.int_range(pl.len()).over("product")).to_series().to_numpy()


def _renumbered(table: Table, column: str, first: int) -> Table:
    texts, places = table.categories(column)
    numbers = pl.Series(column, [str((step_of(text) or 0) - first) for text in texts], dtype=pl.String)
    return replace(table, frame=table.frame.with_columns(numbers.gather(places)))


def _nonzero(cells: Table) -> np.ndarray:
    return _texts(cells, "claims").str.contains("[1-9]").to_numpy()


def _claims_run_down(cells: Table) -> bool:
    """Claims follow sales, so the later of a cell's two dates is the claim's."""
    columns = [cells.categories(column) for column in (DOWN, ACROSS)]

    def days(order: str) -> list[np.ndarray]:
        stamps = [[parse_date(text, order) for text in texts] for texts, _ in columns]
        return [np.array([stamp.day if stamp else np.nan for stamp in found]) for found in stamps]

    down, across = min(map(days, ("dmy", "mdy")), key=lambda read: sum(np.isnan(part).sum() for part in read))
    later = (down[columns[0][1]] - across[columns[1][1]])[_nonzero(cells)]
    return bool((later > 0).sum() > (later < 0).sum())


def _numbered(
    claims: Table, cohort: str, event: str, cohorts: list[str], events: list[str], title: str
) -> tuple[Table, str]:
    """Numbers such as `Month 3` are ages, or calendar periods as in Minitab. The empty corner tells which."""
    steps = sorted(step for step in map(step_of, events) if step is not None)
    if not steps or (np.diff(steps) != 1).any() or steps[0] > 1 + len(steps) * (not says_age(title)):
        raise InputError(
            f"{claims.name}: a chart needs dates, or ages that rise by 1 from 0 or 1, but has {', '.join(events[:6])}"
        )
    texts, places = claims.categories(event)
    step = np.array([-1 if (number := step_of(text)) is None else number for text in texts], dtype=int)[places]
    claims.reject(step < 0, lambda row: f"{claims.cell(event, row)}, not a number of periods like the rest")
    order = {label: place for place, label in enumerate(cohorts)}
    rank = np.array([order.get(text.strip(), 0) for text in claims.categories(cohort)[0]], dtype=int)
    rank = rank[claims.categories(cohort)[1]]
    position = step - steps[0]

    by_age = says_age(title) or says_age(claims.heading) or not rank.any() or (position < rank)[_nonzero(claims)].any()
    if not by_age:
        early_cells = (position < rank).any()
        late_cells = (position + rank >= len(steps)).any()
        if early_cells == late_cells:
            raise InputError(
                f"{claims.name}: the periods {', '.join(events[:3])} may be ages or calendar periods. "
                "Head them with dates, or as ages: MIS 1, MIS 2 and so on"
            )
        by_age = bool(early_cells)
    if by_age and steps[0] > 1:
        raise InputError(f"{claims.name}: the ages start at {steps[0]}, so the claims at earlier ages are unknown")
    named = {"age": f"age in {unit}s" if (unit := period_named(title)) else "age"}
    if by_age:
        added = {"age": pl.Series(step), "last_age": pl.Series(np.full(len(step), steps[-1]))}
        claims.findings.details.append(f"{claims.name}: age 1 is the period after the sale, and 0 the sale's own.")
    else:
        added = {"step": pl.Series(position + min(steps[0], 1))}
        after = "the period after the first sale" if steps[0] else "the period of the first sale"
        claims.findings.notes.append(f"{claims.name}: its numbers are calendar periods, and {events[0]!r} is {after}.")
    flat = replace(
        claims, frame=claims.frame.drop(event).with_columns(**added), labels=(), headers=claims.headers | named
    )
    return flat.take(claims.good), "age" if by_age else "calendar period"
