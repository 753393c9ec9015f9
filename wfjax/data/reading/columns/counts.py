"""Counts that are running totals, and negative counts that reverse earlier ones."""

from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from wfjax.data.events import Events
from wfjax.data.reading.cells.names import START_DATES, fields_of, says_cumulative, says_installed_base
from wfjax.data.reading.layouts.outline import column_mapping
from wfjax.data.reading.tables import Table
from wfjax.wording import counted

Counts = Float[np.ndarray, " row"]
Numbers = Int[np.ndarray, " row"]
SAMPLED_ROWS = 50_000
# Poisson counts bend this little, over so many periods, about once in a hundred times.
FEWEST_BENDS = 10
SMOOTH_SHARE = 0.2
FEWEST_RISES = 11  # of sales that may be running totals. A launch seldom ramps up for a year without a dip.


def groups_of(table: Table, key: Numbers, rows: np.ndarray | slice = slice(None)) -> Numbers:
    """Number some rows so that those with the same key, stratum and subsystem have the same number."""
    group = key[rows]
    for column in filter(table.has, ("stratum", "subsystem")):
        names, places = table.names(column)
        group = np.unique(group, return_inverse=True)[1] * len(names) + places[rows]
    return group


def per_period(
    table: Table,
    column: str,
    key: Numbers,
    period: Numbers,
    counts: Counts,
    stated: bool | None,
    *,
    may_grow: bool = False,
) -> Counts:
    """Undo running totals within each `key`, if the user or the table says that they are, or else raise the doubt.

    A product's total claims `may_grow` for years, along with its units. They are doubted only if they lack noise too.
    """
    header = table.header(column)
    if stated is None:
        # A long table's first rows may hold only some periods of a key, but those too would never fall.
        rows = np.flatnonzero(table.good[:SAMPLED_ROWS] & ~np.isnan(counts[:SAMPLED_ROWS]))
        group = groups_of(table, key, rows)
        rises, falls, unbroken = _steps(group, period[rows], counts[rows])
        rises *= not may_grow or _is_smooth(group, period[rows], counts[rows])
        stated = says_cumulative(header) or (says_cumulative(table.heading) and column == "claims" and not falls)
        if stated:
            table.findings.notes.append(f"{table.name}: {header} is read as running totals, as it is labelled.")
        elif column != "units" and falls <= rises / 50 and rises >= (12 if column == "value" else 3 if unbroken else 8):
            # A series may well grow steadily, and a few claims may by chance.
            doubt = table.findings.doubt_gravely if column != "value" and rises >= 8 else table.findings.doubts.append
            doubt(
                f"{table.name}: the counts look cumulative, as they rise {rises:,} times and "
                f"{'seldom' if falls else 'never'} fall. They are read as they stand; if so, give --cumulative."
            )
        elif column == "units":
            stated = _is_installed_base(table, counts[rows], rises, falls)
    return increments(table, key, period, counts) if stated else counts


def _is_installed_base(sales: Table, units: Counts, rises: int, falls: int) -> bool:
    """`Population` beside `Ship Month` may be each cohort's size. Beside a plain `Month`, it is all those in use."""
    header = sales.header("units")
    if "units" in column_mapping(sales.findings.options):
        return False
    grows = rises >= 3 and not falls
    if not says_installed_base(header):
        if grows and rises >= FEWEST_RISES and units.max() > FEWEST_RISES / 2 * units[units > 0].min():
            sales.findings.doubts.append(
                f"{sales.name}: {header!r} looks cumulative, as it rises {rises:,} times and never falls. It is read "
                "as each period's sales. If it is their running total, head it 'Cumulative units'."
            )
        return False
    plain_date = any("date" in fields_of(sales.header(date)) for date in START_DATES if date in sales.frame.columns)
    if plain_date and grows:
        sales.findings.doubt_gravely(
            f"{sales.name}: {header!r} never falls, so it is read as a cumulative installed base, whose rises are the "
            f'sales. If it gives each period\'s sales, give --column "units={header}".'
        )
    elif plain_date or (rises >= 3 and falls <= rises / 4):
        sales.findings.doubt_gravely(
            f"{sales.name}: {header!r} looks like an installed base, but is added up as each period's sales. If it is "
            f'one, put it in one table with each period\'s claims. If not, give --column "units={header}".'
        )
    return plain_date and grows


def right_way_up(table: Table, column: str, values: Counts) -> Counts:
    """A ledger may sign all its returns or payments negative, and then their reversals positive."""
    if not (negative := np.count_nonzero(values < 0)):
        return values
    if negative < 2 or negative < 4 * np.count_nonzero(values > 0) or np.nansum(values) >= 0:
        return values
    table.findings.notes.append(
        f"{table.name}: {table.header(column)} is negative as a rule, so it is read with the opposite sign."
    )
    return 0 - values


def signed_counts(table: Table, column: str, *, blanks: bool = False) -> Counts:
    """Read counts that may hold reversals. Each file or sheet has its own rule for the sign."""
    counts = table.counts(column, blanks=blanks, signed=True)
    if table.sheets is None or not (counts < 0).any():
        return right_way_up(table, column, counts)
    parts = np.split(counts, np.flatnonzero(np.diff(table.sheets[1])) + 1)
    return np.concatenate([right_way_up(table, column, part) for part in parts])


def increments(table: Table, key: Numbers, period: Numbers, totals: Counts) -> Counts:
    rows = np.flatnonzero(table.good & ~np.isnan(totals))
    group = groups_of(table, key, rows)
    order = np.lexsort((period[rows], group))
    rows = rows[order]
    follows = np.diff(group[order], prepend=-1) == 0
    repeated = np.zeros(len(table), dtype=bool)
    repeated[rows] = follows & (np.diff(period[rows], prepend=0) == 0)
    table.reject(repeated, lambda _: "this period already has a running total")
    single = ~repeated[rows]
    rows = rows[single]
    follows = follows[single]
    counts = totals.copy()
    counts[rows] = totals[rows] - np.where(follows, np.roll(totals[rows], 1), 0)
    return counts


def _steps(group: Numbers, period: Numbers, counts: Counts) -> tuple[int, int, bool]:
    """Count the rises and falls, and say whether each group lists every period once it has begun."""
    in_order = ((group[1:] > group[:-1]) | ((group[1:] == group[:-1]) & (period[1:] >= period[:-1]))).all()
    order = slice(None) if in_order else np.lexsort((period, group))
    group = group[order]
    period = period[order]
    # The rows of one cell, such as those of its regions, add up.
    firsts = np.flatnonzero((np.diff(group, prepend=-1) != 0) | (np.diff(period, prepend=0) != 0))
    cells = np.add.reduceat(counts[order], firsts)
    gap = np.diff(period[firsts])
    step = np.diff(cells)
    within = (np.diff(group[firsts]) == 0) & (cells[:-1] > 0)
    return int((step[within] > 0).sum()), int((step[within] < 0).sum()), bool((gap[within] == 1).all())


def _is_smooth(group: Numbers, period: Numbers, counts: Counts) -> bool:
    """Say whether counts bend far less than chance would make them: a second difference has 6 times their variance."""
    order = np.lexsort((period, group))
    within = group[order][2:] == group[order][:-2]
    bends = np.diff(counts[order], 2)[within] ** 2 / np.maximum(6 * counts[order][1:-1][within], 1)
    return len(bends) >= FEWEST_BENDS and bool(bends.mean() < SMOOTH_SHARE)


def without_reversals(table: Table, events: Events, column: str, *, earlier: bool) -> Events:
    """Cancel each negative count against its own cell or, with `earlier`, its cohort's latest claims before it."""
    negative = (events.count < 0) & table.good
    if not negative.any():
        return events
    key = events.cohort if earlier else np.unique(events.cohort, return_inverse=True)[1] * 2**32 + events.age
    rows = np.flatnonzero(np.isin(key, key[negative]) & table.good & ~np.isnan(events.count))
    cost = events.details.get("cost", np.zeros(len(events))).copy()
    frame = pl.DataFrame(
        {"group": groups_of(table, key, rows), "age": events.age[rows], "count": events.count[rows], "row": rows}
    ).sort("group", "age", pl.col("count") < 0, "row")
    running = pl.col("count").cum_sum()
    # The shortfall so far is what the reversals could not cancel.
    shortfall = running.cum_min().clip(upper_bound=0)
    unmatched = frame.filter((shortfall < shortfall.shift(fill_value=0)).over("group"))["row"].to_numpy()
    bad = np.zeros(len(table), dtype=bool)
    header = table.header(column)
    bad[unmatched] = True
    advice = "; if it reverses a claim of an earlier period, give --net-reversals" * (
        column == "claims" and not earlier
    )
    table.reject(bad, lambda row: f"{header} is negative ({events.count[row]:g}) for this period{advice}")

    frame = frame.filter(~pl.col("row").is_in(unmatched.tolist()))
    standing = running.cum_min(reverse=True)
    frame = frame.with_columns(kept=(standing - standing.shift(fill_value=0)).over("group"))
    rows = frame["row"].to_numpy()
    kept = frame["kept"].to_numpy()
    count = events.count.copy()
    group = frame["group"].rle_id().to_numpy()
    count[rows] = kept
    # What is left of a group costs what the group did, net. A reversal's cost may be written with either sign.
    signed = np.where(events.count[rows] < 0, -np.abs(cost[rows]), cost[rows])
    left = np.where(kept > 0, cost[rows] * kept / np.maximum(events.count[rows], 1), 0)
    net = np.bincount(group, signed)
    gross = np.bincount(group, left)
    cost[rows] = left * np.where((net > 0) & (gross > 0), net / np.where(gross > 0, gross, 1), 1)[group]
    if netted := int((negative & table.good).sum()):
        table.findings.notes.append(f"{table.name}: {counted(netted, 'negative count')} netted as reversals.")
    return replace(
        events, count=count, details=events.details | {"cost": cost} if "cost" in events.details else events.details
    )
