"""What a sheet's columns hold, judged from its header and first rows."""

import re
from dataclasses import dataclass
from functools import cached_property

from wfjax.data.reading.cells.dates import MONTHS_IN, Stamp, is_date, parse_date, subtotals
from wfjax.data.reading.cells.labels import (
    is_period,
    part_of_year,
    period_named,
    step_of,
    year_of,
)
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
    says_installed_base,
)
from wfjax.data.reading.columns.short_labels import are_dates, is_short, respell
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.layouts.headed import NUMBER, SAMPLE, Headed, names_period
from wfjax.data.reading.layouts.headers import find_header, header_key
from wfjax.data.reading.layouts.pivot_tables import unpivot
from wfjax.data.reading.options import ReadOptions
from wfjax.data.reading.sources import Source, open_sheets
from wfjax.errors import InputError

__all__ = ["NUMBER", "SAMPLE", "Outline", "check_mapping", "column_mapping", "open_outlines"]

# These could date a sale or a repair, so they serve only where nothing else does.
PAPERWORK = re.compile(r"(?:order|invoice) (?:date|month)")
# These may head a claim's number, as well as a count or a date.
ONE_CLAIM = re.compile("rma|return|repair|failure")
CODE = re.compile(r"[A-Za-z]+[-/# ]*\d[\w/-]*")
FEWEST_NUMBERS = 10
IN_SERVICE = "in_service"
# `Sales ($)` and `Claims ($)` are no counts.
IN_MONEY = {"units": "revenue", "count": "revenue", "value": "revenue", "claims": "cost"}


@dataclass(frozen=True, eq=False)
class Outline(Headed):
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
        free = {place: header for place, header in enumerate(self.headers) if place not in taken}
        # 01-03 and 04-06 are ranges, where 23-01 and 23-02 are months.
        short = [header for header in free.values() if is_short(header)]
        dated = set(short) if respell(short).texts or any(map(str.isalpha, "".join(short))) else set()
        return self.months or [place for place, header in free.items() if is_period(header) or header in dated]

    @property
    def label_texts(self) -> list[str]:
        return [self.headers[place] for place in self.labels]

    @cached_property
    def months(self) -> list[int]:
        """The columns `Jan`, `Feb` and so on, or `Q1` to `Q4`, where each row is a year."""
        return self.parts_across if self.has("year") and not self.has(*DATES) else []

    @cached_property
    def months_down(self) -> int | None:
        """The column of `Jan` to `Dec`, or the like, where each other column is a year."""
        if not self.labels or not all(map(year_of, self.label_texts)) or self.has("age", "units"):
            return None
        for place in sorted(set(range(len(self.headers))) - {*self.labels, *self.totals}):
            unit = period_named(self.headers[place])
            numbers = {step_of(cell) for cell in self.sample(place)} - {None}
            last = {"month": 12, "quarter": 4, "week": 53}.get(unit or "", 12)
            numbered = (
                bool(numbers) and numbers <= set(range(1, last + 1)) and (unit is not None or len(numbers) == last)
            )
            named = self.mostly(place, part_of_year) and place != self.fields.get("product")
            if numbered or named:
                return place
        return None

    @cached_property
    def totals(self) -> set[int]:
        """The columns headed as totals, or by a quarter or a year whose parts have their own columns."""
        years = [header.removesuffix(".0") for header in self.headers]
        texts = [f"CY{year}" if len(year) == 4 and year.isdecimal() else year for year in years]
        stamps = [parse_date(text) if len(text) < 40 else None for text in texts]
        # Whatever months a fiscal quarter has, among months it is their sum.
        monthly = any(stamp and stamp.grain in ("day", "month") for stamp in stamps)
        return {
            place
            for place, (header, stamp, split) in enumerate(zip(self.headers, stamps, subtotals(stamps), strict=True))
            if TOTAL.fullmatch(header)
            or header.lower() == "all"
            or split
            or (monthly and stamp and stamp.fiscal and MONTHS_IN[stamp.grain] > 1)
        } | set(self.parts_of("quarter") if self.parts_of("month") else [])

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
        return next((place for place in others[:3] if self._holds_periods(place)), None)

    def _holds_periods(self, place: int) -> bool:
        if self.mostly(place, names_period):
            return True
        if not self.holds_numbers(place) or not self.mostly(
            place, respell(self.sample(place) + self.label_texts).texts.get
        ):
            return False
        # Products may have numbers such as 2019 or 2309 too.
        return not any(map(is_date, self.label_texts)) and (self.has("units", "count") or are_dates(self.label_texts))

    def _lacks_units(self, place: int) -> bool:
        """Say whether a column such as `Fleet` is all that a table of totals has for its units."""
        fields = {field for header in self.headers for field in fields_of(header)[:1]}
        if not fields.isdisjoint({"units", "unit", "at_risk", *START_DATES}):
            return False
        others = [other for other, header in enumerate(self.headers) if other != place and not fields_of(header)]
        return "claims" in fields or not (fields & {"count", "value"} or any(map(self.holds_numbers, others)))

    def _numbers_its_rows(self, place: int) -> bool:
        """Tell the numbers of claims from counts of them, which by month may well be all different too."""
        if self.mostly(place, names_period) and not self.holds_numbers(place):
            return False
        if self.mostly(place, CODE.fullmatch) and not self.mostly(place, MONEY.search):
            return True
        cells = [cell.removesuffix(".0") for cell in self.sample(place)]
        if not cells or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
            return False
        fields = {field for header in self.headers for field in fields_of(header)[:1]}
        if self.mostly(place, is_date) and fields.isdisjoint({"claim_date", "date", "age", "age_days"}):
            return False
        numbers = set(map(int, cells))
        in_turn = max(numbers) - min(numbers) < len(numbers)
        if min(numbers) >= 1000 and len(numbers) > 1 and (in_turn or min(numbers) >= 100_000):
            return True
        distinct = len(numbers) >= max(FEWEST_NUMBERS, 0.9 * len(cells))
        return distinct and (in_turn or self._has_days())

    def _has_days(self) -> bool:
        """Say whether a column has dates on many days of the month, as only records do."""
        for place in range(len(self.headers)):
            cells = [cell for cell in self.sample(place) if not NUMBER.fullmatch(cell)]
            stamps = [stamp for cell in cells if (stamp := parse_date(cell) or parse_date(cell, "mdy"))]
            days = {stamp.day for stamp in stamps if stamp.grain == "day" and 12 < stamp.date.day < 28}
            if len({day % 7 for day in days}) > 1 and len({Stamp(day, "day").date.day for day in days}) > 1:
                return True
        return False

    def _field(self, place: int) -> str | None:
        fields = self.implied(place)
        if not fields and PAPERWORK.fullmatch(header_key(self.headers[place])):
            dated = any(field in DATES for header in self.headers for field in fields_of(header)[:1])
            return None if dated else "date"
        if not fields and says_installed_base(self.headers[place]) and self.holds_numbers(place):
            return "units" if self._lacks_units(place) else None
        if fields == ("age",) and "service" in self.headers[place].lower() and self.mostly(place, is_date):
            return "service_date"
        if ONE_CLAIM.fullmatch(header_key(self.headers[place])) and self._numbers_its_rows(place):
            return None if any("claim_id" in fields_of(header) for header in self.headers) else "claim_id"
        if len(fields) > 1 and self.mostly(place, names_period):
            # 45292 under `Shipped` is a date only if no other column is.
            others = [field for header in self.headers for field in fields_of(header)[:1]]
            if not self.holds_numbers(place) or {"date", *START_DATES}.isdisjoint(others):
                return fields[-1]
        if fields and fields[0] in IN_MONEY and (MONEY.search(self.headers[place]) or self.mostly(place, MONEY.search)):
            return IN_MONEY[fields[0]]
        return fields[0] if fields else None


def open_outlines(source: Source, role: str, findings: Findings) -> list[Outline]:
    mapping = column_mapping(findings.options)
    mapped = {key for keys in mapping.values() for key in keys}
    outlines = [
        Outline(*(unpivot(sheet, findings) or (sheet, *find_header(sheet, mapped))), mapping)
        for sheet in open_sheets(source, role, findings)
    ]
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
        field = "units" if _names_installed_base(name, headers) else own_field(str(name))
        if field is None and isinstance(headers, str) and (field := own_field(headers)):
            headers = name  # written the other way round, as for renaming a frame's columns
        if field is None:
            known = sorted([*map(own_name, FIELDS), IN_SERVICE])
            raise InputError(f"column: {name!r} is not one of {', '.join(known)}")
        listed = headers if isinstance(headers, list | tuple) else [headers]
        mapping.setdefault(field, []).extend(header_key(str(header)) for header in listed if header)
    return mapping


def states_installed_base(options: ReadOptions) -> bool:
    """Say whether the user has named a column of the units in service."""
    return any(headers and _names_installed_base(name, headers) for name, headers in (options.columns or {}).items())


def _names_installed_base(name: str, headers: object) -> bool:
    # The other way round, `in_service` is the header of a date.
    return name == IN_SERVICE and not (isinstance(headers, str) and headers in map(own_name, DATES))
