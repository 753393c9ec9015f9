"""An age table to a Portfolio: each product becomes one cohort, whose last known age is the last period."""

import numpy as np

from wfjax.data.calendar import Calendar
from wfjax.data.events import Events
from wfjax.data.portfolio import LONGEST_SPAN, Portfolio
from wfjax.data.reading.cells.names import time_unit
from wfjax.data.reading.columns.counts import Counts, per_period
from wfjax.data.reading.columns.products import read_families, read_products
from wfjax.data.reading.limits import MOST_COHORTS
from wfjax.data.reading.options import ReadOptions
from wfjax.data.reading.sources.sheet import refuse_above
from wfjax.data.reading.tables import Mask, Places, Table
from wfjax.errors import InputError


def portfolio_from_ages(table: Table, options: ReadOptions) -> Portfolio:
    calendar = Calendar("number", length=options.period)
    notes = table.findings.notes
    if options.fiscal_start is not None:
        raise InputError(f"fiscal-start: {table.name} is an age table, which has no dates")
    table = table.take(_good_rows(table, options))
    products, product = read_products(table)
    age = table.counts("age").astype(np.int32)
    rates_only = not table.has("at_risk")
    at_risk, claims = _read_counts(table, product, age)
    if np.isnan(claims).all():
        header = table.header("claims" if table.has("claims") else "rate")
        raise InputError(f"{table.name}: {header} is blank in every row. Write 0 for the ages that had no claims")
    if (unit := time_unit(table.header("age"))) == "year":
        table.findings.doubts.append(f"{table.name}: its ages are {unit}s, so the horizon and the cover count {unit}s.")
    refuse_above(len(products) * (int(age.max()) + 1), MOST_COHORTS, "products times ages", table.name)

    if options.as_of is not None:
        later = age > calendar.option(options.as_of, "as-of (an age, for an age table)")
        if not options.repairable:
            # Later at_risk is net of later claims, which are not known yet.
            at_risk = at_risk + _earlier_claims(product, age, np.where(later, claims, 0), len(products))
        if np.nansum(claims[later]) > 0:
            notes.append(f"Claims after age {options.as_of} are ignored.")
        table.count_out(later & (claims > 0), f"claims after age {options.as_of}", filtered=True, in_part=True)
        claims = np.where(later, np.nan, claims)
    seen = ~np.isnan(claims)
    last_seen, last_listed = np.full((2, len(products)), -1, dtype=np.int32)
    np.maximum.at(last_seen, product[seen], age[seen])
    np.maximum.at(last_listed, product, age)

    past = age <= last_seen[product]
    # Many tables start at age 1, so a missing age 0 is no gap.
    if unknown := int(np.maximum(last_seen, 0).sum() - (seen & (age > 0)).sum()):
        notes.append(f"{unknown:,} ages before a product's last known one have no count, and are left out of the fit.")
    covered = age <= (options.warranty or np.inf) - (options.timing == "start")
    if (uncovered := claims[seen & ~covered].sum()) > 0:
        notes.append(f"{uncovered:,.6g} claims past the end of cover are left out.")
    table.count_out(seen & ~covered, "claims past the end of cover", filtered=True)
    listed = last_listed - last_seen
    if (listed == 0).any() and not rates_only:
        notes.append("Where no ages to forecast are listed, the units of the last known age stay at risk.")

    counted = np.where(seen & covered, claims, 0)
    gone = np.zeros(len(table)) if options.repairable else _earlier_claims(product, age, counted, len(products))
    units = np.zeros(len(products))
    np.maximum.at(units, product, at_risk + gone)
    share = np.zeros((len(products), age.max() + 2))
    share[product, age] = np.where(seen | ~past, at_risk / np.maximum(units[product] - gone, 1e-300), 0)
    beyond = (np.arange(share.shape[1]) > last_seen[:, None]) & (listed == 0)[:, None]
    share = np.where(beyond, share[np.arange(len(products)), last_seen][:, None], share)

    last = int(last_seen.max())
    sale = last - last_seen
    cover = np.full(len(products), float(options.warranty or np.inf))
    return Portfolio(
        products=products,
        calendar=calendar,
        last_period=last,
        sales=Events(np.arange(len(products), dtype=np.int32), sale, np.zeros_like(sale), units, {"cover": cover}),
        claims=Events(product, sale[product], age, counted).take(counted > 0).by_product(),
        retired=Events.none(),
        repairable=options.repairable,
        stated_timing=options.timing,
        age_share=share,
        by_age=True,
        listed_horizon=int(listed.max()) or None,
        rates_only=rates_only,
        families=read_families(table, product, products),
    )


def _good_rows(table: Table, options: ReadOptions) -> Mask:
    if not len(table):
        raise InputError(f"{table.name}: there are no rows below the header")
    product = read_products(table)[1]
    ages = table.counts("age")
    table.reject(ages >= LONGEST_SPAN, lambda row: f"age {ages[row]:g} is past the limit of {LONGEST_SPAN:,} periods")
    age = np.where(table.good, ages, 0).astype(np.int32)
    rows = np.flatnonzero(table.good)
    repeated = table.good.copy()
    repeated[rows[np.unique(product[rows].astype(np.int64) * LONGEST_SPAN + age[rows], return_index=True)[1]]] = False
    table.reject(repeated, lambda row: f"age {age[row]} appears twice for this product")
    at_risk, claims = _read_counts(table, product, age)
    table.reject(claims < 0, lambda row: f"the running total falls by {-claims[row]:g}")
    table.reject((claims > 0) & (at_risk == 0), lambda _: "there are claims, but at_risk is 0")
    if not options.repairable:
        table.reject(claims > at_risk, lambda _: "non-repairable units cannot make more claims than at_risk")
    if options.timing == "end":
        table.reject((age == 0) & (claims > 0), lambda _: "timing 'end' allows no claim at age 0; use 'spread'")
    if not table.good.any():
        raise InputError(f"{table.name}: none of its rows can be read")
    return table.good


def _read_counts(table: Table, product: Places, age: Places) -> tuple[Counts, Counts]:
    """Return units at risk and claims, which are NaN where not yet seen. A rate alone is one unit's claims."""
    column = "rate" if table.has("rate") and not table.has("claims") else "claims"
    if column == "claims":
        table.require("at_risk", "claims")
    at_risk = table.counts("at_risk", whole=False) if table.has("at_risk") else np.ones(len(table))
    counts = table.counts(column, blanks=True, whole=column == "claims")
    counts = per_period(table, column, product, age, counts, table.findings.options.cumulative)
    return at_risk, counts * at_risk if column == "rate" else counts


def _earlier_claims(product: np.ndarray, age: np.ndarray, claims: np.ndarray, products: int) -> np.ndarray:
    cells = np.zeros((products, age.max() + 2))
    cells[product, age + 1] = np.nan_to_num(claims)
    return cells.cumsum(axis=1)[product, age]
