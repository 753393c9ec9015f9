"""Files, or groups of rows, that give the same figures again with small changes, and so must not be added."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from wfjax.data.events import Events
from wfjax.data.reading.cells.names import DATES, words
from wfjax.data.reading.coincidences import Hashes, hashed, seen_before
from wfjax.data.reading.columns.counts import Counts, Numbers, groups_of
from wfjax.data.reading.findings import some
from wfjax.data.reading.tables import Table

GROUPS = ("product", "stratum", "subsystem")
PERIODS = (*DATES, "year", "age")
VERSION_HEADER = re.compile(r"\b(?:snapshot|scenario|measure|metric|vintage|as at|(?:data|forecast|plan) version)\b")
VERSION_CELL = re.compile(r"(?i)sell[- ]?(?:in|out|through|thru)|gross|net|preliminary|provisional|revised|restated")
# The parts of a market may well be alike.
MARKET = re.compile(r"\b(?:region|country|market|state|territory|channel|dealer|customer|plant|site|store|colou?r)\b")
# Judgements. Versions differ by less than these shares of their level, and of their change from period to period.
LEVEL_SHARE = 0.1
STEP_SHARE = 1 / 3
EVIDENCE = 10  # the periods in common, times the logarithm of how much closer they are than that change
FEWEST_CELLS = 3
MOST_VERSIONS = 12
MOST_ROWS = 100_000  # of a table whose columns are judged by the figures alone


def doubt_restated_sales(table: Table, sales: Events) -> None:
    if table.sheets is None or not table.has("units"):
        return
    names, sheet = table.sheets
    if pair := _alike(sheet, groups_of(table, sales.product), sales.sale, sales.count * table.good):
        table.findings.doubt_gravely(
            f"{names[pair[0]]} and {names[pair[1]]} give nearly the same units for the same products and periods, "
            "and are added together. If one restates the other, give each period in one of them only."
        )


def doubt_totals_of_claims(table: Table, claims: Events) -> None:
    """One file may have the claims with their sale dates, and another the same claims by period."""
    unlinked = claims.unlinked
    if table.sheets is None or unlinked.all() or not unlinked.any():
        return
    if _alike(unlinked.astype(int), claims.product, claims.period, claims.count * table.good):
        names, sheet = table.sheets
        totals = names[int(np.bincount(sheet[unlinked]).argmax())]
        table.findings.doubt_gravely(
            f"{totals} has about as many claims in each period as those with a sale date, and is added to them. "
            "If it holds their totals, they count twice: leave it out."
        )


def doubt_versions(table: Table, kind: str, unread: Sequence[str], count: str) -> None:
    """Look for an `unread` column that splits the rows into versions, going by its words or by the figures."""
    by_figures = kind == "sales" and len(table) <= MOST_ROWS
    for column in unread:
        names, part = table.categories(column)
        header = table.header(column)
        key = " ".join(words(header))
        if len(names) < 2:
            continue
        said = VERSION_HEADER.search(key) or any(VERSION_CELL.fullmatch(name) for name in names[:MOST_VERSIONS])
        if not said and not (by_figures and len(names) <= MOST_VERSIONS and not MARKET.search(key)):
            continue
        if not seen_before(_hashes(table, (*GROUPS, *PERIODS))).any():
            return
        group, period = _numbered(table, GROUPS), _numbered(table, PERIODS)
        counts = table.numbers(count, junk=True, whole=True)
        if _overlap(part, group, period, counts, kind) if said else _alike(part, group, period, counts):
            table.findings.doubt_gravely(
                f"{table.name}: {header!r} is not read, so the {kind} marked {some(names)} are added together, though "
                f'they look like versions of the same figures. To keep one, give --where "{header}={names[-1]}".'
            )


def _hashes(table: Table, columns: Sequence[str]) -> Hashes:
    found = [column for column in columns if column in table.frame.columns]
    return hashed(table.frame[found]) if found else np.zeros(len(table), dtype=np.uint64)


def _numbered(table: Table, columns: Sequence[str]) -> Numbers:
    """Give the rows that agree in these columns one number, which is that of the first of them."""
    _, firsts, places = np.unique(_hashes(table, columns), return_index=True, return_inverse=True)
    return firsts[places]


def _shared(part: Numbers, group: Numbers, period: Numbers, counts: Counts) -> tuple[pl.DataFrame, int]:
    """Return each part's count in a cell beside that of the part before it there, and how many counts there are."""
    rows = pl.DataFrame({"part": part, "group": group, "period": period, "count": counts}).filter(counts > 0)
    cells = rows.group_by("group", "period", "part").sum().sort("group", "period", "part")
    same_cell = (pl.col("group") == pl.col("group").shift()) & (pl.col("period") == pl.col("period").shift())
    beside = cells.with_columns(other=pl.col("part").shift(), gap=pl.col("count").diff().abs())
    return beside.filter(same_cell), len(cells)


def _overlap(part: Numbers, group: Numbers, period: Numbers, counts: Counts, kind: str) -> bool:
    """Provisional figures may follow the final ones, and claims of two sorts may now and then share a cell."""
    shared, cells = _shared(part, group, period, counts)
    return len(shared) >= (min(FEWEST_CELLS, cells / 2) if kind == "sales" else cells / 3) > 0


def _alike(part: Numbers, group: Numbers, period: Numbers, counts: Counts) -> tuple[int, int] | None:
    """Return two parts that follow each other's ups and downs more closely than two markets would."""
    count, gap, step = pl.col("count"), pl.col("gap"), pl.col("step")
    pairs = (
        _shared(part, group, period, counts)[0]
        .group_by("other", "part", maintain_order=True)
        .agg(count.mean(), gap.mean(), pl.len(), step=count.diff().abs().filter(pl.col("group").diff() == 0).mean())
    )
    alike = pairs.filter(
        gap <= LEVEL_SHARE * count,
        gap <= STEP_SHARE * step,
        pl.col("len") >= FEWEST_CELLS,
        pl.col("len") * ((step + 0.5) / (gap + 0.5)).log() > EVIDENCE,
    )
    return (alike["other"][0], alike["part"][0]) if len(alike) else None
