"""Long tables of sales, claims and removals to a Portfolio."""

from dataclasses import replace
from functools import partial

import numpy as np

from wfjax.data.events import Events
from wfjax.data.portfolio import LEADS, Portfolio
from wfjax.data.reading.columns.dating import Dating
from wfjax.data.reading.columns.products import read_families, read_products
from wfjax.data.reading.doubts import doubt_sums
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.long import without_loose_serials
from wfjax.data.reading.portfolios.claims import cohort_column, read_claims, read_removals, start_columns
from wfjax.data.reading.portfolios.completeness import doubt_completeness
from wfjax.data.reading.portfolios.last_period import find_last_period
from wfjax.data.reading.portfolios.own_sales import once_for_all_subsystems, own_sales
from wfjax.data.reading.portfolios.plausibility import doubt_lapsed, doubt_last_days, without_total
from wfjax.data.reading.portfolios.sales import Sales
from wfjax.data.reading.portfolios.unlinked import has_totals_only, split_totals
from wfjax.data.reading.portfolios.window import find_window
from wfjax.data.reading.tables import Mask, Table
from wfjax.data.reading.threads import in_blocks, side_by_side
from wfjax.wording import counted

__all__ = ["portfolio_from_cohorts", "read_products"]

MANY_RECORDS = 1_000_000


def portfolio_from_cohorts(claims: Table, sold: Table | None, retired: Table | None, findings: Findings) -> Portfolio:
    options = findings.options
    holds_sales = sold is None
    if sold is None:
        claims, sold = split_totals(claims) if has_totals_only(claims) else own_sales(claims)
    elif not sold.has("unit"):
        claims = without_loose_serials(claims)
    sold = once_for_all_subsystems(sold)
    cohort = cohort_column(sold, claims)
    starts = {table: start_columns(table, sold, cohort) for table in (claims, retired) if table is not None}
    dated = [(t, c) for t in starts for c in (*starts[t], "claim_date", "report_date", "retire_date") if c and t.has(c)]
    dated += [(sold, "claims_from")] * sold.has("claims_from")
    dating = Dating([(sold, cohort), *dated], findings)
    sales = Sales(sold, cohort, dating)
    label = dating.calendar.label
    families = read_families(sold, sales.rows.product, sales.products)
    claimed = read_claims(claims, starts[claims], sales, dating)
    families = families or read_families(claims, claimed.product, sales.products)
    removed = Events.none() if retired is None else read_removals(retired, starts[retired], sales, dating)
    last = find_last_period(claims, claimed, sales, dating)
    window = find_window(claims, claimed, sales, dating, last)

    real = (claimed.count > 0) & claims.good
    later = claimed.period > last
    earlier = np.zeros(len(claims), dtype=bool) if window is None else claimed.period < window[claimed.product, 0]
    known = real & ~later & ~earlier
    if options.timing == "end":
        claims.reject(
            known & (claimed.age == 0), lambda _: "timing 'end' allows no claim in its sale period; use 'spread'"
        )
    # With a sales lag, cover counts from entry into service, and is applied once that is known.
    lagged = options.sales_lag
    if lagged is None:
        lagged = "service_period" in claimed.details and (claimed.details["service_period"] > claimed.sale)[known].any()
    lapsed = known & (claimed.age > sales.longest_cover(claimed) - (options.timing == "start")) & (not lagged)
    for left_out, when, fate in [
        (real & later, f"after {label(last)}", "ignored"),
        (real & earlier, "before the first period of known claims", "ignored"),
        (lapsed, "past the end of cover", "left out"),
    ]:
        if left_out.any():
            count = claimed.count[left_out].sum()
            findings.notes.append(f"{counted(count, 'claim')} {when} {'is' if count == 1 else 'are'} {fate}.")
            claims.count_out(left_out, f"claims {when}", filtered=True, in_part=holds_sales)
    kept = known & ~lapsed
    linked = kept & ~claimed.unlinked
    if not options.repairable:
        _check_failures(claims, claimed, linked, sales)
    if retired is not None:
        gone = retired.good & (removed.count > 0) & (removed.period <= last)
        if (coming := removed.count[retired.good & (removed.period > last)].sum()) > 0:
            findings.notes.append(f"{coming:,.0f} units retired after {label(last)} are taken as still in service.")
            retired.count_out(removed.period > last, f"retired after {label(last)}", filtered=True)
        _check_exits(retired, removed, gone, None if options.repairable else claimed.take(linked & claims.good), sales)
        removed = removed.take(gone & retired.good).by_product()
        _check_in_service(claims, claimed, linked, removed, sales)

    portfolio = Portfolio(
        products=sales.products if sold.has("product") else read_products(claims)[0],
        calendar=dating.calendar,
        last_period=last,
        sales=sales.events(),
        claims=_in_order(claimed, kept & claims.good, sales, last),
        retired=removed,
        repairable=options.repairable,
        # Totals by period cannot show the timing, and sales through a period are the rule.
        stated_timing=options.timing or ("spread" if claimed.unlinked.any() and not linked.any() else None),
        families=families,
        window=window,
    )
    for table, events in ((claims, claimed), (sold, sales.rows)):
        doubt_sums(table, events, dating.calendar.periods_per_year)
    doubt_lapsed(claimed, lapsed & claims.good, kept & claims.good, findings)
    doubt_last_days(portfolio, dating.dates.get((claims, "claim_date")), findings)
    parts = without_total(_with_charted_ages(portfolio, claims, claimed), findings)
    if len(parts.products) < len(portfolio.products):
        is_total = np.array([name not in parts.products for name in portfolio.products])
        for table, events in ((claims, claimed), (sold, sales.rows)):
            table.count_out(is_total[events.product], "totals")

    def rows_after(period: int) -> str:
        return claims.rows_named(real & claims.good & ~later & (claimed.period > period), with_table=True)

    doubt_completeness(parts, findings, rows_after)
    return parts


def _in_order(claims: Events, kept: Mask, sales: Sales, last: int) -> Events:
    """Where millions of records fall in far fewer cells, adding them up is quicker than sorting them."""
    ages = last + 1 - sales.first
    cost = claims.details.get("cost", np.zeros(0))
    cells = len(sales.units) * ages
    if ages < 1 or len(claims) < max(MANY_RECORDS, cells) or claims.details.keys() - {"cost"} or np.isnan(cost).any():
        return _by_product(claims, kept, len(sales.products))

    def cell(rows: slice) -> np.ndarray:
        return np.where(kept[rows], sales.place(claims, rows) * ages + claims.age[rows], cells).astype(np.intp)

    sum_by_cell = partial(np.bincount, in_blocks(cell, len(claims)))
    count, *details = side_by_side(sum_by_cell, [claims.count, *claims.details.values()], len(claims))
    filled = np.flatnonzero(count[:cells])
    place, age = np.divmod(filled.astype(np.int32), np.int32(ages))
    product, since = np.divmod(place, np.int32(sales.span))
    return Events(product, sales.first + since, age, count[filled], {"cost": details[0][filled]} if details else {})


def _by_product(events: Events, kept: Mask, products: int) -> Events:
    """Keep and sort the rows in one step. NumPy sorts 16-bit numbers in linear time."""
    if (events.product[1:] >= events.product[:-1]).all():
        return events.take(kept)
    key = np.where(kept, events.product, products).astype(np.uint16 if products < 2**16 else np.int32)
    order = np.argsort(key, kind="stable")
    starts = np.searchsorted(key, np.arange(products + 1, dtype=key.dtype), sorter=order)
    order = order[: starts[-1]]
    columns = [events.sale, events.age, events.count, *events.details.values()]
    sale, age, count, *details = side_by_side(lambda column: column.take(order), columns, len(order))
    product = np.arange(products, dtype=np.int32).repeat(np.diff(starts))
    return Events(product, sale, age, count, dict(zip(events.details, details, strict=True)))


def _check_failures(table: Table, claims: Events, kept: Mask, sales: Sales) -> None:
    # Claims may be tied to their sales by the number of an order for several units.
    of_orders = sales.table.has("unit") and sales.rows.count.max() > 1
    if table.has("unit") and not table.has("claims") and not of_orders:
        names, serial = table.names("unit")
        rows = np.flatnonzero(kept & table.good & (serial != (names.index("") if "" in names else -1)))
        rows = rows[np.argsort(claims.age[rows], kind="stable")]
        again = np.zeros(len(table), dtype=bool)
        again[
            np.delete(
                rows,
                np.unique(serial[rows] * np.int64(len(sales.products)) + claims.product[rows], return_index=True)[1],
            )
        ] = True
        table.reject(
            again, lambda row: f"{table.cell('unit', row)}, which has failed before, but units are non-repairable"
        )
    _check_exits(table, claims, kept, None, sales)


def _check_exits(table: Table, events: Events, kept: Mask, others: Events | None, sales: Sales) -> None:
    """Refuse cohorts that lose more units than they had."""
    place = sales.place(events)
    gone = np.bincount(place, np.where(kept & table.good, events.count, 0), len(sales.units))
    if others is not None:
        gone = gone + np.bincount(sales.place(others), others.count, len(gone))

    def cause(row: int) -> str:
        units = f"{sales.units[place[row]]:,.0f} units sold{sales.cohort_name(events, row)}"
        return f"{gone[place[row]]:,.0f} units have failed for good or been retired, out of {units}"

    table.reject(kept & (gone > sales.units)[place], cause)


def _check_in_service(table: Table, claims: Events, kept: Mask, removed: Events, sales: Sales) -> None:
    """Refuse claims from cohorts whose units had all been retired."""
    emptied = np.zeros(len(sales.units), dtype=np.int32)
    place = sales.place(claims)
    np.maximum.at(emptied, sales.place(removed), removed.age)
    empty = np.bincount(sales.place(removed), removed.count, len(emptied)) >= sales.units
    table.reject(
        kept & empty[place] & (claims.age > emptied[place]),
        lambda row: f"all units sold{sales.cohort_name(claims, row)} had been retired before this claim",
    )


def _with_charted_ages(portfolio: Portfolio, table: Table, claims: Events) -> Portfolio:
    """Units older than a chart's last age were not watched, which is not the same as making no claims."""
    if not table.has("last_age") or not len(table):
        return portfolio
    last_ages = np.nan_to_num(table.numbers("last_age", blanks=True), nan=np.inf)
    oldest = np.full(len(portfolio.products), -1.0)
    np.maximum.at(oldest, claims.product, last_ages)
    sales = portfolio.sales
    lead = LEADS[portfolio.timing]
    watched = np.where(oldest < 0, last_ages.max(), oldest)[sales.product]
    cover = np.minimum(sales.details["cover"], watched + 1 - lead)
    unwatched = (cover < sales.details["cover"]) & (portfolio.last_period - sales.sale > watched)
    if not unwatched.any():
        return portfolio
    table.findings.doubt_gravely(
        f"{table.name}: the chart stops at age {watched[unwatched].min():.0f}, and some units are older. "
        "Their later claims are taken as unknown, and are forecast. If the cover ends there, give --warranty."
    )
    cover = np.where(np.isin(sales.product, sales.product[unwatched]), cover, sales.details["cover"])
    return replace(portfolio, sales=replace(sales, details=sales.details | {"past_cover": cover}))
