"""An age table to a Portfolio: each product becomes one cohort, whose last known age is the last period."""

import numpy as np
from jaxtyping import Float

from wfjax.data.calendar import Calendar
from wfjax.data.cohorts import read_families, read_products
from wfjax.data.events import Events
from wfjax.data.options import ReadOptions
from wfjax.data.portfolio import LONGEST_SPAN, Portfolio
from wfjax.data.tables import Table
from wfjax.errors import InputError


def portfolio_from_ages(table: Table, options: ReadOptions) -> Portfolio:
    if not len(table):
        raise InputError(f"{table.name}: there are no rows below the header")
    calendar = Calendar("number")
    products, product = read_products(table)
    ages = table.counts("age")
    table.reject(ages >= LONGEST_SPAN, lambda row: f"age {ages[row]:g} is past the limit of {LONGEST_SPAN:,} periods")
    age = ages.astype(np.int32)
    at_risk, claims = _read_counts(table)
    rates_only = not table.has("at_risk")
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(product.astype(np.int64) * LONGEST_SPAN + age, return_index=True)[1]] = False
    table.reject(repeated, lambda row: f"age {age[row]} appears twice for this product")
    table.reject((claims > 0) & (at_risk == 0), lambda _: "there are claims, but at_risk is 0")
    if not options.repairable:
        table.reject(claims > at_risk, lambda _: "non-repairable units cannot make more claims than at_risk")

    notes = []
    if options.as_of is not None:
        later = age > calendar.option(options.as_of, "as-of (an age, for an age table)")
        if not options.repairable:
            # Later at_risk is net of later claims, which are not known yet.
            at_risk = at_risk + _earlier_claims(product, age, np.where(later, claims, 0), len(products))
        if np.nansum(claims[later]) > 0:
            notes.append(f"Claims after age {options.as_of} are ignored.")
        claims = np.where(later, np.nan, claims)
    seen = ~np.isnan(claims)
    if options.timing == "end":
        table.reject((age == 0) & (claims > 0), lambda _: "timing 'end' allows no claim at age 0; use 'spread'")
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
    sale, cover = last - last_seen, np.full(len(products), float(options.warranty or np.inf))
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
        notes=tuple(notes),
    )


def _read_counts(table: Table) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Return units at risk and claims, which are NaN where not yet seen. A rate alone is one unit's claims."""
    if table.has("rate") and not table.has("claims"):
        at_risk = table.counts("at_risk", whole=False) if table.has("at_risk") else np.ones(len(table))
        return at_risk, at_risk * table.counts("rate", blanks=True, whole=False)
    table.require("at_risk", "claims")
    return table.counts("at_risk", whole=False), table.counts("claims", blanks=True)


def _earlier_claims(product: np.ndarray, age: np.ndarray, claims: np.ndarray, products: int) -> np.ndarray:
    cells = np.zeros((products, age.max() + 2))
    cells[product, age + 1] = np.nan_to_num(claims)
    return cells.cumsum(axis=1)[product, age]
