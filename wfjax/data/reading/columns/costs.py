"""The costs of claims. A forecast of counts does not need them, so a fault in them is a doubt and no error."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Float

from wfjax.data.events import Events
from wfjax.data.reading.cells.names import CURRENCY, currency_of, says_currency, says_each
from wfjax.data.reading.cells.numerals import NO_VALUE
from wfjax.data.reading.columns.counts import SAMPLED_ROWS, right_way_up
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError
from wfjax.wording import counted

Amounts = Float[np.ndarray, " row"]
FEWEST_ROWS = 8  # to judge how the cost grows with the count
SHARED_SIGNS = {"$": "USD CAD AUD NZD SGD HKD TWD MXN BRL", "¥": "JPY CNY", "KR": "SEK NOK DKK"}


def with_cost(table: Table, columns: list[str], count: str | None) -> Table:
    """Return the table with one column of numbers, the `cost` of each whole row, in place of these columns."""
    parts = [_amounts(table, column) for column in columns]
    for part, column in enumerate(columns):
        if count and says_each(table.header(column)):
            parts[part] = parts[part] * np.abs(table.numbers(count, junk=True, whole=True))
            table.findings.details.append(
                f"{table.name}: {table.header(column)!r} is the cost of each claim of its row."
            )
    cost = parts[0]
    if len(parts) > 1:
        named = {repr(header): currency_of(header) for header in map(table.header, columns)}
        _doubt_mixed(named, f"{table.name}: the parts of the cost", table.findings)
        cost = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    table = replace(table, headers=table.headers | {"cost": " + ".join(map(table.header, columns))}).sharing(table)
    others = [column for column in table.frame.columns if column == "cost" or column not in columns]
    return table.only(others).with_column(pl.Series("cost", right_way_up(table, "cost", cost)))


def doubt_currencies(tables: Sequence[Table]) -> None:
    """Each file may have its costs in one currency, but not in that of the others."""
    costed = [table for table in tables if "cost" in table.frame.columns]
    if len(costed) > 1:
        _doubt_mixed({table.name: _currency(table) for table in costed}, "The costs", costed[0].findings)


def _currency(table: Table) -> str | None:
    listed = {cell.upper() for header, cells in table.unread.items() if says_currency(header) for cell in cells}
    return currency_of(table.header("cost")) or (listed.pop() if len(listed) == 1 else None)


def _doubt_mixed(currencies: dict[str, str | None], subject: str, findings: Findings) -> None:
    places = {currency: place for place, currency in currencies.items() if currency}
    for sign, codes in SHARED_SIGNS.items():
        if not places.keys().isdisjoint(codes.split()):
            places.pop(sign, None)
    if len(places) > 1:
        listed = ", ".join(f"{currency} in {place}" for currency, place in places.items())
        findings.doubt_gravely(
            f"{subject} are in different currencies ({listed}), which are added as they stand. "
            "Counts are not affected, but a reserve needs the costs converted, or --cost."
        )


def _amounts(table: Table, column: str) -> Amounts:
    """Return NaN where a cell is blank or cannot be read."""
    consequence = "Counts are not affected, but a reserve needs"
    try:
        amounts = table.numbers(column, junk=True)
    except InputError as unsure:
        table.findings.doubt_gravely(f"{unsure}. {consequence} that, since no cost is read.")
        return np.full(len(table), np.nan)
    if not table.has_categories(column):
        # Every cell was a plain number.
        return amounts
    texts = table.categories(column)[0]
    unread = np.isnan(amounts) & ~table.among(column, [text.strip().lower() in NO_VALUE for text in texts])
    if unread.any():
        table.findings.doubt_by_share(
            f"{table.name}, {table.rows_named(unread)}: {table.cell(column, int(unread.argmax()))}, not an amount. "
            "Such claims count, and the cell is taken as blank.",
            unread.mean(),
        )
    signs = pl.Series(texts, dtype=pl.String).str.to_lowercase().str.extract(f"({CURRENCY})").drop_nulls()
    signs = signs.replace({"usd": "$", "eur": "€", "gbp": "£", "jpy": "¥"}).unique(maintain_order=True)
    if len(signs) > 1 and not unread.all():
        table.findings.doubt_gravely(
            f"{table.name}: {table.header(column)!r} is in the currencies {some(signs.str.to_uppercase())}, which are "
            f"added as they stand. {consequence} the costs converted, or --cost."
        )
    return amounts


def without_credits(table: Table, claims: Events) -> Events:
    """A row with a negative cost is a credit note, which cancels a claim of the same sale and the same amount."""
    cost = claims.details["cost"]
    credit = cost < 0
    if not credit.any():
        return claims
    real = table.good & (claims.count > 0)
    credit &= real
    rows = np.flatnonzero(real & np.isin(np.abs(cost), -cost[credit]))
    frame = pl.DataFrame(
        {
            "cohort": claims.cohort[rows],
            "count": claims.count[rows],
            "amount": np.abs(cost[rows]),
            "credit": credit[rows],
        }
    )
    if table.has("unit"):
        frame = frame.with_columns(unit=table.frame["unit"].gather(rows))
    alike = [column for column in frame.columns if column != "credit"]
    pairs = pl.min_horizontal(pl.col("credit").sum(), (~pl.col("credit")).sum()).over(alike)
    cancelled = np.zeros(len(table), dtype=bool)
    cancelled[rows] = frame.select(pl.int_range(pl.len()).over(frame.columns) < pairs).to_series().to_numpy()
    if cancelled.any():
        table.count_out(cancelled, "credits, and the claims that they cancel")
        table.findings.notes.append(
            f"{table.name}, {table.rows_named(cancelled & credit)}: taken for credits, as the cost is negative. "
            f"With {counted(claims.count[cancelled & credit].sum(), 'claim')} of the same amounts, they are left out."
        )
    if (unmatched := credit & ~cancelled).any():
        table.findings.doubt_by_share(
            f"{table.name}, {table.rows_named(unmatched)}: {table.header('cost')} is negative, as in a credit note, "
            "but no claim of that sale has the same amount. Such rows count as claims.",
            claims.count[unmatched].sum() / claims.count[real].sum(),
        )
    return replace(claims, count=np.where(cancelled, 0, claims.count))


def doubt_cost_per_claim(table: Table, claims: Events) -> None:
    """A row's total cost grows in proportion to its count: within a product, their logarithms have a slope of 1."""
    first = slice(SAMPLED_ROWS)
    rows = np.flatnonzero(table.good[first] & (claims.count[first] > 0) & (claims.details["cost"][first] > 0))
    product = np.unique(claims.product[rows], return_inverse=True)[1]
    count, cost = (
        logs - (np.bincount(product, logs) / np.bincount(product))[product]
        for logs in (np.log(claims.count[rows]), np.log(claims.details["cost"][rows]))
    )
    spread = count @ count
    freedom = len(rows) - product.max(initial=0) - 2
    if spread < 1e-9 or freedom < 1:
        return
    slope = count @ cost / spread
    error = np.sqrt(((cost - slope * count) ** 2).sum() / freedom / spread)
    if slope < 0.4 and slope + 4 * error < 1 and (freedom >= FEWEST_ROWS or error < 1e-9):
        header = table.header("cost")
        # In a list of single claims, the quantity may be that of the parts.
        if not re.search("total", header, re.IGNORECASE) and "claim_id" not in table.frame.columns:
            table.findings.doubt_gravely(
                f"{table.name}: {header!r} does not grow with {table.header('claims')!r}, but is read as the cost of "
                "the whole row. If it is that of each claim, head it 'Cost per claim', or a reserve will be too low."
            )
