"""Each product's window of known claims. A period outside it is unknown, not free of claims."""

import numpy as np
from jaxtyping import Int

from wfjax.data.calendar import Calendar
from wfjax.data.events import Events, pair_keys
from wfjax.data.reading.columns.dating import NO_PERIOD, Dating
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.portfolios.sales import Sales
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError

Window = Int[np.ndarray, "product 2"]


def find_window(table: Table, claims: Events, sales: Sales, dating: Dating, last: int) -> Window | None:
    """Return the first and last known period of each product, or None if all are known from launch to `last`."""
    options = table.findings.options
    label = dating.calendar.label
    window = np.tile(np.array([NO_PERIOD, last], dtype=np.int32), (len(sales.products), 1))
    if options.claims_from is not None:
        window[:, 0] = first = first_known(dating.calendar, table.findings)
        if first > last:
            raise InputError(f"claims-from: {label(first)} is after the last period of known claims, {label(last)}")
    if sales.table.has("claims_from"):
        own = _stated_by_product(sales, dating)
        window[:, 0] = np.where(own == NO_PERIOD, window[:, 0], own)
    if (charted := _first_charted(table, dating)) > sales.launches.min() + 1:
        window[:, 0] = np.maximum(window[:, 0], charted)
    if table.has("lists_known"):
        window = _within_listed(window, table, claims)

    late = window[:, 0] > sales.launches
    early = window[:, 1] < last
    for cut, periods, side in ((late, window[:, 0], "before"), (early, window[:, 1], "after")):
        if cut.any():
            when = label(periods[cut][0]) if np.ptp(periods[cut]) == 0 else "their own dates"
            whose = "Claims" if cut.all() else f"For {cut.sum():,} of {len(cut):,} products, claims"
            table.findings.notes.append(f"{whose} {side} {when} are unknown, and are not taken as zero.")
    return window if (late | early).any() else None


def first_known(calendar: Calendar, findings: Findings) -> int:
    """Return the first whole period from `--claims-from` on. A period's last day is its label, as its first is."""
    stated = findings.options.claims_from
    first = calendar.option(stated, "claims-from")
    stamps = [] if calendar.unit == "number" else calendar.stamps(str(stated).strip())
    edges = (calendar.last_day(first - 1) + 1, calendar.last_day(first)) if stamps else ()
    if not stamps or any(stamp.grain == calendar.unit or stamp.day in edges for stamp in stamps):
        return first
    findings.notes.append(f"claims-from: {stated} lies within {calendar.label(first)}, so that period is unknown too.")
    return first + 1


def _stated_by_product(sales: Sales, dating: Dating) -> Int[np.ndarray, " product"]:
    table = sales.table
    periods = dating.periods(table, "claims_from")
    product = sales.rows.product
    stated = np.full(len(sales.products), NO_PERIOD, dtype=np.int32)
    np.maximum.at(stated, product, periods)
    if (differs := (periods != NO_PERIOD) & (periods != stated[product])).any():
        row = int(differs.argmax())
        raise table.refuse(row, f"{table.cell('claims_from', row)}, but another row of this product has a later one")
    return stated


def _first_charted(table: Table, dating: Dating) -> int:
    """A calendar chart says nothing of the periods before its first column."""
    if table.column_places is None or (table, "claim_date") not in dating.dates:
        return NO_PERIOD
    charted = dating.periods_of(dating.dates[table, "claim_date"].labels)
    charted = charted[charted != NO_PERIOD]
    return int(charted.min()) if len(charted) else NO_PERIOD


def _within_listed(window: Window, table: Table, claims: Events) -> Window:
    """Where some rows of totals have no count of claims, the known periods run from the first count to the last."""
    first = np.full(len(window), window[0, 1] + 1, dtype=np.int32)
    last = np.full(len(window), NO_PERIOD, dtype=np.int32)
    np.minimum.at(first, claims.product[table.good], claims.period[table.good])
    np.maximum.at(last, claims.product[table.good], claims.period[table.good])
    listed = np.unique(pair_keys(claims.product, claims.period)[table.good])
    if (skipped := int(np.maximum(last + 1 - first, 0).sum()) - len(listed)) > 0:
        table.findings.doubts.append(
            f"{table.name}: periods with no count of claims, between others that have one ({skipped:,}), are read as "
            "zero. Blanks before a product's first count, and after its last, are read as unknown."
        )
    return np.column_stack([np.maximum(window[:, 0], first), np.minimum(window[:, 1], np.maximum(last, first - 1))])
