"""What a sheet's columns hold, judged from its header and first rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from wfjax.data.reading.cells.dates import MONTHS, is_date, parse_date
from wfjax.data.reading.cells.labels import is_period, step_of
from wfjax.data.reading.cells.names import (
    DATES,
    FIELDS,
    MONEY,
    START_DATES,
    TOTAL,
    fields_of,
    own_field,
    own_name,
    says_cumulative,
)
from wfjax.data.reading.cells.no_date import is_placeholder
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.layouts.headers import find_header, header_key
from wfjax.data.reading.options import ReadOptions
from wfjax.data.reading.sources import Source, open_sheets
from wfjax.data.reading.sources.sheet import Sheet
from wfjax.errors import InputError

NUMBER = re.compile(r"[-+(]?[$€£]?\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?\)?")
SAMPLE = 30
# These could date a sale or a repair, so they serve only where nothing else does.
PAPERWORK = re.compile(r"(?:order|invoice) (?:date|month)")
# `Sales ($)` and `Claims ($)` are no counts.
IN_MONEY = {"units": "revenue", "count": "revenue", "value": "revenue", "claims": "cost"}


@dataclass(frozen=True, eq=False)
class Outline:
    sheet: Sheet
    header_row: int
    headers: list[str]
    mapping: dict[str, list[str]]  # the user's headers by field; none where the field is not to be read

    def sample(self, place: int) -> list[str]:
        cells = (row[place] for row in self.sheet.head[self.header_row + 1 :] if place < len(row))
        return [cell for cell in cells if cell and not TOTAL.fullmatch(cell)][:SAMPLE]

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        sample = self.sample(place)
        return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample) > 0

    def holds_numbers(self, place: int) -> bool:
        return self.mostly(place, NUMBER.fullmatch)

    @cached_property
    def candidates(self) -> dict[str, list[int]]:
        """The best columns for each field: those that the user named, or else with our own name, or else any."""
        named = {key: field for field, keys in self.mapping.items() for key in keys}
        ranked: dict[str, list[tuple[int, int]]] = {}
        for place, header in enumerate(self.headers):
            if field := named.get(header_key(header)):
                ranked.setdefault(field, []).append((0, place))
            elif (field := self._field(place)) and self.mapping.get(field) != []:
                name = "_".join(header_key(header).split())
                rank = 1 if name == field else 2 if name in (own_name(field), "ds", "unique_id") else 3
                ranked.setdefault(field, []).append((rank + says_cumulative(header), place))
        return {field: [place for rank, place in found if rank == min(found)[0]] for field, found in ranked.items()}

    @cached_property
    def fields(self) -> dict[str, int]:
        return {field: places[0] for field, places in self.candidates.items()}

    @cached_property
    def labels(self) -> list[int]:
        """The columns that are headed by a period or an age."""
        taken = {place for places in self.candidates.values() for place in places}
        taken |= self.totals
        periods = [place for place, header in enumerate(self.headers) if place not in taken and is_period(header)]
        return self.months or periods

    @cached_property
    def months(self) -> list[int]:
        """The columns `Jan`, `Feb` and so on, where each row is a year."""
        months = [place for place, header in enumerate(self.headers) if header.lower().rstrip(".") in MONTHS]
        return months if len(months) > 2 and self.has("year") and not self.has(*DATES) else []

    @cached_property
    def totals(self) -> set[int]:
        """The columns headed as totals, or by a quarter or a year whose months have their own columns."""
        stamps = [parse_date(header) if len(header) < 40 else None for header in self.headers]
        finer = {stamp.quarter for stamp in stamps if stamp and stamp.grain != "quarter"}
        years = {str(quarter // 4) for quarter in finer}
        return {
            place
            for place, (header, stamp) in enumerate(zip(self.headers, stamps, strict=True))
            if TOTAL.fullmatch(header)
            or header.lower() == "all"
            or header.removesuffix(".0") in years
            or (stamp and stamp.grain == "quarter" and stamp.quarter in finer)
        }

    @property
    def heading(self) -> str:
        return " ".join([self.sheet.title, *(cell for row in self.sheet.head[: self.header_row] for cell in row)])

    def has(self, *fields: str) -> bool:
        return any(field in self.fields for field in fields)

    @cached_property
    def is_grid(self) -> bool:
        """Whether periods run across the header."""
        long = self.has("claims", "value") or (self.has("claim_date", "age") and self.has(*START_DATES))
        if self.has("claim_date", "age") and self.has(*START_DATES) and self.has("claims", "count"):
            return False
        return len(self.labels) > long

    @cached_property
    def down(self) -> int | None:
        """The column of periods or ages that runs down a grid or a wide table."""
        for field in (*START_DATES[::-1], "claim_date", "date", "age"):
            if field in self.fields:
                return self.fields[field]
        taken = {*self.fields.values(), *self.labels}
        others = [place for place in range(min(self.labels, default=len(self.headers))) if place not in taken]
        return next((place for place in others[:3] if self.mostly(place, _names_period)), None)

    def _field(self, place: int) -> str | None:
        fields = fields_of(self.headers[place])
        if not fields and PAPERWORK.fullmatch(header_key(self.headers[place])):
            dated = any(field in DATES for header in self.headers for field in fields_of(header)[:1])
            return None if dated else "date"
        if fields == ("age",) and "service" in self.headers[place].lower() and self.mostly(place, is_date):
            return "service_date"
        if len(fields) > 1 and self.mostly(place, _names_period):
            # 45292 under `Shipped` is a date only if no other column is.
            others = [field for header in self.headers for field in fields_of(header)[:1]]
            if not self.holds_numbers(place) or {"date", *START_DATES}.isdisjoint(others):
                return fields[-1]
        if fields and fields[0] in IN_MONEY and (MONEY.search(self.headers[place]) or self.mostly(place, MONEY.search)):
            return IN_MONEY[fields[0]]
        return fields[0] if fields else None


def _names_period(cell: str) -> bool:
    """A transposed chart has the word `Units` among its periods."""
    if is_placeholder(cell):
        return True
    return is_date(cell) or (not cell[0].isdigit() and (step_of(cell) is not None or "units" in fields_of(cell)))


def open_outlines(source: Source, role: str, findings: Findings) -> list[Outline]:
    mapping = column_mapping(findings.options)
    mapped = {key for keys in mapping.values() for key in keys}
    outlines = [Outline(sheet, *find_header(sheet, mapped), mapping) for sheet in open_sheets(source, role, findings)]
    findings.headers.update(header for outline in outlines for header in outline.headers)
    return outlines


def check_mapping(findings: Findings) -> None:
    """Refuse a header that the user named and no table has, since some other column would be read in its place."""
    found = set(map(header_key, findings.headers))
    for field, keys in column_mapping(findings.options).items():
        if missing := [key for key in keys if key not in found]:
            known = some(sorted(filter(None, findings.headers)), 15)
            raise InputError(f"column: no table has a column {some(missing)} for {own_name(field)} (found: {known})")


def column_mapping(options: ReadOptions) -> dict[str, list[str]]:
    mapping: dict[str, list[str]] = {}
    for name, headers in (options.columns or {}).items():
        field = own_field(str(name))
        if field is None and isinstance(headers, str) and (field := own_field(headers)):
            headers = name  # written the other way round, as for renaming a frame's columns
        if field is None:
            raise InputError(f"column: {name!r} is not one of {', '.join(sorted(map(own_name, FIELDS)))}")
        listed = headers if isinstance(headers, list | tuple) else [headers]
        mapping.setdefault(field, []).extend(header_key(str(header)) for header in listed if header)
    return mapping
