"""The units sold, by product and period, to check claims and removals against."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from wfjax.data.events import Events
from wfjax.data.reading.cells.no_date import NO_SERIAL
from wfjax.data.reading.columns.counts import per_period, signed_counts, without_reversals
from wfjax.data.reading.columns.dating import NO_PERIOD, Dating
from wfjax.data.reading.columns.products import read_products, read_texts
from wfjax.data.reading.layouts.gathering import OWN
from wfjax.data.reading.limits import MOST_COHORTS
from wfjax.data.reading.portfolios.covers import read_covers
from wfjax.data.reading.portfolios.own_sales import serials_of
from wfjax.data.reading.sources.sheet import refuse_above
from wfjax.data.reading.tables import Places, Table, as_text
from wfjax.data.reading.versions import doubt_restated_sales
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
            units = per_period(table, "units", product, sale, signed_counts(table, "units"), None)
        details = {"cover": read_covers(table, self.calendar)} | read_texts(table, "stratum")
        rows = without_reversals(
            table, Events(product, sale, np.zeros_like(sale), units, details), "units", earlier=False
        )
        if not table.good.any():
            raise InputError(f"{table.name}: none of its rows can be read")
        self.first = int(sale.min(where=table.good, initial=-NO_PERIOD))
        self.span = int(sale.max(where=table.good, initial=NO_PERIOD)) + 1 - self.first
        refuse_above(len(self.products) * self.span, MOST_COHORTS, "products times sale periods", table.name)
        self.rows = _listed_once(table, replace(rows, count=np.where(table.good, rows.count, 0)))
        doubt_restated_sales(table, self.rows)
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

    def why_none(self, events: Events, row: int) -> str:
        """Say why a row's cohort has no units."""
        if (events.product[row], events.sale[row]) in self._bad_cohorts:
            return f"the sales{self.cohort_name(events, row)} are in a bad row of {self.table.name}"
        return f"{self.table.name} has no sales{self.cohort_name(events, row)}"

    @cached_property
    def _bad_cohorts(self) -> set[tuple[int, int]]:
        bad = ~self.table.good
        return set(zip(self.rows.product[bad].tolist(), self.rows.sale[bad].tolist(), strict=True))

    def longest_cover(self, events: Events) -> Float[np.ndarray, " #row"]:
        """Return the oldest age under cover. That of an unlinked claim counts from the launch."""
        cover = self.rows.details["cover"]
        if events.unlinked.any():
            ends = np.full(len(self.products), -np.inf)
            np.maximum.at(ends, self.rows.product, np.where(self.rows.count > 0, self.rows.sale + cover, -np.inf))
            linked = self.longest_cover(replace(events, details={}))
            return np.where(events.unlinked, ends[events.product] - events.sale, linked)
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

    def _keyed(self, by_product: bool) -> pl.DataFrame:
        """Return each good row's place and its key. A key must not come twice."""
        table = self.table
        keys = _keys(table, by_product)
        repeated = (~keys.is_first_distinct() & keys.is_not_null()).to_numpy()
        if repeated.any():
            # Units whose numbers are not known are sold all the same.
            unknown = table.matching("unit", NO_SERIAL)
            keys = keys.scatter(np.flatnonzero(unknown), None)
            repeated = repeated & ~unknown
        table.reject(repeated, lambda row: f"{table.cell('unit', row)}, as in an earlier row")
        self.rows.count[repeated] = 0
        self.units = np.bincount(self.place(self.rows), self.rows.count, len(self.units))
        return keys.to_frame().with_row_index("row").filter(table.good)

    def rows_of(self, table: Table) -> Places:
        """Return the row of sales with each row's serial number, or -1."""
        # An order's number has a row for each of its products.
        by_product = table.has("product") and self.table.has("product") and self.table.has("units")
        by_product = by_product and serials_of(self.table).drop_nulls().is_duplicated().any()
        keys = _keys(table, by_product).to_frame()
        found = keys.join(self._keyed(by_product), on="unit", how="left", maintain_order="left")["row"]
        return found.cast(pl.Int32).fill_null(-1).to_numpy()


def _keys(table: Table, by_product: bool) -> pl.Series:
    serials = serials_of(table)
    return serials + "\0" + as_text(table.frame["product"]).str.strip_chars() if by_product else serials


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
    twice = own & (listed[place] > 0)
    table.count_out(twice, "units that the sales list too", in_part=True)
    return replace(rows, count=np.where(twice, 0, rows.count))
