"""The units sold, by product and period, to check claims and removals against."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from wfjax.data.calendar import PERIODS_PER_YEAR, Calendar
from wfjax.data.events import Events
from wfjax.data.reading.cells.labels import period_named
from wfjax.data.reading.cells.names import words
from wfjax.data.reading.columns.counts import per_period, without_reversals
from wfjax.data.reading.columns.dating import NO_PERIOD, Dating
from wfjax.data.reading.columns.products import read_products, read_texts
from wfjax.data.reading.layouts.gathering import OWN
from wfjax.data.reading.limits import MOST_COHORTS
from wfjax.data.reading.portfolios.own_sales import serials_of
from wfjax.data.reading.sources.sheet import refuse_above
from wfjax.data.reading.tables import Places, Table
from wfjax.errors import InputError


class Sales:
    """`rows` has a row for each of the table's, and those that were rejected have no units."""

    def __init__(self, table: Table, start: str, dating: Dating) -> None:
        self.table = table
        self.start = start
        self.calendar = dating.calendar
        if not len(table):
            raise InputError(f"{table.name}: there are no rows below the header")
        self.products, product = read_products(table)
        sale = dating.periods(table, start)
        table.reject(sale == NO_PERIOD, lambda row: f"{table.cell(start, row)}, not a date")
        units = np.ones(len(table))
        if table.has("units"):
            units = per_period(table, "units", product, sale, table.counts("units", signed=True), None)
        details = {"cover": _covers(table, self.calendar)} | read_texts(table, "stratum")
        rows = without_reversals(
            table, Events(product, sale, np.zeros_like(sale), units, details), "units", earlier=False
        )
        if not table.good.any():
            raise InputError(f"{table.name}: none of its rows can be read")
        self.first = int(sale.min(where=table.good, initial=-NO_PERIOD))
        self.span = int(sale.max(where=table.good, initial=NO_PERIOD)) + 1 - self.first
        refuse_above(len(self.products) * self.span, MOST_COHORTS, "products times sale periods", table.name)
        self.rows = _listed_once(table, replace(rows, count=np.where(table.good, rows.count, 0)))
        # One more place, with no units, stands for all the periods outside the span.
        self.units = np.bincount(self.place(self.rows), self.rows.count, len(self.products) * self.span + 1)

    def place(self, events: Events, rows: slice = slice(None)) -> Places:
        since = events.sale[rows] - self.first
        place = events.product[rows] * self.span + since
        place[(since < 0) | (since >= self.span)] = len(self.products) * self.span
        return place

    @cached_property
    def launches(self) -> Int[np.ndarray, " product"]:
        """Each product's first period with sales."""
        return self.first + (self.units[:-1].reshape(-1, self.span) > 0).argmax(axis=1).astype(np.int32)

    def cohort_name(self, events: Events, row: int) -> str:
        product = f" of {self.products[events.product[row]]!r}" if self.table.has("product") else ""
        return f"{product} in {self.calendar.label(events.sale[row])}"

    def longest_cover(self, events: Events) -> Float[np.ndarray, " #row"]:
        cover = self.rows.details["cover"]
        if (cover == cover[0]).all():
            return cover[:1]
        longest = np.zeros(len(self.units))
        np.maximum.at(longest, self.place(self.rows), np.where(self.rows.count > 0, cover, 0))
        return longest[self.place(events)]

    def events(self) -> Events:
        """Return the good rows, as one for each cohort where they are records of single units."""
        rows = self.rows.take(self.table.good)
        cover = self.rows.details["cover"]
        if len(rows) <= len(self.units) or len(rows.details) > 1 or (cover != cover[0]).any():
            return rows.by_product()
        place = np.flatnonzero(self.units)
        product, since = np.divmod(place.astype(np.int32), np.int32(self.span))
        return Events(
            product, self.first + since, 0 * since, self.units[place], {"cover": np.full(len(place), cover[0])}
        )

    @cached_property
    def _serials(self) -> pl.DataFrame:
        table = self.table
        serials = serials_of(table)
        repeated = (~serials.is_first_distinct() & serials.is_not_null()).to_numpy()
        table.reject(repeated, lambda row: f"{table.cell('unit', row)}, as in an earlier row")
        self.rows.count[repeated] = 0
        self.units = np.bincount(self.place(self.rows), self.rows.count, len(self.units))
        return serials.to_frame().with_row_index("row").filter(table.good)

    def rows_of(self, table: Table, needed: np.ndarray) -> Places:
        """Return the row of sales with each row's serial number, or -1. Those `needed` must have one."""
        found = serials_of(table).to_frame().join(self._serials, on="unit", how="left", maintain_order="left")["row"]
        rows = found.cast(pl.Int32).fill_null(-1).to_numpy()
        table.reject(
            needed & (rows < 0), lambda row: f"{table.cell('unit', row)}, which {self.table.name} does not have"
        )
        return rows


def _covers(table: Table, calendar: Calendar) -> Float[np.ndarray, " row"]:
    cover = np.full(len(table), float(table.findings.options.warranty or np.inf))
    if not table.has("warranty"):
        unread = [h for h, cells in table.unread.items() if "warranty" in words(h) and any(map(str.isdigit, cells))]
        if unread and table.findings.options.warranty is None:
            table.findings.doubts.append(
                f"{table.name}: {unread[0]!r} is not read, so the cover is unlimited. "
                f'If it counts {calendar.period_name}s, give --column "warranty={unread[0]}".'
            )
        return cover
    bare, scale = _without_time_units(table, calendar)
    stated = bare.counts("warranty", blanks=True, whole=bool((scale <= 1).all()))
    table.good[~bare.good] = False
    table.reject(stated == 0, lambda _: "warranty is 0; leave it blank for the default cover")
    return np.where(np.isnan(stated), cover, np.maximum(np.round(stated * scale), 1))


def _without_time_units(table: Table, calendar: Calendar) -> tuple[Table, Float[np.ndarray, " row"]]:
    """Take the word from such as `2 years`, and return the periods in each row's unit, or else in the header's."""
    texts, places = table.categories("warranty")
    found = [re.fullmatch(r"\s*([\d.,]+) ?(year|month|week|quarter)s?\s*", text, re.IGNORECASE) for text in texts]
    units = [match[2].lower() if match else period_named(table.header("warranty")) for match in found]
    scale = np.array([calendar.periods_per_year / PERIODS_PER_YEAR.get(unit, 1) if unit else 1 for unit in units])
    if any(found):
        numbers = pl.Series("warranty", [match[1] if match else text for match, text in zip(found, texts, strict=True)])
        table = replace(table, frame=table.frame.with_columns(numbers.gather(places)))
    return table, scale[places]


def _listed_once(table: Table, rows: Events) -> Events:
    """Where a chart has units and a table of sales lists the same cohort, the table counts."""
    if OWN not in table.frame.columns or (own := table.frame[OWN].is_not_null().to_numpy()).all():
        return rows
    place = np.unique(rows.cohort, return_inverse=True)[1]
    listed, charted = (np.bincount(place, rows.count * among) for among in (~own, own))
    if differ := int(((listed != charted) & (listed > 0) & (charted > 0)).sum()):
        table.findings.doubts.append(
            f"The chart's own units differ from the sales in {differ:,} periods. The sales are used."
        )
    return replace(rows, count=np.where(own & (listed[place] > 0), 0, rows.count))
