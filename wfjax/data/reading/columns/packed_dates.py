"""Dates of six digits that are not a year and a month: `012024`, `240315` and `150324`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

from wfjax.data.reading.cells.dates import full_year
from wfjax.data.reading.cells.labels import YEARS
from wfjax.data.reading.columns.short_labels import Respelling

PACKED = re.compile(r"\s*(\d{6})(?:\.0+)?\s*", re.ASCII)
ORDERS = {"ymd": "years, months and days", "dmy": "days, months and years", "mdy": "months, days and years"}
# Judgements. Days that are taken for years run from 1 to 31, and a few cells may be slips.
LONGEST_YEARS = 20
READ_SHARE = 0.9


def is_packed(text: str) -> bool:
    return bool(PACKED.fullmatch(text))


def unpack(texts: Sequence[str], order: str | None) -> Respelling:
    """Return the full spelling of the `texts` of six digits, or of none if they start with their years."""
    digits = {text: match[1] for text in texts if (match := PACKED.fullmatch(text))}
    fewest = READ_SHARE * len(digits)
    dated = sum(int(six[:4]) in YEARS for six in digits.values())
    if dated >= fewest and (order is None or all(int(six[4:]) <= 12 for six in digits.values())):
        return Respelling({})
    months = {
        text: f"{six[2:]}-{six[:2]}" for text, six in digits.items() if int(six[2:]) in YEARS and 0 < int(six[:2]) <= 12
    }
    if len(months) >= fewest:
        return Respelling(months, "months and years")
    readings = {each: _days(digits, each) for each in ([order] if order else ORDERS)}
    fitting = [each for each, days in readings.items() if len(days) >= fewest and (order or _is_close(days))]
    # Months are often written as one day of each.
    fitting = [each for each in fitting if len({day.day for day in readings[each].values()}) == 1] or fitting
    if not fitting:
        return Respelling({})
    days = readings[fitting[0]]
    others = [each for each in fitting if readings[each] != days]
    doubt = f"If they are {ORDERS[others[0]]}, give --date-order {others[0]}" if others else ""
    return Respelling({text: day.isoformat() for text, day in days.items()}, ORDERS[fitting[0]], doubt)


def _days(digits: dict[str, str], order: str) -> dict[str, date]:
    days = {}
    for text, six in digits.items():
        parts = dict(zip(order, (six[:2], six[2:4], six[4:]), strict=True))
        with suppress(ValueError):
            days[text] = date(full_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    return days


def _is_close(days: dict[str, date]) -> bool:
    return max(days.values()).year - min(days.values()).year <= LONGEST_YEARS
