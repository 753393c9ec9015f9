"""Tables with a row for each cell or event, under our own column names."""

import re
from dataclasses import replace

import numpy as np

from wfjax.data.reading.cells.dates import is_date
from wfjax.data.reading.cells.names import DATES, START_DATES, words
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.loading import load
from wfjax.data.reading.layouts.outline import NUMBER, Outline, column_mapping
from wfjax.data.reading.layouts.years import with_years
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError

YEARS = ("year", *(date.replace("_date", "_year") for date in DATES[:-1]))
EVENT_DATES: tuple[str, ...] = ("claim_date", "retire_date", "age", "age_days", "date")
_SHARED = ("product", "stratum", "unit", "date", "count", "units", *START_DATES, *YEARS)
COLUMNS = {
    "sales": (*_SHARED, "family", "warranty", "claims_from", "value", "revenue"),
    "retired": (*_SHARED, "retire_date"),
    "claims": (
        *_SHARED,
        *("claim_date", "report_date", "age", "age_days", "claims", "claim_id"),
        *("subsystem", "cost", "mileage", "family", "warranty", "claims_from"),
    ),
    "ages": ("product", "family", "age", "at_risk", "units", "claims", "count", "rate"),
    "series": ("product", "date", "claim_date", "value", "units", "count", "claims", "revenue", *START_DATES, *YEARS),
}


def load_long(outline: Outline, kind: str, findings: Findings) -> Table:
    columns = {field: outline.fields[field] for field in COLUMNS[kind] if outline.has(field)}
    if kind == "series" and outline.down is not None and outline.down not in columns.values():
        columns["date"] = outline.down
    keys = [key for kinds in (EVENT_DATES, START_DATES) for key in [kind for kind in kinds if kind in columns][:1]]
    return with_years(load(outline, columns, keys, findings, whole_days=kind != "series"))


def first_of(table: Table, *columns: str) -> str | None:
    return next((column for column in columns if table.has(column)), None)


def as_sales(table: Table) -> Table:
    if not first_of(table, *START_DATES):
        table = adopt(table, "sale_date", "date")
        table.require("sale_date")
    table = adopt(table, "units", "count", "value")
    if "revenue" in table.frame.columns and not (first_of(table, "units", "unit") or _stated(table, "units")):
        header = table.header("revenue")
        raise InputError(
            f'{table.name}: {header!r} is money, and no column counts units. If it does, give --column "units={header}"'
        )
    return set_aside(_counted(table, "units"), "date", "count", "value", "revenue")


def as_retired(table: Table) -> Table:
    table = adopt(table, "retire_date", "date")
    table.require("retire_date", *["sale_date"] * (not first_of(table, *START_DATES, "unit")))
    return _counted(adopt(table, "units", "count"), "units")


def as_claims(table: Table) -> Table:
    if _is_unlinked(table):
        table = adopt(table, "claim_date", "date", "report_date")
        return set_aside(_counted(adopt(table, "claims", "count"), "claims"), "date")
    if not first_of(table, "claim_date", "age", "age_days"):
        table = adopt(table, "claim_date", *["date"] * bool(first_of(table, *START_DATES, "unit")), "report_date")
    elif not first_of(table, *START_DATES, "unit"):
        table = adopt(table, "sale_date", "date")
    missing = {"sale_date": (*START_DATES, "unit"), "claim_date": ("claim_date", "age", "age_days")}
    table.require(*(column for column, others in missing.items() if not first_of(table, *others)))
    plain_units = words(table.header("units")) == ["units"]
    return set_aside(_counted(adopt(table, "claims", "count", *["units"] * plain_units), "claims"), "date")


def _is_unlinked(table: Table) -> bool:
    """Say whether claims have one date, their own. A second one under an unknown header may be that of the sale."""
    dates = [column for column in ("claim_date", "date") if table.has(column)] or ["report_date"] * table.has(
        "report_date"
    )
    if len(dates) != 1 or first_of(table, *START_DATES, "unit", "age", "age_days"):
        return False
    named = dates != ["date"] or table.has("claims")
    dated = any(cells and all(map(is_date, cells)) for cells in table.unread.values())
    return named and (not dated or _stated(table, "sale_date"))


def as_ages(table: Table) -> Table:
    table = adopt(table, "at_risk", "units")
    return adopt(table, "at_risk" if table.has("claims") else "claims", "count")


def adopt(table: Table, column: str, *others: str) -> Table:
    """Where the table has no `column`, let the first of the vaguer `others` stand for it."""
    if not table.has(column):
        other = first_of(table, *others)
        return table.renamed(other, column) if other else table
    own = table.header(column)
    counts = table.header("count")
    if "count" in others and "count" in table.frame.columns and own.lower() != column and not _stated(table, column):
        table.findings.doubts.append(
            f'{table.name}: {own!r} is read as the {column}. If {counts!r} is, give --column "{column}={counts}".'
        )
    return table


def set_aside(table: Table, *columns: str) -> Table:
    """List as not read the vaguer columns that nothing adopted."""
    spare = [column for column in columns if column in table.frame.columns]
    unread: dict[str, list[str]] = table.unread | {table.header(column): [] for column in spare}
    return replace(table, frame=table.frame.drop(spare), unread=unread) if spare else table


def _stated(table: Table, column: str) -> bool:
    return column in column_mapping(table.findings.options)


def _counted(table: Table, column: str) -> Table:
    """With no count, each row is one unit or claim. But a count under a header that we do not know must not be lost."""
    if table.has(column) or _stated(table, column) or not len(table):
        return table
    whole = [header for header, cells in table.unread.items() if cells and all(map(_is_count, cells))]
    identified = bool(first_of(table, "unit", "claim_id") if "claim_id" not in table.rivals else True)
    if not identified and (whole or not _looks_like_records(table)):
        try:
            table.require(column)
        except InputError as error:
            raise InputError(f'{error}, or --column "{column}=" if each row counts as one') from None
    if whole:
        table.findings.doubts.append(
            f"{table.name}: each row counts as one. "
            f'If {whole[0]!r} is the number of {column}, give --column "{column}={whole[0]}".'
        )
    return table


def _is_count(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) and re.fullmatch(r"(0|[1-9]\d{0,3})([,. ]\d{3})?(\.0+)?", cell))


def _looks_like_records(table: Table) -> bool:
    """Records have full dates, or repeat a cell. A table of cells that has lost its counts does neither."""
    dates = [column for column in DATES if column in table.frame.columns]
    if any("date" in words(table.header(column)) and len(table.categories(column)[0][0]) > 7 for column in dates):
        days = {text[:10] for column in dates for text in table.categories(column)[0][:1000]}
        if not all(day.endswith("-01") for day in days):
            return True
    cells = table.frame.head(100_000).select(c for c in table.frame.columns if c not in ("cost", "mileage"))
    return bool(np.any(cells.is_duplicated().to_numpy()))
