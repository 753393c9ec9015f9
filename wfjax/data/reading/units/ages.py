"""A table of units and one of their claims, as ages in months."""

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from wfjax.data.reading.cells.dates import parse_date, possible_orders
from wfjax.data.reading.cells.labels import period_named
from wfjax.data.reading.columns.dating import Dating
from wfjax.data.reading.tables import Table
from wfjax.errors import InputError
from wfjax.wording import counted

DAYS_A_MONTH = 365.25 / 12
OLDEST_MONTHS = 1200
MONTHS_IN = {"day": 1 / DAYS_A_MONTH, "week": 7 / DAYS_A_MONTH, "month": 1, "quarter": 3, "year": 12}
DATES = ("sale_date", "service_date", "claim_date", "retire_date")
FIELDS = ("unit", *DATES, "age", "age_days", "warranty", "product", "subsystem", "mileage", "cost")
YES_OR_NO = {"true": "1", "yes": "1", "false": "0", "no": "0"}
STATES = {"y": 1.0, "f": 1.0, "n": 0.0, "s": 0.0}  # yes or failed, no or suspended


class UnitAges(NamedTuple):
    """`unit_row` and `claim_row` are places in the tables, which may also hold rows that do not count."""

    unit_row: Int[np.ndarray, " unit"]
    age: Float[np.ndarray, " unit"]  # at the as-of date
    time_limit: Float[np.ndarray, " unit"]  # the age at which time ends its cover, or at which it was retired
    claim_row: Int[np.ndarray, " claim"]
    claim_unit: Int[np.ndarray, " claim"]
    claim_age: Float[np.ndarray, " claim"]

    def keep_claims(self, kept: Bool[np.ndarray, " claim"]) -> "UnitAges":
        return UnitAges(*self[:3], *(column[kept] for column in self[3:]))

    def keep_units(self, kept: Bool[np.ndarray, " unit"]) -> "UnitAges":
        claims = self.keep_claims(kept[self.claim_unit])
        renumbered = (kept.cumsum() - 1)[claims.claim_unit]
        return UnitAges(
            self.unit_row[kept], self.age[kept], self.time_limit[kept], claims.claim_row, renumbered, claims.claim_age
        )


def read_unit_ages(units: Table, claims: Table, as_of: object, warranty: float | None) -> tuple[UnitAges, list[str]]:
    """`claims` is `units` itself where one table holds both."""
    if not len(units):
        raise InputError(f"{units.name}: there are no rows below the header")
    cover = np.full(len(units), float(warranty or np.inf))
    if units.has("warranty"):
        stated = units.counts("warranty", blanks=True, whole=False) * _months_in(units, "warranty")
        units.reject(stated == 0, lambda _: "warranty is 0; leave it blank for the default cover")
        cover = np.where(np.isnan(stated), cover, stated)
    unit = np.arange(len(units)) if claims is units else _units_of_claims(units, claims)
    if (units.has("service_date") or units.has("sale_date")) and claims.has("claim_date"):
        age, ended, claim_age = _from_dates(units, claims, unit, as_of)
    elif as_of is not None:
        raise InputError("as-of: it needs a sale_date on the units and a claim_date on the claims")
    else:
        age, ended, claim_age = _from_ages(units, claims, unit)
    units.reject(
        age > OLDEST_MONTHS, lambda row: f"the unit is {age[row]:,.0f} months old; {OLDEST_MONTHS:,} is the most"
    )

    later = claim_age > age[unit]
    lapsed = claim_age > cover[unit]
    unsold = age < 0
    left_out = {
        ("unit", "sold after the as-of date"): unsold,
        ("claim", "after the as-of date"): later,
        ("claim", "past the end of cover"): lapsed & ~later,
    }
    if unsold.all():
        raise InputError(f"as-of: {units.name} has no unit sold by {as_of}")
    ages = UnitAges(np.arange(len(units)), age, np.minimum(cover, ended), np.arange(len(claims)), unit, claim_age)
    ages = ages.keep_claims(~(np.isnan(claim_age) | later | lapsed)).keep_units(~unsold)
    return ages, [
        f"Left out: {counted(rows.sum(), what)} {why}." for (what, why), rows in left_out.items() if rows.any()
    ]


def stripped(table: Table, column: str) -> pl.Series:
    return table.frame[column].cast(pl.String).str.strip_chars().fill_null("")


def numbers_or_flags(table: Table, column: str) -> Float[np.ndarray, " row"]:
    """Read yes and true as 1, no and false as 0, and other text as NaN."""
    values = table.frame[column]
    if not (values.dtype.is_numeric() or values.dtype == pl.Boolean):
        values = stripped(table, column).str.to_lowercase().replace(YES_OR_NO)
    return values.cast(pl.Float64, strict=False).to_numpy()


def _units_of_claims(units: Table, claims: Table) -> Int[np.ndarray, " claim"]:
    units.require("unit")
    claims.require("unit")
    names = units.frame["unit"]
    claimed = claims.frame["unit"]
    if not (names.dtype.is_integer() and names.dtype == claimed.dtype and not names.has_nulls()):
        names, claimed = (stripped(table, "unit").str.strip_suffix(".0") for table in (units, claims))
        units.reject((names == "").to_numpy(), lambda _: "unit is blank")
    units.reject(~names.is_first_distinct().to_numpy(), lambda row: f"unit {units.shown('unit', row)} appears twice")
    places = names.to_frame().with_row_index("place")
    place = claimed.to_frame().join(places, on="unit", how="left", maintain_order="left")["place"]
    claims.reject(place.is_null().to_numpy(), lambda row: f"{units.name} has no unit {claims.shown('unit', row)}")
    return place.cast(pl.Int64).to_numpy()


def _from_dates(units: Table, claims: Table, unit: np.ndarray, as_of: object) -> tuple[np.ndarray, ...]:
    start = "service_date" if units.has("service_date") else "sale_date"
    ends = units.has("retire_date")
    dating = Dating([(units, start), (claims, "claim_date"), *[(units, "retire_date")] * ends], units.findings)
    sold = _days(dating, units, start, blanks=False)
    claimed = _days(dating, claims, "claim_date", blanks=claims is units)
    retired = _days(dating, units, "retire_date", blanks=True) if ends else np.full(len(units), np.nan)
    if (grain := dating.dates[claims, "claim_date"].grain) != "day" and np.isfinite(claimed).any():
        units.findings.doubts.append(f"claims seem to be dated by {grain}, but their ages are taken as exact.")
    units.reject(retired < sold, lambda _: "retire_date is before sale_date")
    claims.reject(claimed < sold[unit], lambda row: f"claim_date {claims.shown('claim_date', row)} is before the sale")
    claims.reject(claimed > retired[unit], lambda _: "the unit had been retired before this claim")
    if as_of is not None:
        last = _last_day(as_of, units.findings.options.date_order)
    elif np.isnan(claimed).all():
        raise InputError(f"{claims.name}: there are no claims to take the last date from, so give as_of")
    else:
        last = np.nanmax(claimed)
    ended = np.where(retired <= last, retired - sold, np.inf)
    return tuple(days / DAYS_A_MONTH for days in (last - sold, ended, claimed - sold[unit]))


def _from_ages(units: Table, claims: Table, unit: np.ndarray) -> tuple[np.ndarray, ...]:
    def months(table: Table) -> np.ndarray:
        for column in ("age", "age_days"):
            if table.has(column):
                return table.counts(column, whole=False) * _months_in(table, column)
        raise InputError(
            f"{table.name}, header row: give units a sale_date and claims a claim_date, "
            "or both an age in months (age) or days (age_days)"
        )

    age = months(units)
    if claims is units:
        units.require("failed")
        flags = numbers_or_flags(units, "failed")
        letters = stripped(units, "failed").str.to_lowercase()
        flags = np.fmax(flags, letters.replace_strict(STATES, default=None, return_dtype=pl.Float64).to_numpy())
        failed = flags == 1
        units.reject(~failed & (flags != 0), lambda row: f"failed is {units.shown('failed', row)}, not 0 or 1")
        return age, np.where(failed, age, np.inf), np.where(failed, age, np.nan)
    claim_age = months(claims)
    claims.reject(claim_age > age[unit] + 1e-9, lambda row: f"its unit is only {age[unit[row]]:g} months old")
    return age, np.full(len(units), np.inf), np.minimum(claim_age, age[unit])


def _months_in(table: Table, column: str) -> float:
    """Go by the header, as in `Weeks in service`."""
    return MONTHS_IN["day" if column == "age_days" else period_named(table.header(column)) or "month"]


def _days(dating: Dating, table: Table, column: str, *, blanks: bool) -> Float[np.ndarray, " row"]:
    """Return days since 1970, and NaN for blanks where they are allowed."""
    dates = dating.dates[table, column]
    days = dates.days[dates.places]
    unread = np.isfinite(days) if dates.grain == "number" else np.isnan(days) & (not blanks)
    table.reject(unread, lambda row: f"{table.cell(column, row)}, not a date such as 2025-03-14")
    return days


def _last_day(as_of: object, order: str | None) -> float:
    """A month stands for its last day."""
    text = str(as_of)
    stamps = {parse_date(text, each) for each in ([order] if order else possible_orders(text) or ["dmy"])}
    if len(stamps) > 1 or not (stamp := stamps.pop()) or stamp.grain not in ("day", "month"):
        raise InputError(f"as-of: {text!r} is not a date such as 2025-03-14, or a month")
    next_month = np.datetime64(stamp.day, "D").astype("datetime64[M]") + 1
    return float(stamp.day if stamp.grain == "day" else next_month.astype("datetime64[D]").astype(int) - 1)
