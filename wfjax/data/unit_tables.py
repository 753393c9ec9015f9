"""A table of units and one of their claims, as ages in months."""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from wfjax.data.tables import Table
from wfjax.errors import InputError
from wfjax.wording import counted

DAYS_A_MONTH = 365.25 / 12
OLDEST_MONTHS = 1200
AGE_COLUMNS = {"age": 1.0, "age_days": DAYS_A_MONTH}
YES_OR_NO = {"true": "1", "yes": "1", "false": "0", "no": "0"}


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
        stated = units.counts("warranty", blanks=True, whole=False)
        units.reject(stated == 0, lambda _: "warranty is 0; leave it blank for the default cover")
        cover = np.where(np.isnan(stated), cover, stated)
    unit = np.arange(len(units)) if claims is units else _units_of_claims(units, claims)
    if units.has("sale_date") and claims.has("claim_date"):
        age, ended, claim_age = _from_dates(units, claims, unit, as_of)
    elif as_of is not None:
        raise InputError("as-of: it needs a sale_date on the units and a claim_date on the claims")
    else:
        age, ended, claim_age = _from_ages(units, claims, unit)
    units.reject(
        age > OLDEST_MONTHS, lambda row: f"the unit is {age[row]:,.0f} months old; {OLDEST_MONTHS:,} is the most"
    )

    later, lapsed, unsold = claim_age > age[unit], claim_age > cover[unit], age < 0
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
    names, claimed = units.frame["unit"], claims.frame["unit"]
    if not (names.dtype.is_integer() and names.dtype == claimed.dtype and not names.has_nulls()):
        names, claimed = (stripped(table, "unit").str.strip_suffix(".0") for table in (units, claims))
        units.reject((names == "").to_numpy(), lambda _: "unit is blank")
    units.reject(~names.is_first_distinct().to_numpy(), lambda row: f"unit {units.shown('unit', row)} appears twice")
    places = names.to_frame().with_row_index("place")
    place = claimed.to_frame().join(places, on="unit", how="left", maintain_order="left")["place"]
    claims.reject(place.is_null().to_numpy(), lambda row: f"{units.name} has no unit {claims.shown('unit', row)}")
    return place.cast(pl.Int64).to_numpy()


def _from_dates(units: Table, claims: Table, unit: np.ndarray, as_of: object) -> tuple[np.ndarray, ...]:
    sold, claimed = _days(units, "sale_date"), _days(claims, "claim_date", blanks=claims is units)
    retired = _days(units, "retire_date", blanks=True) if units.has("retire_date") else np.full(len(units), np.nan)
    units.reject(retired < sold, lambda _: "retire_date is before sale_date")
    claims.reject(claimed < sold[unit], lambda row: f"claim_date {claims.shown('claim_date', row)} is before the sale")
    claims.reject(claimed > retired[unit], lambda _: "the unit had been retired before this claim")
    if as_of is not None:
        last = _last_day(as_of)
    elif np.isnan(claimed).all():
        raise InputError(f"{claims.name}: there are no claims to take the last date from, so give as_of")
    else:
        last = np.nanmax(claimed)
    ended = np.where(retired <= last, retired - sold, np.inf)
    return tuple(days / DAYS_A_MONTH for days in (last - sold, ended, claimed - sold[unit]))


def _from_ages(units: Table, claims: Table, unit: np.ndarray) -> tuple[np.ndarray, ...]:
    def months(table: Table) -> np.ndarray:
        for column, per_month in AGE_COLUMNS.items():
            if table.has(column):
                return table.counts(column, whole=False) / per_month
        raise InputError(
            f"{table.name}, header row: give units a sale_date and claims a claim_date, "
            "or both an age in months (age) or days (age_days)"
        )

    age = months(units)
    if claims is units:
        units.require("failed")
        flags = numbers_or_flags(units, "failed")
        failed = flags == 1
        units.reject(~failed & (flags != 0), lambda row: f"failed is {units.shown('failed', row)}, not 0 or 1")
        return age, np.where(failed, age, np.inf), np.where(failed, age, np.nan)
    claim_age = months(claims)
    claims.reject(claim_age > age[unit] + 1e-9, lambda row: f"its unit is only {age[unit[row]]:g} months old")
    return age, np.full(len(units), np.inf), np.minimum(claim_age, age[unit])


def _days(table: Table, column: str, *, blanks: bool = False) -> Float[np.ndarray, " row"]:
    """Return days since 1970, and NaN for blanks where they are allowed."""
    texts, places = table.categories(column)
    distinct = pl.Series(texts, dtype=pl.String).str.strip_chars()
    days = distinct.str.extract(r"^(\d{4}-\d\d?-\d\d?)(?:[T ].*)?$").str.to_date("%Y-%m-%d", strict=False)
    unread = (days.is_null() & ((distinct != "") | (not blanks))).to_numpy()
    table.reject(unread[places], lambda row: f"{column} is {table.shown(column, row)}, not a date such as 2025-03-14")
    return days.cast(pl.Int32).cast(pl.Float64).to_numpy()[places]


def _last_day(as_of: object) -> float:
    """A month stands for its last day."""
    text = str(as_of).strip()[:10]
    try:
        date.fromisoformat(text if len(text) == 10 else f"{text}-01")
        return float(((np.datetime64(text) + 1).astype("datetime64[D]") - 1).astype(int))
    except ValueError:
        raise InputError(f"as-of: {str(as_of)!r} is not a date such as 2025-03-14, or a month") from None
