"""Units in service and claims by period, the N and d of Akbarov and Wu, to a Portfolio.

Nothing tells the units' ages. As in that paper, a product's age is the time since its first period, so it becomes one
cohort, of which a changing share is at risk.
"""

import numpy as np
from jaxtyping import Float

from wfjax.data.calendar import Calendar
from wfjax.data.events import Events, pair_keys
from wfjax.data.portfolio import LONGEST_SPAN, Portfolio
from wfjax.data.reading.cells.names import says_installed_base
from wfjax.data.reading.columns.counts import per_period
from wfjax.data.reading.columns.dating import NO_PERIOD, Dating
from wfjax.data.reading.columns.products import read_families, read_products
from wfjax.data.reading.findings import some
from wfjax.data.reading.layouts.outline import states_installed_base
from wfjax.data.reading.limits import MOST_COHORTS
from wfjax.data.reading.portfolios.completeness import doubt_completeness
from wfjax.data.reading.portfolios.unlinked import has_totals_only
from wfjax.data.reading.portfolios.window import first_known
from wfjax.data.reading.sources.sheet import refuse_above
from wfjax.data.reading.tables import Mask, Places, Table
from wfjax.errors import InputError

FEW_UNLISTED = 1

ByAge = Float[np.ndarray, "product age"]


def counts_units_in_service(table: Table) -> bool:
    counted = has_totals_only(table) and table.has("units") and table.has("claims")
    return counted and (says_installed_base(table.header("units")) or states_installed_base(table.findings.options))


def portfolio_from_service(table: Table) -> Portfolio:
    findings = table.findings
    options = findings.options
    header = table.header("units")
    if options.sales_lag:
        raise InputError(f"sales-lag: {header!r} in {table.name} counts the units that are in service already")
    dating = Dating([(table, "claim_date")], findings)
    calendar = dating.calendar
    products, product = read_products(table)
    period = dating.periods(table, "claim_date")
    units, claims = _checked_counts(table, product, period)
    rows = table.good & (units > 0)
    known = rows & ~np.isnan(claims)
    if not known.any():
        raise InputError(f"{table.name}: no row has both units and a count of claims")

    last = int(period[known].max()) if options.as_of is None else calendar.option(options.as_of, "as-of")
    first = NO_PERIOD if options.claims_from is None else first_known(calendar, findings)
    if ignored := np.count_nonzero(known & ((period > last) | (period < first))):
        findings.notes.append(f"{table.name}: the claims of {ignored:,} rows lie outside the known periods.")
    outside = known & ((period > last) | (period < first))
    table.count_out(outside, "claims outside the known periods", filtered=True, in_part=True)
    known &= (period <= last) & (period >= first)
    launch = np.full(len(products), last + 1, dtype=np.int32)
    np.minimum.at(launch, product[rows], period[rows])
    span = int(max(period[rows].max(), last) + 2 - launch.min())
    refuse_above(span, LONGEST_SPAN, "periods", table.name)
    refuse_above(len(products) * span, MOST_COHORTS, "products times periods", table.name)

    age = period - launch[product]
    in_service, claimed = np.full((2, len(products), span), np.nan)
    in_service[product[table.good & (age >= 0)], age[table.good & (age >= 0)]] = units[table.good & (age >= 0)]
    claimed[product[known], age[known]] = claims[known]
    is_past = np.arange(span) <= (last - launch)[:, None]
    at_risk = np.where(is_past & np.isnan(claimed), 0, _carried_forward(in_service))
    # The arrays will take each failed unit away, which the table has done already.
    gone = 0 if options.repairable else np.nancumsum(claimed, axis=1) - np.nan_to_num(claimed)
    cohort = (at_risk + gone).max(axis=1)

    findings.notes.append(
        f"{table.name}: {header!r} is read as the units at risk, and a product's age counts from its first period. "
        "Past its last row, as many stay at risk. Rows with units and no claims can give the coming numbers."
    )
    if options.warranty is not None:
        findings.notes.append(f"The stated cover is not used, since {header!r} counts the units under cover.")
    every = np.arange(len(products), dtype=np.int32)
    stale = np.isnan(claimed[every, last - launch]) & (at_risk[every, last + 1 - launch] > 0) & (launch <= last)
    if stale.any():
        findings.doubt_gravely(
            f"{table.name} has no count of claims in {calendar.label(last)} for "
            f"{some(products[row] for row in np.flatnonzero(stale))}, whose last units are taken to be still at risk. "
            f"If they have left, add a row with 0 under {header!r}."
        )
    details = {"cost": table.numbers("cost", blanks=True, junk=True)} if table.has("cost") else {}
    # The cover ends only where the table has the units fall to 0.
    cover = np.where(at_risk[:, -1] > 0, np.inf, span - (at_risk[:, ::-1] > 0).argmax(axis=1))
    portfolio = Portfolio(
        products=products,
        calendar=calendar,
        last_period=last,
        sales=Events(every, launch, 0 * launch, cohort, {"cover": cover}),
        claims=Events(product, launch[product], age, claims, details).take(known & (claims > 0)).by_product(),
        retired=Events.none(),
        repairable=options.repairable,
        stated_timing="start",
        age_share=at_risk / np.maximum(cohort[:, None] - gone, 1e-300),
        families=read_families(table, product, products),
        window=_window(claimed, launch),
    )
    _doubt_unlisted(table, period, known, calendar)
    doubt_completeness(
        portfolio, findings, lambda end: table.rows_named(known & (claims > 0) & (period > end), with_table=True)
    )
    return portfolio


def _doubt_unlisted(table: Table, period: Places, known: Mask, calendar: Calendar) -> None:
    """A period with no count is unknown. If several come just before the last one, its date may be mistyped."""
    listed = np.unique(period[known])
    if not len(listed) or not (unlisted := int(np.ptp(listed)) + 1 - len(listed)):
        return
    table.findings.notes.append(f"{table.name}: periods with no count of claims ({unlisted:,}) are taken as unknown.")
    if listed[-1] - listed[-2] > FEW_UNLISTED + 1:
        before = calendar.label(int(listed[-2]))
        table.findings.doubt_gravely(
            f"{table.name}: nothing is listed between {before} and {calendar.label(int(listed[-1]))} "
            f"({table.rows_named(known & (period == listed[-1]))}). "
            f"If that date is mistyped, mend it or give --as-of {before}."
        )


def _checked_counts(table: Table, product: Places, period: Places) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's units and claims. The claims are NaN where they are not known."""
    table.reject(period == NO_PERIOD, lambda row: f"{table.cell('claim_date', row)}, not a date")
    cell = pair_keys(product, period)
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(cell, return_index=True)[1]] = False
    table.reject(repeated, lambda _: "this product and period have an earlier row, and units in service do not add up")
    units = table.counts("units", whole=False)
    stated = table.findings.options.cumulative
    claims = per_period(table, "claims", product, period, table.counts("claims", blanks=True), stated, may_grow=True)
    table.reject(claims < 0, lambda row: f"the running total falls by {-claims[row]:g}")
    most = np.inf if table.findings.options.repairable else 1
    table.reject((claims > 0) & (claims / most > units - (units == 0)), lambda _: "it has too few units for its claims")
    return units, claims


def _carried_forward(units: ByAge) -> ByAge:
    listed = np.maximum.accumulate(np.where(np.isnan(units), 0, np.arange(units.shape[1])), axis=1)
    return np.nan_to_num(np.take_along_axis(units, listed, axis=1))


def _window(claims: ByAge, launch: Places) -> np.ndarray:
    known = ~np.isnan(claims)
    return launch[:, None] + np.column_stack([known.argmax(axis=1), known.shape[1] - 1 - known[:, ::-1].argmax(axis=1)])
