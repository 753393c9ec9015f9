"""What a label says of a period or an age."""

import re
from functools import lru_cache

from wfjax.data.reading.cells.dates import full_year, is_date, month_named, parse_date
from wfjax.data.reading.cells.names import words

_STEP = re.compile(
    r"(?:(mis|wis|tis|age|month|mon|mo|m|week|wk|w|quarter|year|yr|period|ship|shipment|lot) ?)?(\d{1,4})"
    r"(?: ?(mis|wis|months?|mo|m|weeks?|days?|dis|years?|yrs?)(?: in service)?)?"
)
# Other numbers of four digits count periods, or are a year and a month.
YEARS = range(1950, 2070)
_FISCAL = re.compile(r"\b(?:fiscal|financial|fy)\b")


@lru_cache(maxsize=8192)
def step_of(label: str) -> int | None:
    """Return the number in a label such as `3`, `MIS 3` or `Month3`."""
    match = _STEP.fullmatch(re.sub(r"[\s_-]+(?=.)|(?<=[a-z]) ?\+ ?", " ", re.sub(r"\.0+$", "", label.strip().lower())))
    return int(match[2]) if match else None


@lru_cache(maxsize=8192)
def is_period(label: str) -> bool:
    return len(label) < 40 and (step_of(label) is not None or is_date(label))


def says_age(text: str) -> bool:
    return bool(re.search(r"\b(mis|wis|tis|age|in service)\b", " ".join(words(re.sub(r"\d", " ", text)))))


def period_named(header: str) -> str | None:
    """Return the length of period that a header names."""
    found = " ".join(words(re.sub(r"\d", " ", header)))
    units = {
        "month": "months?|mis",
        "week": "weeks?|wk|wis",
        "quarter": "quarters?|qtr",
        "half-year": "half years?|halves",
        "year": "years",
    }
    return next((unit for unit, pattern in units.items() if re.search(rf"\b({pattern})\b", found)), None)


def says_year(header: str) -> bool:
    return period_named(header) in (None, "year") and not {"year", "years", "yr", "fy"}.isdisjoint(words(header))


def says_fiscal(header: str) -> bool:
    return bool(_FISCAL.search(" ".join(words(header))))


def without_fiscal(header: str) -> str:
    """Return `ship quarter` for `Ship Fiscal Quarter`, and `year` for `FY`."""
    return _FISCAL.sub("", re.sub(r"\bfy$", "year", " ".join(words(header))))


def year_of(label: str) -> int | None:
    """Return the year in such as `2024` or `FY24`. That of `2023/24` is the later one."""
    label = label.strip().removesuffix(".0")
    if both := re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", label):
        return full_year(both[2]) if full_year(both[2]) == int(both[1]) + 1 else None
    if (number := step_of(label)) is not None:
        return number if number in YEARS else None
    stamp = parse_date(label) if len(label) < 40 else None
    return stamp.date.year if stamp and stamp.grain == "year" else None


@lru_cache(maxsize=8192)
def part_of_year(label: str) -> tuple[str, int] | None:
    """Return the length and number of a period that is named without its year, such as `Mar`, `Q2` or `P07`."""
    if month := month_named(label):
        return "month", month
    marks = {"quarter": "q|qtr|quarter", "half-year": "h", "week": "w|wk|cw|kw|week", "period": "p|per|period"}
    for unit, mark in marks.items():
        if match := re.fullmatch(rf"(?:{mark})\.? ?(\d\d?)", label.strip().lower()):
            return unit, int(match[1])
    return None
