"""Keep the rows that meet the conditions of `--where`, in each table that has the column."""

from wfjax.data.reading.cells.names import own_field
from wfjax.data.reading.conditions import Condition, folded
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.layouts.headers import header_key
from wfjax.data.reading.layouts.outline import Outline
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError
from wfjax.wording import counted


def place_of(condition: Condition, outline: Outline) -> int | None:
    """Find a condition's column by its header, or else by our name for it."""
    headers = [folded(header) for header in outline.headers]
    if folded(condition.header) in headers:
        return headers.index(folded(condition.header))
    keys = [header_key(header) for header in outline.headers]
    if header_key(condition.header) in keys:
        return keys.index(header_key(condition.header))
    return outline.fields.get(own_field(condition.header) or "")


def filtered(table: Table, column: str, condition: Condition) -> Table:
    texts = table.categories(column)[0]
    condition.tables.append(table.name)
    for text in texts:
        condition.seen.setdefault(folded(text), text)
    listed = {folded(value) for value in (*condition.values, condition.listed)}
    dropped = table.among(column, [(folded(text) in listed) != condition.keeps for text in texts])
    rows = counted(len(table), "row" if table.column_places is None else "cell")
    table.findings.notes.append(f'{table.name}: --where "{condition.text}" leaves out {dropped.sum():,} of {rows}.')
    return table.leave_out(dropped, f"where {condition.text}", filtered=True)


def filtered_by_product(table: Table) -> Table:
    """Filter a table whose products are named by its tab or its headers, and not in a column."""
    for condition in table.findings.conditions:
        pending = "product" not in table.headers or table.name not in condition.tables
        if own_field(condition.header) == "product" and pending and table.has("product"):
            table = filtered(table, "product", condition)
    return table


def check_conditions(findings: Findings) -> None:
    """Once all the tables are loaded, name each column and value that none of them has."""
    for condition in findings.conditions:
        if not condition.tables:
            headers = some(sorted(filter(None, findings.headers)), 15)
            raise InputError(f"where: no table has a column {condition.header!r} (found: {headers})")
        if not (unmatched := condition.unmatched):
            continue
        cause = f"no row has {some(unmatched)} under {condition.header!r} (found: {some(condition.seen.values(), 10)})"
        matches = len(unmatched) < len(condition.values)
        if condition.keeps and not matches:
            raise InputError(f"where: {cause}")
        # A standing list of values to drop may well name one that does not occur this time.
        remarks = findings.notes if matches and not condition.keeps else findings.doubts
        remarks.append(f'--where "{condition.text}": {cause}.')


def refuse_emptied(table: Table) -> None:
    names = table.sheets[0] if table.sheets else [table.name]
    applied = [repr(condition.text) for condition in table.findings.conditions if set(names) & set(condition.tables)]
    if applied and not len(table):
        raise InputError(f"where: no row of {table.name} meets {' and '.join(applied)}")
