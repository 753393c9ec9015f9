"""Likely sale periods for unlinked claims, which have only a date of their own.

The unlinked claims of period t are shared between the cohorts under cover, in whole numbers, in proportion to

    time at risk(t, a) * (linked claims at age a + 1) / (time at risk at age a + 1 / the linked claims' mean rate)

The sums run up to t, so no later data enters. With few unlinked claims, every model may take these ages as known. With
many, they serve only to take failed units out of service, and the models fit the periods' totals.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from wfjax.analysis.exposure.service_dates import GOLDEN_RATIO
from wfjax.data.events import Events, pair_keys
from wfjax.data.grids import build_grids, cell_widths
from wfjax.data.portfolio import Portfolio
from wfjax.wording import counted

# Judgements: a product has many unlinked claims if they pass this share of its claims, and this number.
MANY_SHARE = 0.2
MANY_CLAIMS = 10
CELLS_AT_ONCE = 4_000_000
# These say how old a unit was, which would be set against a guessed sale.
NEEDS_SALE = ("mileage", "age_days", "service_period")


def has_many_unlinked(portfolio: Portfolio) -> bool:
    """Say whether too many claims have no sale date for likely ones to be taken as known."""
    unlinked = portfolio.unlinked_totals
    totals = portfolio.claim_totals
    many = (unlinked > MANY_SHARE * totals) & (unlinked > MANY_CLAIMS)
    return bool(many.any() or unlinked.sum() > totals.sum() / 2)


def with_likely_sales(linked: Portfolio, unlinked: Events) -> Portfolio:
    """Add the unlinked claims to a portfolio, in likely cohorts. Those that no covered unit could make are left out."""
    size = int(max(linked.lengths.max(initial=1), linked.last_period + 1 - unlinked.period.min()))
    parts = [linked.claims]
    for rows in _batches(np.unique(unlinked.product), size**2):
        weights = _weights(linked, rows, size)
        chosen = unlinked.of(rows)
        offsets = _offsets(chosen)
        for some in _batches(np.arange(len(chosen)), size):
            part = chosen.take(some)
            by_age = weights[part.product, part.period - linked.last_period - 1]
            parts.append(_shared_out(replace(part, product=rows[part.product]), by_age, offsets[some]))
    if "ship_period" in linked.claims.details:
        parts[1:] = [replace(part, details=part.details | {"ship_period": part.sale}) for part in parts[1:]]
    portfolio = replace(linked, claims=Events.joined(parts), stated_timing=linked.timing)

    placed = portfolio.unlinked_totals.sum()
    use = "fitted as totals by period" if portfolio.unlinked else "shared between the likely cohorts"
    notes = [f"Claims with no sale date ({placed:,.0f} of {portfolio.claim_totals.sum():,.0f}) are {use}."]
    if (lapsed := unlinked.count.sum() - placed) > 0:
        notes.append(f"Left out, as no unit was then under cover: {counted(lapsed, 'claim')} with no sale date.")
    return portfolio.noting(*notes)


def _batches(rows: Int[np.ndarray, " row"], cells_a_row: int) -> list[Int[np.ndarray, " some"]]:
    """`batch.buckets.split_rows` would import JAX, which `check` does without."""
    at_once = max(CELLS_AT_ONCE // cells_a_row, 1)
    return [rows[first : first + at_once] for first in range(0, len(rows), at_once)]


def _weights(linked: Portfolio, rows: Int[np.ndarray, " row"], size: int) -> Float[np.ndarray, "row period age"]:
    exposure, claims, _ = build_grids(linked, rows, size, 0)
    time = exposure * cell_widths(size, linked.timing)
    time_so_far = time.cumsum(axis=1)
    claims_so_far = claims.cumsum(axis=1)
    time_per_claim = time_so_far.sum(axis=2, keepdims=True) / (claims_so_far.sum(axis=2, keepdims=True) + 1e-3)
    return time * (claims_so_far + 1) / np.maximum(time_so_far + time_per_claim, 1e-300)


def _offsets(claims: Events) -> Float[np.ndarray, " row"]:
    """Return a fraction for each row, by which rounding favours no age. Other periods' rows do not change it."""
    cell = pair_keys(claims.product, claims.period)
    order = np.argsort(cell, kind="stable")
    rank = np.empty(len(cell))
    rank[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    return (rank + claims.period) * GOLDEN_RATIO % 1


def _shared_out(claims: Events, weights: Float[np.ndarray, "row age"], offsets: Float[np.ndarray, " row"]) -> Events:
    """Split each row between the ages, by systematic sampling."""
    running = weights.cumsum(axis=1)
    shares = running / np.maximum(running[:, -1:], 1e-300)
    counts = np.diff(np.floor(shares * claims.count[:, None] + offsets[:, None]), prepend=0)
    row, age = np.nonzero(counts)
    parts = claims.split(row, counts[row, age])
    details = parts.details | {name: np.full(len(row), np.nan) for name in NEEDS_SALE if name in parts.details}
    age = age.astype(parts.age.dtype)
    return Events(parts.product, parts.period - age, age, parts.count, details)
