"""A sheet with its header, and the fields that a header implies beside the others.

`Year` is the period of a table with no months, `Row Labels` is whatever lies under it, and `Fiscal Quarter` is the date
only where nothing else is.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from wfjax.data.reading.cells.dates import is_date, month_named
from wfjax.data.reading.cells.labels import part_of_year, says_fiscal, step_of, without_fiscal, year_of
from wfjax.data.reading.cells.names import DATES, TOTAL, fields_of
from wfjax.data.reading.cells.no_date import is_placeholder
from wfjax.data.reading.columns.short_labels import is_short
from wfjax.data.reading.layouts.headers import header_key
from wfjax.data.reading.layouts.pivot_tables import GROUPED, ROW_LABELS, SUMMARY
from wfjax.data.reading.layouts.years import DATE_OF
from wfjax.data.reading.sources.sheet import Sheet

NUMBER = re.compile(r"[-+(]?[$€£]?\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?\)?")
SAMPLE = 30
# How many columns it takes to tell the parts of a year from products with such names.
PARTS_OF_YEAR = {"month": 3, "quarter": 4, "period": 12, "week": 52}


@dataclass(frozen=True, eq=False)
class Headed:
    sheet: Sheet
    header_row: int
    headers: list[str]
    mapping: dict[str, list[str]]  # the user's headers by field; none where the field is not to be read

    def sample(self, place: int) -> list[str]:
        cells = (row[place] for row in self.sheet.head[self.header_row + 1 :] if place < len(row))
        return list(islice((cell for cell in cells if cell and not TOTAL.fullmatch(cell)), SAMPLE))

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        sample = self.sample(place)
        return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample) > 0

    def holds_numbers(self, place: int) -> bool:
        return self.mostly(place, NUMBER.fullmatch)

    def implied(self, place: int) -> tuple[str, ...]:
        """Return what a column's header may stand for."""
        fields = self._named(place)
        if header_key(self.headers[place]) == "model year":
            # Beside ages, it more often describes the product.
            is_cohort = self._has_years_only and "age" not in self._plain_fields and self.mostly(place, year_of)
            return ("build_date",) * is_cohort
        undated_ages = fields == ("year",) and "age" in self._plain_fields
        if fields and fields[0] in DATE_OF and self._has_years_only and not undated_ages:
            return (DATE_OF[fields[0]],)
        return fields

    def parts_of(self, unit: str) -> list[int]:
        return [place for place, header in enumerate(self.headers) if (part_of_year(header) or ("",))[0] == unit]

    @cached_property
    def parts_across(self) -> list[int]:
        for unit, fewest in PARTS_OF_YEAR.items():
            if len(places := self.parts_of(unit)) >= fewest:
                return places
        numbered = [place for place, header in enumerate(self.headers) if header.removesuffix(".0").isdecimal()]
        months = sorted(step_of(self.headers[place]) or 0 for place in numbered) == list(range(1, 13))
        return numbered if months and not {"units", "count"} & self._plain_fields else []

    @cached_property
    def _plain_fields(self) -> set[str]:
        """The fields that the headers name outright, or that the user does."""
        keys = set(map(header_key, self.headers))
        stated = {field for field, named in self.mapping.items() if keys.intersection(named)}
        return stated | {field for header in self.headers for field in fields_of(header)[:1]}

    @cached_property
    def _has_years_only(self) -> bool:
        """Whether the years are the periods, with no month or day anywhere."""
        if self.parts_across or not self._plain_fields.isdisjoint([*DATES, "at_risk", "rate"]):
            return False
        if any(is_date(header) and not year_of(header) for header in self.headers):
            return False
        return not any(
            not set(DATES).isdisjoint(self._named(place)[:1])
            or (self.mostly(place, is_date) and not self.holds_numbers(place))
            for place in range(len(self.headers))
            if not self.mostly(place, year_of)
        )

    def _named(self, place: int) -> tuple[str, ...]:
        """Return the fields of a header, also where a pivot table or a fiscal calendar has added to it."""
        header = self.headers[place]
        if fields := fields_of(header):
            return fields
        if ROW_LABELS.fullmatch(header) or GROUPED.fullmatch(header):
            fields = self._pivot_labels(place)
        elif summary := SUMMARY.fullmatch(header):
            fields = _summed(summary[1].lower(), summary[2])
        elif says_fiscal(header):
            fields = tuple(field for field in fields_of(without_fiscal(header))[-1:] if field in (*DATES, *DATE_OF))
            if fields in [("date",), ("year",)] and not self._plain_fields.isdisjoint(DATES[:-1]):
                return ()
        return tuple(field for field in fields if field not in self._plain_fields)

    def _pivot_labels(self, place: int) -> tuple[str, ...]:
        grouped = GROUPED.fullmatch(self.headers[place])
        if self.parts_across and self.mostly(place, year_of):
            return ("year",)
        if any(self.mostly(place, test) for test in (names_period, year_of, month_named)):
            return fields_of(grouped[1] if grouped and grouped[1] else "date")[-1:]
        return () if grouped or self.holds_numbers(place) else ("product",)


def _summed(how: str, header: str) -> tuple[str, ...]:
    """Return the field of such as `Sum of Qty`, and `Count of Claim No`."""
    fields = fields_of(header)
    if "count" in how:
        return ("count",) if {"claim_id", "claims", "claim_date"}.isdisjoint(fields) else ("claims",)
    return fields[:1] if how == "sum" else ()


def names_period(cell: str) -> bool:
    """A transposed chart has the word `Units` among its periods."""
    if is_placeholder(cell):
        return True
    if is_date(cell) or (is_short(cell) and not NUMBER.fullmatch(cell) and step_of(cell) is None):
        return True
    return not cell[0].isdigit() and (step_of(cell) is not None or "units" in fields_of(cell))
