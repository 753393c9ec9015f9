"""Which products each one's prior is learned from."""

from typing import NamedTuple

import numpy as np

from wfjax.analysis.fitters.launch.choice import Choice, subsystem_numbers
from wfjax.analysis.fitters.launch.rates import age_rates
from wfjax.analysis.fitters.launch.selection import select_references
from wfjax.analysis.groups import Rows
from wfjax.analysis.pooling.hierarchy import family_numbers
from wfjax.data.portfolio import Portfolio
from wfjax.models.launch.references import FEWEST_REFERENCES

# A rule gives a prior at most this many references, and the table of references lists no more for one product.
# A judgement.
MOST_LISTED = 30


class Relatives(NamedTuple):
    """A product learns from its list if it has one, or else from its family, or else from the whole portfolio."""

    families: Rows | None
    lists: dict[int, Rows]
    counts: Rows  # of each product's references
    sources: np.ndarray  # text: where they came from
    shown: dict[int, Rows]  # the closest of them, or the oldest


def find_relatives(portfolio: Portfolio, choice: Choice) -> Relatives:
    """Say where each product's references come from, and which of them the table of references lists."""
    count = len(portfolio.products)
    launched = portfolio.observed_periods > 0
    families = _families(portfolio)
    lists = _lists(portfolio, choice)
    # The oldest first, and among those of one age the best selling.
    ranked = np.lexsort((-portfolio.sales.totals(count), -portfolio.observed_periods))
    ranked = ranked[launched[ranked]]
    by_family: dict[int, list[int]] = {}
    if families is not None:
        for row in ranked.tolist():
            by_family.setdefault(families[row], []).append(row)

    counts = np.zeros(count, dtype=int)
    sources = np.full(count, "portfolio", dtype=object)
    shown = {}
    for row in range(count):
        members: Rows | list[int] = ranked
        if row in lists:
            counts[row] = len(lists[row])
            sources[row] = choice.rule or "named"
            shown[row] = lists[row][:MOST_LISTED]
            continue
        # A launched product is among the members, and is not its own reference.
        if families is not None and len(by_family.get(families[row], ())) > launched[row]:
            members = by_family[families[row]]
            sources[row] = "family"
        first = np.array(members[: MOST_LISTED + 1], dtype=int)
        counts[row] = len(members) - launched[row]
        shown[row] = first[first != row][:MOST_LISTED]
    return Relatives(families, lists, counts, sources, shown)


def _families(portfolio: Portfolio) -> Rows | None:
    """A subsystem's family is the same subsystem in the products of its family."""
    subsystems = subsystem_numbers(portfolio)
    names = portfolio.families or ("",) * len(portfolio.products)
    if not subsystems.any():
        return family_numbers(names)
    return family_numbers([f"{number} {name}" for number, name in zip(subsystems, names, strict=True)])


def _lists(portfolio: Portfolio, choice: Choice) -> dict[int, Rows]:
    """Named references that are not yet launched have nothing to teach, and a rule may find too few."""
    if choice.rule is None:
        launched = {target: rows[portfolio.observed_periods[rows] > 0] for target, rows in choice.named.items()}
        return {target: rows for target, rows in launched.items() if len(rows)}
    lists: dict[int, Rows] = {}
    targets = np.flatnonzero(portfolio.claim_totals > 0)
    for selection in select_references(age_rates(portfolio), targets, choice, subsystem_numbers(portfolio)):
        found = zip(selection.targets.tolist(), selection.closest(-1, MOST_LISTED), strict=True)
        lists |= {target: rows for target, rows in found if len(rows) >= FEWEST_REFERENCES}
    return lists
