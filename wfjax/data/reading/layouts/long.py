"""Tables with a row for each cell or event, under our own column names."""

import re
from dataclasses import replace

import numpy as np

from wfjax.data.reading.cells.dates import is_date, parse_date
from wfjax.data.reading.cells.names import (
    DATES,
    MONEY,
    RATES,
    START_DATES,
    fields_of,
    words,
)
from wfjax.data.reading.columns.costs import with_cost
from wfjax.data.reading.columns.placeholders import without_placeholders
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.beside import UNREAD_AMOUNT, cost_columns, job_number, label_places, unread_amount
from wfjax.data.reading.layouts.filtering import filtered
from wfjax.data.reading.layouts.loading import conditions_on, load_body, unread_name
from wfjax.data.reading.layouts.marks import doubt_credits, doubt_marks
from wfjax.data.reading.layouts.outline import NUMBER, Outline, column_mapping
from wfjax.data.reading.layouts.pivots import with_labels_filled
from wfjax.data.reading.layouts.subtotals import without_subtotals
from wfjax.data.reading.layouts.years import with_years
from wfjax.data.reading.tables import Table
from wfjax.data.reading.versions import doubt_versions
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
# The columns that may count a table's rows, the likeliest first, and those that say what a row counts.
COUNTS = {
    "sales": ("units", "count", "value"),
    "retired": ("units", "count"),
    "claims": ("claims", "count"),
    "ages": ("claims", "count", "rate"),
    "series": ("value", "units", "count", "claims", "revenue"),
}
LABELS = ("product", "family", "stratum", "subsystem", "age", *DATES, *YEARS)
# Whole numbers under such a header count neither claims nor units.
MEASURES = re.compile(r"\b(?:days?|age|years?|hours?|hrs|km|miles|code|id|zip|postcode|weight)\b|. no$")
# Under `Coverage`, these say whether a claim is covered, and not for how long.
COVERED = re.compile(
    r"(?i)(?!.*(?:life|unlimited))\D*(?:warranty|covered)\D*|iw|oow|in|out|expired|y|yes|n|no|true|false"
)
AMOUNTS = re.compile(r"\b(?:costs?|amount|amt|price|revenue|paid|charges?|rate|per|ppm|iptv)\b")


def load_long(outline: Outline, kind: str, findings: Findings) -> Table:
    columns = {field: outline.fields[field] for field in COLUMNS[kind] if outline.has(field)}
    if kind == "claims" and "warranty" in columns and outline.mostly(columns["warranty"], COVERED.fullmatch):
        del columns["warranty"]
    if kind == "series" and outline.down is not None and outline.down not in columns.values():
        columns["date"] = outline.down
    keys = [key for kinds in (EVENT_DATES, START_DATES) for key in [kind for kind in kinds if kind in columns][:1]]
    costs = cost_columns(outline, findings) if kind == "claims" else {}
    columns = {field: place for field, place in columns.items() if field != "cost" and place not in costs.values()}
    columns |= costs | (job_number(outline) if kind == "claims" else {})
    watched = label_places(outline, set(columns.values()), findings)
    if kind == "claims" and not costs:
        columns |= unread_amount(outline, {*columns.values(), *watched})
    table = load_body(outline, columns, keys, findings, whole_days=kind != "series", watched=watched)
    table.rivals.pop("cost", None)
    count = next((column for column in COUNTS[kind] if column in columns), None)
    unread = [unread_name(place) for place in watched]
    labels = [column for column in table.frame.columns if column in (*LABELS, *unread)]
    dates = [column for column in labels if column in (*DATES, *YEARS, "age")]

    if count:
        table = with_labels_filled(table, labels, dates, count, of_claims=kind == "claims")
    for column in [column for column in dates if column in DATES and kind != "series"]:
        table = without_placeholders(table, column)
    conditions = conditions_on(outline, columns, findings)
    for condition, column in conditions:
        table = filtered(table, column, condition)
    if count:
        table = without_subtotals(table, labels, dates, count)
    doubt_marks(table, kind, unread, count, {column for condition, column in conditions if condition.keeps})
    if count and kind in ("sales", "claims"):
        doubt_versions(table, kind, unread, count)
    if table.has(UNREAD_AMOUNT):
        doubt_credits(table, UNREAD_AMOUNT, count)
    table = set_aside(table.only(columns), UNREAD_AMOUNT)
    return with_years(with_cost(table, list(costs), count) if costs else table)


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
    if column_mapping(table.findings.options).get("claims") == []:
        table = set_aside(table, "count")
    if _is_unlinked(table):
        table = adopt(table, "claim_date", "date", "report_date")
        return set_aside(_counted(adopt(table, "claims", "count"), "claims"), "date")
    if table.has("date") and table.has("units") and not first_of(table, *START_DATES, "unit", *EVENT_DATES[:-1]):
        # Totals by period, but for their claims.
        table.require("claims")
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


def without_loose_serials(claims: Table) -> Table:
    """Serial numbers that the sales do not list tie the claims to nothing. With no sale date, those are unlinked."""
    bare = set_aside(claims, "unit") if first_of(claims, *START_DATES) is None else claims
    return bare if _is_unlinked(bare) else claims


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
        # A bare `Sales` is as often money.
        doubt = table.findings.doubt_gravely if words(own) == ["sales"] else table.findings.doubts.append
        doubt(f'{table.name}: {own!r} is read as the {column}. If {counts!r} is, give --column "{column}={counts}".')
    return table


def set_aside(table: Table, *columns: str) -> Table:
    """List as not read the vaguer columns that nothing adopted."""
    spare = [column for column in columns if column in table.frame.columns]
    unread: dict[str, list[str]] = table.unread | {table.header(column): [] for column in spare}
    return replace(table, frame=table.frame.drop(spare), unread=unread).sharing(table) if spare else table


def _stated(table: Table, column: str) -> bool:
    return column in column_mapping(table.findings.options)


def _counted(table: Table, column: str) -> Table:
    """With no count, each row is one unit or claim. But a count under a header that we do not know must not be lost."""
    if table.has(column) or _stated(table, column) or not len(table):
        return table
    whole = [header for header, cells in table.unread.items() if cells and all(map(_is_count, cells))]
    whole = [header for header in whole if not MEASURES.search(" ".join(words(header)))]
    identified = bool(first_of(table, "unit", "claim_id") if "claim_id" not in table.rivals else True)
    if not identified and (whole or not _looks_like_records(table)):
        if table.has("cost") and {"claims", "count"} & set(fields_of(header := table.header("cost"))):
            raise InputError(
                f"{table.name}: {header!r} is money, so there is no column claims. If it does count them, give "
                f'--column "claims={header}", or --column "claims=" if each row counts as one'
            )
        if rates := [header for header in table.unread if re.search(rf"(?i)\b(?:{RATES}|rate)\b", header)]:
            raise InputError(
                f"{table.name}: {rates[0]!r} is a rate, so there is no column {column}. Give the counts, "
                f'or --column "{column}=" if each row counts as one'
            )
        try:
            table.require(column)
        except InputError as error:
            raise InputError(f'{error}, or --column "{column}=" if each row counts as one') from None
    if whole := [
        header for header in whole if not AMOUNTS.search(" ".join(words(header))) and not MONEY.search(header)
    ]:
        table.findings.doubts.append(
            f"{table.name}: each row counts as one. "
            f'If {whole[0]!r} is the number of {column}, give --column "{column}={whole[0]}".'
        )
    return table


def _is_count(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) and re.fullmatch(r"(0|[1-9]\d{0,3})([,. ]\d{3})?(\.0+)?", cell))


def _looks_like_records(table: Table) -> bool:
    """Records have full dates, or repeat a cell. A table of cells that has lost its counts does neither."""
    if has_full_dates(table):
        return True
    cells = table.frame.head(100_000).select(c for c in table.frame.columns if c not in ("cost", "mileage"))
    return bool(np.any(cells.is_duplicated().to_numpy()))


def has_full_dates(table: Table) -> bool:
    """Say whether some dates are days, and not months that are written as their first or last day."""
    texts = [text for column in DATES if column in table.frame.columns for text in table.categories(column)[0][:50]]
    for text in texts:
        stamps = [stamp for order in ("dmy", "mdy") if (stamp := parse_date(text, order))]
        days = np.array([stamp.day + shift for stamp in stamps for shift in (0, 1)], dtype="datetime64[D]")
        if stamps and stamps[0].grain == "day" and not (days == days.astype("datetime64[M]")).any():
            return True
    return False
