"""What a label says of a period or an age."""

import re

from wfjax.data.reading.cells.dates import is_date
from wfjax.data.reading.cells.names import words

_STEP = re.compile(
    r"(?:(mis|wis|tis|age|month|mon|mo|m|week|wk|w|quarter|period|ship|shipment|lot) ?)?(\d{1,4})"
    r"(?: ?(mis|wis|months?|mo|m|weeks?)(?: in service)?)?"
)


def step_of(label: str) -> int | None:
    """Return the number in a label such as `3`, `MIS 3` or `Month3`."""
    match = _STEP.fullmatch(re.sub(r"[\s_-]+(?=.)|(?<=[a-z]) ?\+ ?", " ", re.sub(r"\.0+$", "", label.strip().lower())))
    return int(match[2]) if match else None


def is_period(label: str) -> bool:
    return len(label) < 40 and (step_of(label) is not None or is_date(label))


def says_age(text: str) -> bool:
    return bool(re.search(r"\b(mis|wis|tis|age|in service)\b", " ".join(words(re.sub(r"\d", " ", text)))))


def period_named(header: str) -> str | None:
    """Return the length of period that a header names."""
    found = " ".join(words(re.sub(r"\d", " ", header)))
    units = {"month": "months?|mis", "week": "weeks?|wk|wis", "quarter": "quarters?|qtr", "year": "years"}
    return next((unit for unit, pattern in units.items() if re.search(rf"\b({pattern})\b", found)), None)
