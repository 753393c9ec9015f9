"""Doubts that the claims are not all there: they start late, stop early, or end before the cover does."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from wfjax.data.portfolio import Portfolio
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.portfolios.cliffs import (
    FEW_STRAYS,
    STRAY_SHARE_OF_ALL,
    Cliffs,
    Section,
    dispersion,
    find_cliffs,
    find_gaps,
    shortfall,
)
from wfjax.data.reading.portfolios.pace import doubt_pace
from wfjax.data.reading.portfolios.sections import Axis, Edge, Rows, Sections, along
from wfjax.wording import counted

# Sound data passes this log likelihood ratio about once in 2,000 times. A lower one will do where the sales stop too.
TELLING = np.log(2000)
TELLING_WITH_SALES = np.log(20)
LATE_START = Edge("period", at_start=True)
EARLY_STOP = Edge("period", at_start=False)
OLD_AGES = Edge("age", at_start=False)
FIRST_SALES = Edge("sale", at_start=True)
LAST_SALES = Edge("sale", at_start=False)
# The empty places that make a cliff. Units wait in stock, and firms differ on whether the last age is under cover.
NARROWEST = {EARLY_STOP: 1, LATE_START: 2, OLD_AGES: 2, FIRST_SALES: 1, LAST_SALES: 3}
# The rest are judgements. Fewer claims than this may be absent by chance.
TELLING_CLAIMS = 10
# The last period is incomplete below this share of the usual claims, and by 2.5 standard deviations.
INCOMPLETE_SHARE = 0.72
TELLING_SHORTFALL = 2.5**2 / 2

# Names the rows of the claims that are dated after a period.
RowsAfter = Callable[[int], str]


class Cliff(NamedTuple):
    edge: Edge
    place: int  # the period, sale period or age next to it that still has claims
    strays: float
    expected: float
    products: tuple[str, ...] = ()  # none if it is the whole portfolio's; the figures are those of the first


def doubt_completeness(portfolio: Portfolio, findings: Findings, rows_after: RowsAfter) -> None:
    if not len(portfolio.claims):
        return
    sections = Sections(portfolio)
    # Claims that are still to be reported leave the latest periods short.
    lagging = "report_period" in portfolio.claims.details or findings.options.reporting_lag
    unsettled = (EARLY_STOP, LAST_SALES) if lagging else ()
    # Units in service have no sale periods or ages of their own.
    axes: list[Axis] = ["period", "sale", "age"] if portfolio.age_share is None else ["period"]
    edges = [edge for edge in NARROWEST if edge.axis in axes and edge not in unsettled]

    # One cut shows at several edges, so only the clearest at each end is named.
    cliffs = _portfolio_cliffs(sections, edges)
    if len(portfolio.products) > 1:
        cliffs += _product_cliffs(sections, [e for e in edges if all(e.at_start != c.edge.at_start for c in cliffs)])

    _doubt_gaps(sections, [axis for axis in axes if axis != "age"], findings)
    named = EARLY_STOP in [cliff.edge for cliff in cliffs if not cliff.products]
    if not (lagging or named or _said_incomplete(findings)):
        _doubt_last_period(sections, findings)
    if _said_incomplete(findings):
        cliffs = [
            c for c in cliffs if not (c.products and (c.edge, c.place) == (EARLY_STOP, portfolio.last_period - 1))
        ]
    for cliff in cliffs:
        findings.doubt_gravely(_wording(cliff, portfolio, rows_after))
    _doubt_unclaimed(sections, findings)
    if findings.options.as_of is None:
        _doubt_plans(sections, findings)
    if not cliffs:
        doubt_pace(sections, findings)


def _said_incomplete(findings: Findings) -> bool:
    return any("looks incomplete" in doubt for doubt in findings.doubts)


def _cliffs_at(edge: Edge, section: Section, first: int) -> Cliffs:
    """Find the cliffs, with their places as periods or ages."""
    # A better design leaves some claims on the newer units, and lost rows leave none.
    stray_share = 0 if edge.axis == "sale" else STRAY_SHARE_OF_ALL
    found = find_cliffs(section.reversed() if edge.at_start else section, NARROWEST[edge], stray_share)
    place = section.time.shape[1] - 1 - found.place if edge.at_start else found.place
    return found._replace(place=place + first * (edge.axis != "age"))


def _portfolio_cliffs(sections: Sections, edges: list[Edge]) -> list[Cliff]:
    clearest: dict[bool, tuple[float, Cliff]] = {}
    for edge in edges:
        place, evidence, _, strays, expected = (
            v.item() for v in _cliffs_at(edge, sections.whole(edge.axis), sections.first)
        )
        with_sales = edge == EARLY_STOP and 0 < strays <= FEW_STRAYS and -1 <= place - sections.last_sale <= 1
        if evidence > max(TELLING_WITH_SALES if with_sales else TELLING, clearest.get(edge.at_start, (0,))[0] * 1.5):
            clearest[edge.at_start] = evidence, Cliff(edge, place, strays, expected)
    return [cliff for _, cliff in clearest.values()]


def _product_cliffs(sections: Sections, edges: list[Edge]) -> list[Cliff]:
    """Look at the likeliest products first, and go on for as long as that finds any."""
    products = sections.portfolio.products
    telling = TELLING + np.log(len(products))
    at_once = sections.rows_at_once
    named: set[tuple[int, bool]] = set()
    cliffs = []
    for edge in edges:
        suspects = sections.suspects(edge)
        found: list[tuple[float, int, int, float]] = []
        for start in range(0, len(suspects), at_once):
            rows: Rows = suspects[start : start + at_once]
            each = _cliffs_at(edge, sections.of(rows, edge.axis), sections.first)
            if not (clear := each.evidence > telling).any():
                break
            found += zip(
                *(values[clear].tolist() for values in (each.expected, rows, each.place, each.strays)), strict=True
            )
        found = sorted((item for item in found if (item[1], edge.at_start) not in named), reverse=True)
        named |= {(row, edge.at_start) for _, row, _, _ in found}
        if found:
            expected, _, place, strays = found[0]
            cliffs.append(Cliff(edge, place, strays, expected, tuple(products[row] for _, row, _, _ in found)))
    return cliffs


def _wording(cliff: Cliff, portfolio: Portfolio, rows_after: RowsAfter) -> str:
    when = portfolio.calendar.label(cliff.place) if cliff.edge.axis != "age" else ""
    age = counted(cliff.place, portfolio.calendar.period_name)
    where = {
        LATE_START: f"before {when}",
        EARLY_STOP: f"after {when}",
        OLD_AGES: f"older than {age}",
        FIRST_SALES: f"on units sold before {when}",
        LAST_SALES: f"on units sold after {when}",
    }[cliff.edge]
    number = f"only {counted(cliff.strays, 'claim')}" if cliff.strays else "no claims"
    subject = f"{some(cliff.products[:1])} has" if cliff.products else "There is" if cliff.strays == 1 else "There are"
    others = f" It is the same with {some(cliff.products[1:])}." if len(cliff.products) > 1 else ""
    seen = f"{subject} {number} {where}, where about {cliff.expected:,.0f} would be expected.{others}"
    return f"{seen} {_remedy(cliff, when, portfolio, rows_after)}"


def _remedy(cliff: Cliff, when: str, portfolio: Portfolio, rows_after: RowsAfter) -> str:
    if cliff.edge == LATE_START:
        how = "its first period in a claims_from column of the sales" if cliff.products else f"--claims-from {when}"
        also = " (--claims-from gives one for all)" * bool(cliff.products)
        return f"Earlier ones may be missing. If so, give {how}{also}."
    if cliff.edge == EARLY_STOP:
        # A stray that lies past the cover is left out, but has still moved the as-of period.
        if not cliff.products and (rows := rows_after(cliff.place)):
            return f"If the later dates are mistyped ({rows}), mend them or give --as-of {when}."
        ended = ", or if its units have left, --retired" * bool(cliff.products)
        return f"If the later ones are not known yet, give --as-of {when}{ended}."
    if cliff.edge == OLD_AGES:
        cover = cliff.place + (portfolio.timing == "start")
        how = "a warranty column of the sales, or --warranty" if cliff.products else f"--warranty {cover}"
        return f"Older units are taken to be under cover. If the cover that made these claims ends there, give {how}."
    return "Those units are read as free of claims. If their claims are missing, add them or leave out those sales."


def _expected(section: Section, fitted: slice = slice(None)) -> Float[np.ndarray, "row place"]:
    """Return each place's claims at the rates by age of the `fitted` places, up to a factor."""
    claims = section.claims[:, fitted].sum(axis=1)
    rates = claims / np.maximum(section.time[:, fitted].sum(axis=1), 1e-9)
    # A single cohort has seen each age only once, and unlinked claims have no age.
    unknown = (section.unlinked.sum(axis=1) > claims.sum(axis=1)) | (section.time.any(axis=0).sum(axis=0).max() < 2)
    return (section.time @ np.where(unknown[:, None], 1, rates)[..., None])[..., 0]


def _doubt_gaps(sections: Sections, axes: list[Axis], findings: Findings) -> None:
    """Name the first gap in the whole portfolio, or else in the products with the most claims."""
    portfolio = sections.portfolio
    trials: list[tuple[Section, Rows | None]] = [(sections.whole("period"), None)]
    if len(portfolio.products) > 1:
        largest = np.argsort(-portfolio.claim_totals, kind="stable")[: sections.rows_at_once]
        trials.append((sections.of(largest, "period"), largest))
    for (by_period, rows), axis in itertools.product(trials, axes):
        section = along(by_period, axis)
        # Each place is one more chance of a false doubt.
        gaps = find_gaps(section.counts, _expected(section)) > TELLING + np.log(section.counts.size) / 2
        if not len(found := np.flatnonzero(gaps.any(axis=1))):
            continue
        names = [] if rows is None else [portfolio.products[row] for row in rows[found]]
        periods = some(map(portfolio.calendar.label, (sections.first + np.flatnonzero(gaps[found[0]])).tolist()), 3)
        subject = f"{some(names[:1])} has" if names else "There are"
        where = "in" if axis == "period" else "on units sold in"
        others = f" It is the same with {some(names[1:])}." if len(names) > 1 else ""
        findings.doubt_gravely(
            f"{subject} no claims {where} {periods}, though there are many before and after.{others} "
            "They may be missing."
        )
        return


def _doubt_last_period(sections: Sections, findings: Findings) -> None:
    whole = sections.whole("period")
    counts = whole.counts[0]
    expected = _expected(whole, slice(-1))[0]
    recent = slice(-5, -1)
    if len(counts) < 4 or not expected[recent].sum():
        return
    share = expected[-1] / expected[recent].sum()
    usual = share * counts[recent].sum()
    earlier = np.arange(len(counts)) < len(counts) - 1
    noise = dispersion(counts[None], expected[None], earlier[None])[0]
    evidence = shortfall(counts[-1], counts[recent].sum(), share) / noise
    if counts[-1] < INCOMPLETE_SHARE * usual and evidence > TELLING_SHORTFALL:
        portfolio = sections.portfolio
        findings.doubt_gravely(
            f"{portfolio.as_of} looks incomplete, with {counted(counts[-1], 'claim')} where about {usual:,.0f} are "
            f"usual. If it is, give --as-of {portfolio.calendar.label(portfolio.last_period - 1)}."
        )


def _doubt_plans(sections: Sections, findings: Findings) -> None:
    """Sales after the last claim are read as plans. But plans, unlike actual sales, are round or repeated."""
    portfolio = sections.portfolio
    sales = portfolio.sales
    later = sales.take((sales.sale > portfolio.last_period) & (sales.count > 0))
    periods = np.unique(later.sale)
    # With few claims, the last periods may have none by chance.
    missing = sections.whole("period").counts[0, -3:].mean() * len(periods)
    if len(periods) < 2 or missing < TELLING:
        return
    if np.mean(later.count % 5 == 0) < 0.75 and np.mean(np.diff(later.count) == 0) < 0.5:
        latest = portfolio.calendar.label(int(periods[-1]))
        findings.doubts.append(
            f"The claims end in {portfolio.as_of}, and the sales up to {latest} are read as plans. "
            f"If they are actual sales, later claims are missing. If not, give --as-of {portfolio.as_of}."
        )


def _doubt_unclaimed(sections: Sections, findings: Findings) -> None:
    """A product with no claims is in doubt if it would hardly have none at any other product's rate."""
    portfolio = sections.portfolio
    totals = portfolio.claim_totals
    time = sections.time
    unclaimed = np.flatnonzero((totals == 0) & (time > 0))
    claimed = np.flatnonzero((totals > 0) & (time > 0))
    if not (len(unclaimed) and len(claimed)):
        return
    rates = np.quantile(totals[claimed] / time[claimed], np.linspace(0, 1, 21))
    # It may be better than any of them, or too young for its claims to have set in.
    rates = np.append(rates, rates / 4)
    surprise = -np.log(np.exp(-np.outer(time[unclaimed], rates)).mean(axis=1) + 1e-300)
    doubted = surprise > TELLING_WITH_SALES + np.log(len(totals))
    # A file that was cut short has lost its first or its last products together.
    for run in (unclaimed < claimed[0], unclaimed > claimed[-1]):
        doubted |= run & (surprise[run].sum() > TELLING_WITH_SALES + np.log(2))
    said = "In the sales only, and read as free of claims: {}."
    if doubted.any():
        names = some(portfolio.products[row] for row in unclaimed[doubted])
        findings.doubt_gravely(said.format(names) + " With so many units, their claims may be missing.")
    if not doubted.all():
        findings.details.append(said.format(some(portfolio.products[row] for row in unclaimed[~doubted])))
