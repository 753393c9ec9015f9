"""The spikes, steps and changes of design that a fit found, in words for the terminal, the page and the workbook."""

import polars as pl

from wfjax.analysis.fitted import Fit
from wfjax.data.portfolio import Portfolio
from wfjax.models.drifting.spikes import CONFIRMING_PERIODS
from wfjax.report.content import PRODUCT, Section, Table
from wfjax.wording import counted, figure

MOST_NAMED = 3
# A change of design is named if it moves the claim rate by more than this factor, either way.
CLEAR_CHANGE = 1.3
EXCESS = (pl.col("claims") - pl.col("expected")).abs()


def change_sentences(fit: Fit) -> list[str]:
    """Name the largest open spikes, count the earlier ones, and name the changes of design. There may be none."""
    if (spikes := fit.model_tables.get("spikes")) is None:
        return []
    return [
        *_open_spikes(spikes.filter("open"), fit.portfolio),
        *_earlier_spikes(spikes.filter(~pl.col("open"))),
        *_last_steps(spikes, fit.portfolio),
        *_design_changes(fit.fits_table(), fit.portfolio),
    ]


def change_sections(fit: Fit) -> list[Section]:
    """The table has the open periods first, and then the others by size."""
    if not (sentences := change_sentences(fit)):
        return []
    ordered = fit.model_tables["spikes"].sort("open", EXCESS, descending=True, maintain_order=True)
    frame = ordered.select(
        pl.col("product").alias(PRODUCT),
        pl.col("period").alias("Age" if fit.portfolio.by_age else "Period"),
        Kind=pl.when("open").then("open " + pl.col("kind")).otherwise("kind"),
        Claims="claims",
        Expected="expected",
    )
    return [Section("Spikes, steps and changes of design", sentences, Table(frame) if len(frame) else None)]


def _open_spikes(periods: pl.DataFrame, portfolio: Portfolio) -> list[str]:
    if periods.is_empty():
        return []
    runs = periods.group_by("product", "kind", maintain_order=True).agg(
        pl.col("claims", "expected").sum(), first=pl.first("period"), last=pl.last("period")
    )
    largest = runs.sort(EXCESS, descending=True, maintain_order=True).head(MOST_NAMED)
    sentences = [
        f"{product} ends on a {kind}: {counted(claims, 'claim')} {_when(first, last, portfolio)}, "
        f"against {figure(expected)} expected."
        for product, kind, claims, expected, first, last in largest.iter_rows()
    ]
    if others := len(runs) - len(largest):
        sentences.append(
            f"spikes.csv has a smaller open spike or dip for {counted(others, 'more ' + _noun(portfolio))}."
        )
    calendar = portfolio.calendar
    confirming = max(CONFIRMING_PERIODS, round(CONFIRMING_PERIODS * calendar.periods_per_year / 12))
    rule = (
        f"{'It' if len(runs) == 1 else 'Each'} is taken to be passing unless it lasts "
        f"{counted(confirming, calendar.period_name)}. The figures allow for the chance that it will."
    )
    return [*sentences, rule]


def _when(first: str, last: str, portfolio: Portfolio) -> str:
    if first == last:
        return f"at age {first}" if portfolio.by_age else f"in {first}"
    return f"at ages {first} to {last}" if portfolio.by_age else f"from {first} to {last}"


def _earlier_spikes(periods: pl.DataFrame) -> list[str]:
    steps = int(periods["kind"].str.starts_with("step").sum())
    passed = len(periods) - steps
    clauses = [f"leaves out {counted(passed, 'earlier period')} with a spike or dip"] * (passed > 0)
    clauses += [f"follows {counted(steps, 'step')} in the claim rate"] * (steps > 0)
    return [f"The fit {', and '.join(clauses)}: see spikes.csv."] if clauses else []


def _last_steps(periods: pl.DataFrame, portfolio: Portfolio) -> list[str]:
    """A product's last step sets its whole forecast, and may be a recall that will end."""
    steps = periods.filter(pl.col("kind").str.starts_with("step")).unique("product", keep="last", maintain_order=True)
    largest = steps.sort(EXCESS, descending=True, maintain_order=True).head(MOST_NAMED)
    return [
        f"{product} took a {kind} {_when(period, period, portfolio)}, from {figure(expected)} to "
        f"{counted(claims, 'claim')}, and the forecast takes that to last."
        for product, period, kind, claims, expected, _ in largest.iter_rows()
    ]


def _design_changes(fits: pl.DataFrame, portfolio: Portfolio) -> list[str]:
    change = pl.col("design_change")
    size = pl.max_horizontal(change, 1 / change)
    changed = fits.filter(size > CLEAR_CHANGE).sort(size, descending=True, maintain_order=True)
    if changed.is_empty():
        return []
    largest = changed.select("product", change).head(MOST_NAMED)
    named = ", ".join(f"{product} ({figure(factor)} times the old)" for product, factor in largest.iter_rows())
    if others := len(changed) - len(largest):
        named += f" and {counted(others, 'more ' + _noun(portfolio))} (design_change in fits.csv)"
    return [f"The claim rate changed with the date of sale for {named}. Newer and planned units get the new rate."]


def _noun(portfolio: Portfolio) -> str:
    return "product" if portfolio.parts is None else "product part"
