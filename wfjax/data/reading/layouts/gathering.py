"""Sort the sheets of the inputs into claims, sales and removals."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from wfjax.data.reading.cells.dates import is_date
from wfjax.data.reading.cells.names import EVENTS, START_DATES, clean, own_name
from wfjax.data.reading.columns.costs import doubt_currencies
from wfjax.data.reading.doubts import doubt_titles
from wfjax.data.reading.findings import Findings, Understood, some
from wfjax.data.reading.layouts import long
from wfjax.data.reading.layouts.charts import is_chart, read_chart
from wfjax.data.reading.layouts.files import by_file, open_files
from wfjax.data.reading.layouts.filtering import check_conditions, filtered_by_product, refuse_emptied
from wfjax.data.reading.layouts.grids import ACROSS_HEADER, periods_across, products_across
from wfjax.data.reading.layouts.linking import linked
from wfjax.data.reading.layouts.outline import Outline, check_mapping, states_installed_base
from wfjax.data.reading.layouts.totals import read_totals
from wfjax.data.reading.repeats import without_repeats
from wfjax.data.reading.sources import Source, check_sheet_names
from wfjax.data.reading.tables import Table, as_text, stack
from wfjax.errors import InputError

OWN = "own"  # marks the sales that came with the claims
SUMMARY = re.compile(r"(grand )?totals?|all( products)?|summary|overview|combined|gesamt", re.IGNORECASE)
_ROLES = "|".join([*EVENTS.values(), "units|future|planned|plan|nevada|chart|data|cumulative"])
ROLE_WORDS = re.compile(rf"^(?:(?:{_ROLES})(?:[-_ :]+|$))+|(?:[-_ :]+(?:{_ROLES}))+$", re.IGNORECASE)
VIEW = re.compile(r"[-_ :(]*(?:(?<![a-z])(?:costs?|rates?|percent|ppm|cumulative|cum|pivot)\b|%)\)?", re.IGNORECASE)
VERSION = re.compile(r"\b(?:budget|target|copy|old|backup|previous|draft|v\d)\b|\(\d\)", re.IGNORECASE)


class Gathered(NamedTuple):
    claims: Table
    sales: Table | None
    retired: Table | None
    by_age: bool


def kind_of(outline: Outline) -> str | None:
    """Return `claims`, `ages`, `sales` or `retired`, or None for a sheet that is no such table."""
    started = outline.has(*START_DATES, "unit")
    titled = {event for event, names in EVENTS.items() if re.search(rf"(?i)\b({names})\b", outline.sheet.title)}
    if is_chart(outline) or (started and outline.has("claim_date", "age", "age_days", "report_date")):
        return "claims"
    if started and (outline.has("retire_date") or (outline.has("date") and "retire" in titled)):
        return "retired"
    if started and outline.has("date") and (outline.has("claims") or "claim" in titled):
        return "claims"
    if outline.has("age") and outline.has("claims", "rate", "at_risk"):
        return "claims" if outline.has("date") else "ages"
    if outline.has("claims", "claim_date") or "claim" in titled:
        return None
    counted = outline.has(*START_DATES, "date") and outline.has("units", "count", "unit")
    wide = (outline.is_grid or outline.down is not None) and not titled.isdisjoint({"sale", "ship", "build"})
    return "sales" if counted or wide else None


def gather(claims: Source, sales: Source, retired: Source, findings: Findings) -> Gathered:
    given = {"claims": claims, "sales": sales, "retired": retired}
    files: dict[object, list[Outline]] = {}
    opened = {
        role: open_files(source, role, findings, files)
        for role, source in given.items()
        if source is not None or role == "claims"
    }
    everything = [outline for outlines in files.values() for outline in outlines]
    check_sheet_names([outline.sheet for outline in everything], findings)
    check_mapping(findings)

    chosen: dict[str, list[Outline]] = {role: [] for role in given}
    for role in given:
        for outlines in by_file(opened.get(role, opened["claims"])):
            chosen[role] += _choose(outlines, role, role in opened)
    chosen["sales"] = [outline for outline in chosen["sales"] if outline not in chosen["claims"]]
    note_unread(everything, [outline for outlines in chosen.values() for outline in outlines], findings)
    findings.of_sales.update(outline.sheet.name for outline in chosen["sales"])
    chosen = linked(chosen, findings)
    for outline in chosen["claims"]:
        if outline.has("age_days") and outline.has("at_risk") and not outline.has("age", *START_DATES):
            raise InputError(
                f"{outline.sheet.name}: an age table needs ages in periods, such as 1, 2, 3, and not in days"
            )
    by_age = all(
        outline.has("age") and not outline.has(*START_DATES, "unit", "date") and not outline.is_grid
        for outline in chosen["claims"]
    )
    if by_age and (sales is not None or retired is not None):
        raise InputError(
            f"{chosen['claims'][0].sheet.name} is an age table, which holds its own units: give no sales or removals"
        )

    tables: dict[str, list[Table]] = {role: [] for role in chosen}
    for role, outlines in chosen.items():
        found = [_tables(outline, "ages" if by_age and role == "claims" else role, findings) for outline in outlines]
        named = all(parts[role].has("product") for parts in found)
        for parts, product in zip(found, sheet_products(outlines, findings, named=named), strict=True):
            for kind, table in parts.items():
                doubt_titles(table, "claims" if kind == "claims" else "units")
                tables[kind].append(with_product(table, product))
    check_conditions(findings)
    stacked = {role: _added(found, role, by_age=by_age) for role, found in tables.items() if found}
    if not by_age:
        stacked = {role: without_repeats(table) for role, table in stacked.items()}
        _check_installed_base(stacked)
    return Gathered(stacked["claims"], stacked.get("sales"), stacked.get("retired"), by_age)


def _check_installed_base(tables: dict[str, Table]) -> None:
    """Anywhere but beside each period's claims, the units in service would be added up as sales."""
    claims = tables["claims"]
    beside = len(tables) == 1 and claims.has("claims") and not long.first_of(claims, *START_DATES, "unit")
    if not beside and states_installed_base(claims.findings.options):
        raise InputError(
            "column: in_service is for one table of each period's units in service and claims, "
            "with no sale dates, sales or removals"
        )


def _added(tables: list[Table], role: str, *, by_age: bool) -> Table:
    """Put the tables of one role below one another, though they may come from different programs."""
    count = "claims" if role == "claims" else "units"
    if len({table.file for table in tables}) > 1 and any(table.has("product") for table in tables):
        for table in tables:
            if not table.has("unit") and OWN not in table.frame.columns:
                table.require("product")
    if not by_age and any(table.has(count) for table in tables):
        # In a list of records, each row is one.
        tables = [t if t.has(count) else t.with_column(pl.repeat("1", len(t), eager=True).alias(count)) for t in tables]
    if len({table.decimal for table in tables}) > 1:
        tables = [_in_plain_numbers(table) for table in tables]
    doubt_currencies(tables)
    table = stack(_dated_alike(tables))
    refuse_emptied(table)
    return table


def _in_plain_numbers(table: Table) -> Table:
    """Rewrite a table's numbers with a decimal point and no separators. Other cells stay, to be named as bad."""
    for column in filter(table.has, ("claims", "units", "mileage")):
        numbers = pl.Series(table.numbers(column, junk=True, whole=column != "mileage"), nan_to_null=True)
        table = table.with_column(as_text(numbers).fill_null(as_text(table.frame[column])).alias(column))
    return replace(table, decimal=".")


def _dated_alike(tables: list[Table]) -> list[Table]:
    """One sheet may say `Ship Date` where another says `Month`."""
    starts = [[date for date in START_DATES if date in table.frame.columns] for table in tables]
    if any(len(dates) != 1 for dates in starts):
        return tables
    return [table.renamed(dates[0], starts[0][0]) for table, dates in zip(tables, starts, strict=True)]


def _choose(outlines: list[Outline], role: str, given: bool) -> list[Outline]:
    """A file of one table is what the user says it is. In a workbook, each sheet is judged by its columns."""
    if len(outlines) == 1:
        return outlines * given
    kinds = {outline: kind_of(outline) for outline in outlines}
    found = [outline for outline in outlines if kinds[outline] == role]
    if role == "claims" and not found:
        found = [outline for outline in outlines if kinds[outline] == "ages"]
    if given and not found and role != "claims" and "claims" in kinds.values():
        return []
    if given and not found:
        # The likeliest sheet can say which column it lacks.
        return [max(outlines, key=lambda outline: len(outline.fields) - 9 * bool(kinds[outline]))]
    return without_summaries(_without_views(found))


def _without_views(outlines: list[Outline]) -> list[Outline]:
    """Beside `Pump`, a sheet `Pump cost` or `Pump cumulative` shows the same claims again, and is no product."""
    titles = {outline: outline.sheet.title.strip() for outline in outlines}
    plain = {ROLE_WORDS.sub("", title) for title in titles.values() if not VIEW.search(title)}
    stems = {outline: ROLE_WORDS.sub("", VIEW.sub("", title).strip()) for outline, title in titles.items()}
    return [o for o in outlines if not (plain and VIEW.search(titles[o]) and stems[o] in {"", *plain})]


def without_summaries(outlines: list[Outline]) -> list[Outline]:
    return [outline for outline in outlines if not _is_summary(outline)] or outlines


def _is_summary(outline: Outline) -> bool:
    return bool(SUMMARY.fullmatch(ROLE_WORDS.sub("", outline.sheet.title.strip())))


def note_unread(outlines: list[Outline], chosen: list[Outline], findings: Findings) -> None:
    read = set(chosen)
    unread = defaultdict(list)
    for outline in outlines:
        if outline not in read:
            figures = any(map(outline.holds_numbers, range(len(outline.headers))))
            unread[outline.sheet.file, figures and not _is_summary(outline)].append(outline.sheet.title)
    for (file, figures), titles in unread.items():
        if figures:
            findings.doubts.append(f"{file}: these sheets hold numbers, and are not read: {some(titles, 10)}.")
        else:
            findings.notes.append(f"{file}: these sheets are not read: {some(titles, 10)}.")


def sheet_products(outlines: list[Outline], findings: Findings, *, named: bool) -> list[str | None]:
    """Of several sheets of one kind, each is a product, unless the sheets have `named` theirs or are named by year."""
    if len(files := by_file(outlines)) > 1:
        return [product for sheets in files for product in sheet_products(sheets, findings, named=named)]
    if len(outlines) < 2:
        return [None] * len(outlines)
    file = outlines[0].sheet.file
    titles = [outline.sheet.title for outline in outlines]
    names = [clean(ROLE_WORDS.sub("", title.strip())) for title in titles]
    dated = all(
        re.fullmatch(r"(FY ?)?(199|20[0-3])\d", name) or (is_date(name) and not name.isdigit()) for name in names
    )
    if not (named or dated) and any(names):
        findings.details.append(f"{file}: each of the sheets {some(titles)} is a product.")
        return [name or title for name, title in zip(names, titles, strict=True)]
    if any(names) or len({re.sub(r"(?i)future|plan.*", "", title).strip() for title in titles}) == len(titles):
        doubt = findings.doubt_gravely if any(map(VERSION.search, titles)) else findings.doubts.append
        doubt(f"{file}: the sheets {some(titles)} are added together. To choose, give --sheet.")
    return [None] * len(outlines)


def with_product(table: Table, product: str | None) -> Table:
    if product is not None and not table.has("product"):
        table = replace(table, frame=table.frame.with_columns(product=pl.lit(product)))
    return filtered_by_product(table)


def _tables(outline: Outline, kind: str, findings: Findings) -> dict[str, Table]:
    chart = read_totals(outline, findings) if kind == "claims" else None
    if chart is None and kind != "retired" and is_chart(outline):
        chart = read_chart(outline, findings)
    if chart is not None:
        describe(chart.claims, chart.layout, chart.sales)
        if kind == "sales" and chart.sales is None:
            raise InputError(f"{outline.sheet.name} is given as the sales, but is a chart of claims with no units")
        own = {} if chart.sales is None else {"sales": _own(chart.sales)}
        return own if kind == "sales" else {"claims": chart.claims} | own
    if kind == "sales" and outline.is_grid:
        table = long.with_years(periods_across(outline, "date", "units", findings)).renamed("date", "sale_date")
        layout = "sales, a column for each period"
    elif kind == "sales" and _products_run_across(outline):
        table = long.with_years(products_across(outline, "date", "units", findings)).renamed("date", "sale_date")
        layout = "sales, a column for each product"
    else:
        shape = {"sales": long.as_sales, "retired": long.as_retired, "claims": long.as_claims, "ages": long.as_ages}
        table = shape[kind](long.load_long(outline, kind, findings))
        counted = table.has("claims" if kind == "claims" else "units")
        layout = "age table" if kind == "ages" else kind if counted else f"{kind}, a row for each"
    describe(table, layout)
    return {"claims" if kind == "ages" else kind: table}


def _products_run_across(outline: Outline) -> bool:
    numeric = [place for place in range(len(outline.headers)) if outline.holds_numbers(place)]
    others = set(numeric) - {outline.down, *outline.fields.values()}
    return (
        outline.down is not None and not outline.has("product", "unit", "units", "count", "value") and len(others) > 1
    )


def _own(sales: Table) -> Table:
    return replace(sales, frame=sales.frame.with_columns(pl.lit(True).alias(OWN)))


def describe(table: Table, layout: str, units: Table | None = None) -> None:
    columns = {
        part.header(column): own_name(column)
        for part in (table, units)
        if part is not None
        for column in part.frame.columns
        if column in part.headers and part.header(column) != ACROSS_HEADER
        if part.column_places is None or column not in ("claims", "value", "age")
    }
    table.findings.tables.append(Understood(table.name, layout, columns, tuple(table.unread)))
