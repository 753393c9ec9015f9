"""Tidy tables of sales, claims and removals to a Portfolio."""

from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from wfjax.data.calendar import Calendar
from wfjax.data.events import Events
from wfjax.data.options import ReadOptions
from wfjax.data.portfolio import LONGEST_SPAN, Portfolio
from wfjax.data.tables import Table
from wfjax.errors import InputError

ONLY_PRODUCT = "all"


def portfolio_from_cohorts(claims: Table, sales: Table, retired: Table | None, options: ReadOptions) -> Portfolio:
    calendar = Calendar()
    sales.require("sale_month", "units")
    if not len(sales):
        raise InputError(f"{sales.name}: there are no rows below the header")
    products, sold = _read_sales(sales, calendar, options)
    cohorts = _Cohorts(products, sold, sales, calendar)
    claimed = cohorts.events(claims, "claim_month", "claims")
    claimed = replace(claimed, details=_claim_details(claims, calendar))
    removed = Events.none() if retired is None else cohorts.events(retired, "retire_month", "units")
    if retired is not None:
        removed = replace(removed, details=_texts(retired, "stratum"))

    if options.as_of is not None:
        last = calendar.option(options.as_of, "as-of")
    elif len(claimed):
        last = int(np.fmax(claimed.details.get("report_period", np.nan), claimed.period).max())
    else:
        raise InputError(f"{claims.name}: there are no rows below the header. If there were no claims, give --as-of")
    _check_span(last, claims, claimed, sales, sold, calendar)

    known = (claimed.period <= last) & (claimed.count > 0)
    if options.timing == "end":
        claims.reject(
            known & (claimed.age == 0), lambda _: "timing 'end' allows no claim in its sale period; use 'spread'"
        )
    covered = claimed.age <= cohorts.longest_cover(claimed) - (options.timing == "start")
    # With a sales lag, cover counts from entry into service, and is applied once that is known.
    in_stock = claimed.details.get("service_period", claimed.sale) > claimed.sale
    covered |= bool(in_stock.any()) if options.sales_lag is None else options.sales_lag
    notes = [
        f"{claimed.count[left_out].sum():,.0f} claims {why}."
        for left_out, why in [
            (claimed.period > last, f"after {calendar.label(last)} are ignored"),
            (known & ~covered, "past the end of cover are left out"),
        ]
        if claimed.count[left_out].any()
    ]
    if (later := removed.count[removed.period > last].sum()) > 0:
        notes.append(f"{later:,.0f} units retired after {calendar.label(last)} are taken as still in service.")

    exits = [] if options.repairable else [(claims, claimed, known & covered)]
    if retired is not None:
        exits.append((retired, removed, removed.period <= last))
    cohorts.check_exits(exits)
    if retired is not None and options.repairable:
        cohorts.check_in_service(claims, claimed, known & covered, removed.take(removed.period <= last))
    return Portfolio(
        products=products,
        calendar=calendar,
        last_period=last,
        sales=sold.by_product(),
        claims=claimed.take(known & covered).by_product(),
        retired=removed.take(removed.period <= last).by_product(),
        repairable=options.repairable,
        stated_timing=options.timing,
        families=read_families(sales, sold.product, products),
        notes=tuple(notes),
    )


def read_products(table: Table) -> tuple[tuple[str, ...], Int[np.ndarray, " row"]]:
    """Return the product names in order of appearance, and each row's place among them."""
    if not table.has("product"):
        return (ONLY_PRODUCT,), np.zeros(len(table), dtype=np.int32)
    texts, places = table.categories("product")
    names = {name: place for place, name in enumerate(dict.fromkeys(text.strip() for text in texts))}
    places = np.array([names[text.strip()] for text in texts], dtype=np.int32)[places]
    table.reject(places == names.get("", -1), lambda _: "product is blank")
    return tuple(names), places


def read_families(table: Table, product: Int[np.ndarray, " row"], products: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return each product's family, which any of its rows may name."""
    if not table.has("family"):
        return None
    texts, places = table.categories("family")
    names, places_by_text = np.unique(["", *(text.strip() for text in texts)], return_inverse=True)
    named, family = places_by_text[1:][places], np.zeros(len(products), dtype=int)
    np.maximum.at(family, product, named)
    table.reject(
        (named > 0) & (named != family[product]),
        lambda row: f"{products[product[row]]!r} is also in family {str(names[family[product[row]]])!r}",
    )
    return tuple(names[family].tolist())


def _read_sales(sales: Table, calendar: Calendar, options: ReadOptions) -> tuple[tuple[str, ...], Events]:
    products, product = read_products(sales)
    cover = np.full(len(sales), float(options.warranty or np.inf))
    if sales.has("warranty"):
        stated = sales.counts("warranty", blanks=True)
        sales.reject(stated == 0, lambda _: "warranty is 0; leave it blank for the default cover")
        cover = np.where(np.isnan(stated), cover, stated)
    sale = sales.periods("sale_month", calendar)
    return products, Events(
        product, sale, np.zeros_like(sale), sales.counts("units"), {"cover": cover} | _texts(sales, "stratum")
    )


def _claim_details(claims: Table, calendar: Calendar) -> dict[str, np.ndarray]:
    details = _texts(claims, "subsystem", "stratum")
    if claims.has("cost"):
        details["cost"] = claims.numbers("cost", blanks=True)
    if claims.has("mileage"):
        texts = claims.frame["mileage"].cast(pl.String).str.strip_chars().str.replace_all(r",(\d{3})", "$1")
        details["mileage"] = texts.cast(pl.Float64, strict=False).to_numpy()
    for event in ("report", "service"):
        if claims.has(column := f"{event}_month"):
            texts, places = claims.categories(column)
            periods = np.array([calendar.parse(text) for text in texts], dtype=float)
            unread = np.isnan(periods) & np.array([bool(text.strip()) for text in texts], dtype=bool)
            claims.reject(unread[places], lambda row, c=column: f"{c} is {claims.shown(c, row)}, not a date")
            details[f"{event}_period"] = periods[places]
    days = []
    for column in ("sale_month", "claim_month"):
        texts, places = claims.categories(column)
        dates = pl.Series(texts, dtype=pl.String).str.slice(0, 10).str.to_date("%Y-%m-%d", strict=False)
        days.append(dates.cast(pl.Int32).cast(pl.Float64).to_numpy()[places] if dates.dt.day().n_unique() > 4 else None)
    if days[0] is not None and days[1] is not None:
        details["age_days"] = days[1] - days[0]
    return details


def _texts(table: Table, *columns: str) -> dict[str, np.ndarray]:
    details = {}
    for column in filter(table.has, columns):
        texts, places = table.categories(column)
        details[column] = np.array([text.strip() for text in texts], dtype=object)[places]
    return details


def _check_span(last: int, claims: Table, claimed: Events, sales: Table, sold: Events, calendar: Calendar) -> None:
    first = int(sold.sale.min())
    if last - first < LONGEST_SPAN:
        return
    middle, limit = np.median(sold.sale), f"at most {LONGEST_SPAN:,} periods can be read"
    far = LONGEST_SPAN // 2
    sales.reject(sold.sale < middle - far, lambda row: f"{calendar.label(sold.sale[row])} is far too early; {limit}")
    late = (claimed.period > middle + far) & (claimed.period <= last)
    claims.reject(late, lambda row: f"{calendar.label(claimed.period[row])} is far too late; {limit}")
    raise InputError(f"the data runs from {calendar.label(first)} to {calendar.label(last)}, but {limit}")


class _Cohorts:
    """The units that each product sold in each period, to check claims and removals against."""

    def __init__(self, products: tuple[str, ...], sold: Events, sales: Table, calendar: Calendar) -> None:
        self.products, self.sales, self.calendar = products, sales, calendar
        self.keys, place = np.unique(self._key(sold), return_inverse=True)
        self.units = np.bincount(place, sold.count)
        self.cover = np.zeros(len(self.keys))
        np.maximum.at(self.cover, place, np.where(sold.count > 0, sold.details["cover"], 0))

    @staticmethod
    def _key(events: Events) -> Int[np.ndarray, " row"]:
        return (events.product.astype(np.int64) << 32) + events.sale

    def _place(self, events: Events) -> Int[np.ndarray, " row"]:
        return np.minimum(np.searchsorted(self.keys, self._key(events)), len(self.keys) - 1)

    def _name(self, events: Events, row: int) -> str:
        product = f" of {self.products[events.product[row]]!r}" if self.sales.has("product") else ""
        return f"{product} in {self.calendar.label(events.sale[row])}"

    def longest_cover(self, events: Events) -> np.ndarray:
        return self.cover[0] if (self.cover == self.cover[0]).all() else self.cover[self._place(events)]

    def events(self, table: Table, period_column: str, count_column: str) -> Events:
        table.require("sale_month", period_column, count_column)
        sale, period = (table.periods(column, self.calendar) for column in ("sale_month", period_column))
        label = self.calendar.label
        table.reject(
            period < sale, lambda row: f"{period_column} {label(period[row])} is before its sale in {label(sale[row])}"
        )
        events = Events(self._products_of(table), sale, period - sale, table.counts(count_column))
        place = self._place(events)
        unsold = ((self.keys[place] != self._key(events)) | (self.units[place] == 0)) & (events.count > 0)
        table.reject(unsold, lambda row: f"{self.sales.name} has no sales{self._name(events, row)}")
        return events

    def _products_of(self, table: Table) -> Int[np.ndarray, " row"]:
        if not table.has("product") and len(self.products) == 1:
            return np.zeros(len(table), dtype=np.int32)
        table.require("product")
        names, places = read_products(table)
        if not self.sales.has("product"):
            if len(names) > 1:
                self.sales.require("product")
            return places
        known = {name: place for place, name in enumerate(self.products)}
        product = np.array([known.get(name, -1) for name in names], dtype=np.int32)[places]
        table.reject(product < 0, lambda row: f"{self.sales.name} has no sales of {names[places[row]]!r}")
        return product

    def check_exits(self, exits: list[tuple[Table, Events, Bool[np.ndarray, " row"]]]) -> None:
        """Refuse cohorts that lose more units than they had."""
        gone = np.zeros(len(self.keys))
        for table, events, counted in exits:
            place = self._place(events)
            gone += np.bincount(place, events.count * counted, len(self.keys))

            def cause(row: int, events: Events = events, place: np.ndarray = place, gone: np.ndarray = gone) -> str:
                units = f"{self.units[place[row]]:,.0f} units sold{self._name(events, row)}"
                return f"{gone[place[row]]:,.0f} units have failed for good or been retired, out of {units}"

            table.reject(counted & (gone > self.units)[place], cause)

    def check_in_service(
        self, claims: Table, claimed: Events, counted: Bool[np.ndarray, " row"], removed: Events
    ) -> None:
        """Refuse claims from cohorts whose units had all been retired."""
        removed = removed.take(removed.count > 0)
        emptied = np.zeros(len(self.keys), dtype=np.int32)
        np.maximum.at(emptied, self._place(removed), removed.age)
        empty = np.bincount(self._place(removed), removed.count, len(self.keys)) >= self.units
        place = self._place(claimed)
        claims.reject(
            counted & empty[place] & (claimed.age > emptied[place]),
            lambda row: f"all units sold{self._name(claimed, row)} had been retired before this claim",
        )
