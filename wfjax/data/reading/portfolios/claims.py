"""The rows of a table of claims or removals, each tied to its sale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfjax.data.events import Events
from wfjax.data.reading.cells.names import START_DATES, own_name
from wfjax.data.reading.cells.no_date import NO_SERIAL
from wfjax.data.reading.columns.costs import doubt_cost_per_claim, without_credits
from wfjax.data.reading.columns.counts import increments, per_period, signed_counts, without_reversals
from wfjax.data.reading.columns.dating import NO_PERIOD, Dating
from wfjax.data.reading.columns.products import likeness, read_products, read_texts
from wfjax.data.reading.portfolios.claim_ages import Days, after_ages
from wfjax.data.reading.portfolios.sales import Sales
from wfjax.data.reading.portfolios.unlinked import has_totals_only
from wfjax.data.reading.tables import Mask, Places, Table
from wfjax.data.reading.threads import in_blocks, look_up
from wfjax.data.reading.versions import doubt_totals_of_claims
from wfjax.errors import InputError

# A repair is claimed within about this many days.
CLAIMING_DAYS = 21


class Starts(NamedTuple):
    """The columns of a table that date the sale as the sales do, and a later entry into service."""

    sale: str | None
    service: str | None


class _Sold(NamedTuple):
    product: Places
    period: Places
    day: Days
    texts: dict[str, np.ndarray]
    unlinked: Mask  # these rows do not say when the unit was sold, and have their product's launch for a period


def cohort_column(sales: Table, claims: Table) -> str:
    """Return the date of the sales that names their cohorts: the latest kind that the claims have too."""
    kinds = [kind for kind in START_DATES if kind in sales.frame.columns]
    complete = [kind for kind in kinds if not sales.frame[kind].has_nulls()] or kinds
    joined = "unit" in sales.frame.columns and "unit" in claims.frame.columns
    kind = ([kind for kind in complete if kind in claims.frame.columns or joined] or complete)[-1]
    if sales.has(kind) and len(kinds) > 1:
        sales.findings.details.append(f"{sales.name}: cohorts go by {sales.header(kind)!r}.")
    if kinds[-1] not in complete and kinds[-1] not in claims.frame.columns and sales.frame[kinds[-1]].count():
        sales.findings.doubts.append(
            f"{sales.name}: {sales.header(kinds[-1])!r} has blanks, so ages count from {sales.header(kind)!r}. "
            f'If those units are unsold, give --column "{own_name(kind)}=" and --skip-bad-rows FILE, or --sales-lag.'
        )
    return kind


def start_columns(table: Table, sales: Table, cohort: str) -> Starts:
    kinds = [kind for kind in START_DATES if kind in table.frame.columns]
    rank = START_DATES.index
    if cohort in kinds or not kinds or (table.has("unit") and sales.has("unit")):
        sale = cohort if table.has(cohort) else None
        if sale is None and not sales.has("unit") and not has_totals_only(table):
            table.require("sale_date")
    else:
        sale = min(kinds, key=lambda kind: abs(rank(kind) - rank(cohort)))
        if table.has(sale) and table.column_places is None and {sale, cohort} != {"ship_date", "sale_date"}:
            table.findings.doubts.append(
                f"{table.header(sale)!r} in {table.name} is taken to be {sales.header(cohort)!r} in {sales.name}."
            )
    later = [kind for kind in kinds if rank(kind) > rank(sale or cohort) and table.has(kind)]
    return Starts(sale, later[-1] if later else None)


def read_claims(table: Table, starts: Starts, sales: Sales, dating: Dating) -> Events:
    """Return a row for each of the table's. In a chart, a count that is not known is NaN."""
    sold = _sold(table, starts.sale, sales, dating)
    options = table.findings.options
    details = sold.texts | read_texts(table, "subsystem")
    for name, column in {"report_period": "report_date", "service_period": starts.service}.items():
        if column and table.has(column):
            periods = dating.periods(table, column)
            details[name] = np.where(periods == NO_PERIOD, np.nan, periods)
    began = sold
    if starts.service:
        served = dating.periods(table, starts.service)
        day = dating.days(table, starts.service)
        day = None if day is None or sold.day is None else np.where(np.isnan(day), sold.day, day)
        began = sold._replace(period=np.where(served == NO_PERIOD, sold.period, served), day=day)
    period, day = _claim_periods(table, began, dating)
    if "service_date" in starts:
        _doubt_repair_dates(table, period, day, dating)
    if table.has("cost"):
        details["cost"] = table.frame["cost"].to_numpy()
    if table.has("mileage"):
        details["mileage"] = table.numbers("mileage", blanks=True, junk=True)
    if table.has("age_days"):
        details["age_days"] = table.numbers("age_days", blanks=True)
    elif table.has("mileage") and day is not None and sold.day is not None:
        details["age_days"] = (day - sold.day).astype(float)

    events = Events(sold.product, sold.period, period - sold.period, np.ones(len(table)), details)
    if table.has("claims"):
        counts = signed_counts(table, "claims", blanks=table.column_places is not None)
        # Rows of one cohort that differ in these are no run of periods.
        stated = (
            False
            if options.cumulative is None and len(details.keys() - {"cost", "subsystem", "stratum"})
            else options.cumulative
        )
        counts_by_period = per_period(
            table, "claims", events.cohort, period, counts, stated, may_grow=bool(sold.unlinked.all())
        )
        events = replace(events, count=counts_by_period)
        if events.count is not counts and "cost" in details:
            costs = increments(table, events.cohort, period, details["cost"])
            details["cost"] = details["cost"] if (costs < 0).any() else costs
        elif "cost" in details:
            doubt_cost_per_claim(table, events)
    elif options.cumulative:
        raise InputError(f"cumulative: {table.name} has a row for each claim, and no counts")
    if sold.unlinked.any():
        details["unlinked"] = sold.unlinked
        doubt_totals_of_claims(table, events)
    _check_sales(table, events, "claim_date", day, sold.day, sales)
    if "cost" in details:
        events = without_credits(table, events)
    return without_reversals(table, events, "claims", earlier=options.net_reversals)


def _doubt_repair_dates(table: Table, period: Places, day: Days, dating: Dating) -> None:
    """To a workshop, the date of service is that of the repair, and not the unit's entry into service."""
    served = dating.periods(table, "service_date")
    both = (served != NO_PERIOD) & (period != NO_PERIOD)
    served_day = dating.days(table, "service_date")
    close = period == served if day is None or served_day is None else np.abs(day - served_day) <= CLAIMING_DAYS
    if both.sum() >= 5 and close[both].mean() >= 0.8:
        header = table.header("service_date")
        table.findings.doubt_gravely(
            f"{table.name}: {header!r} is read as the unit's entry into service, but {close[both].mean():.0%} of the "
            'claims follow it at once. If it dates the repair, give --column "service_month=".'
        )


def read_removals(table: Table, starts: Starts, sales: Sales, dating: Dating) -> Events:
    sold = _sold(table, starts.sale, sales, dating)
    period = dating.periods(table, "retire_date")
    table.reject(period == NO_PERIOD, lambda row: f"{table.cell('retire_date', row)}, not a date")
    units = table.counts("units") if table.has("units") else np.ones(len(table))
    events = Events(sold.product, sold.period, period - sold.period, units, sold.texts)
    _check_sales(table, events, "retire_date", dating.days(table, "retire_date"), sold.day, sales)
    return events


def _sold(table: Table, column: str | None, sales: Sales, dating: Dating) -> _Sold:
    """Take what the table says of each row's sale, and the rest from the sale with its serial number."""
    period = dating.periods(table, column) if column else np.full(len(table), NO_PERIOD, dtype=np.int32)
    day = dating.days(table, column) if column else None
    texts = read_texts(table, "stratum")
    undated = period == NO_PERIOD
    unnamed = len(sales.products) > 1 and not table.has("product")
    unsplit = "stratum" in sales.rows.details and not texts
    # A claim with a date of its own needs none of its sale.
    unlinked = np.zeros(len(table), dtype=bool)
    if undated.any() and table.has("claim_date"):
        unlinked = undated & (dating.periods(table, "claim_date") != NO_PERIOD)
        if column and table.column_places is not None:
            unlinked &= ~table.blank(column)
    if not ((undated.any() or unnamed or unsplit) and table.has("unit") and sales.table.has("unit")):
        dated = column or "claim_date"
        table.reject(undated & ~unlinked, lambda row: f"{table.cell(dated, row)}, not a date")
        product = _products(table, sales)
        period = np.where(unlinked, sales.launches[product], period) if unlinked.any() else period
        return _Sold(product, period, day, texts, unlinked)
    unlinked &= not (unnamed or unsplit)
    rows = sales.rows_of(table)
    unlinked &= rows < 0
    if unlinked.any():
        unlinked &= table.without_value("unit") | table.matching("unit", NO_SERIAL)
    table.reject(
        (undated | unnamed | unsplit) & ~unlinked & (rows < 0),
        lambda row: f"{table.cell('unit', row)}, which {sales.table.name} does not have",
    )
    product = sales.rows.product[rows] if unnamed else _products(table, sales)
    table.reject(
        (rows >= 0) & (product != sales.rows.product[rows]),
        lambda row: f"{table.cell('unit', row)}, which was sold as {sales.products[sales.rows.product[rows[row]]]!r}",
    )
    if (days := dating.days(sales.table, sales.start)) is not None and (day is not None or undated.all()):
        day = days[rows] if day is None else np.where(undated, days[rows], day)
        day = np.where(unlinked, np.nan, day)
    texts = {"stratum": sales.rows.details["stratum"][rows]} if unsplit else texts
    period = np.select([unlinked, undated], [sales.launches[product], sales.rows.sale[rows]], period)
    return _Sold(product, period, day, texts, unlinked)


def _products(table: Table, sales: Sales) -> Places:
    if not table.has("product") and len(sales.products) == 1:
        return np.zeros(len(table), dtype=np.int32)
    table.require("product")
    names, places = read_products(table)
    if not sales.table.has("product"):
        if len(names) > 1:
            sales.table.require("product")
        return places
    known = {name: place for place, name in enumerate(sales.products)}
    found = np.array([known.get(name, -1) for name in names], dtype=np.int32)
    if (found < 0).any():
        alike = {likeness(name): f", though it has {name!r}" for name in sales.products}
        causes = [f"{sales.table.name} has no sales of {name!r}{alike.get(likeness(name), '')}" for name in names]
        table.reject((found < 0)[places], lambda row: causes[places[row]])
    return look_up(np.maximum(found, 0), places)


def _claim_periods(table: Table, began: _Sold, dating: Dating) -> tuple[Places, Days]:
    """A claim's date comes first, then its age. Sheets that were put together may have some of each."""
    period = np.full(len(table), NO_PERIOD, dtype=np.int32)
    day = None
    if table.has("claim_date"):
        period = dating.periods(table, "claim_date")
        day = dating.days(table, "claim_date")
    for column in ("age_days", "age", "step"):
        if not (missing := period == NO_PERIOD).any() or not table.has(column):
            continue
        start = began.period
        if column == "step":
            launch = np.full(began.product.max(initial=0) + 1, -NO_PERIOD)
            np.minimum.at(launch, began.product[table.good], began.period[table.good])
            start = launch[began.product]
        found, found_day = after_ages(table, column, start, began.day, dating)
        if found_day is not None:
            day = found_day if day is None else np.where(missing, found_day, day)
        period = np.where(missing, found, period)
    dated = next(column for column in ("claim_date", "age_days", "age", "step") if table.has(column))
    table.reject(period == NO_PERIOD, lambda row: f"{table.cell(dated, row)}, so the claim has no date")
    return period, day


def _check_sales(table: Table, events: Events, column: str, day: Days, sale_day: Days, sales: Sales) -> None:
    label = sales.calendar.label
    real = (events.count > 0) | (events.count < 0)
    name = "the claim in" if table.column_places is not None else table.header(column)
    unlinked = events.unlinked

    def too_early(row: int) -> str:
        sale = "the product's first sale" if unlinked[row] else "its sale"
        return f"{name} {label(events.sale[row] + events.age[row])} is before {sale} in {label(events.sale[row])}"

    table.reject((events.age < 0) & real, too_early)
    if day is not None and sale_day is not None and table.column_places is None and table.has(column):
        table.reject(
            (day < sale_day) & real,
            lambda row: f"{table.cell(column, row)}, before its sale on {np.datetime64(int(sale_day[row]), 'D')}",
        )
    empty = sales.units == 0
    unsold = in_blocks(lambda rows: empty.take(sales.place(events, rows)) & real[rows], len(events))
    table.reject(unsold, lambda row: sales.why_none(events, row))
