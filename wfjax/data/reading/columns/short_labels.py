"""Labels such as `23-Jan`, `01/23`, `2309` and `2023`, of which one alone could mean several things.

Periods follow one another. So of the ways to read a set of labels, the right one is that in which most labels have
their successor in the set too: 2312 is followed by 2401 only if they are months.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import NamedTuple

from wfjax.data.reading.cells.dates import full_year, is_date, month_named
from wfjax.data.reading.cells.labels import YEARS, period_named, says_year, step_of, year_of
from wfjax.data.reading.findings import quoted
from wfjax.data.reading.options import ReadOptions

PAIR = re.compile(r"'?(\d\d?)(?:[-/._ ]|-?[mM])'?(\d\d?)")
NUMBER_AND_NAME = re.compile(r"'?(\d\d)[-/. ]*([^\W\d]{3,10})\.?")
SHORT_WEEK = re.compile(r"(\d\d)[-/ ]?(?:w|wk|cw|kw)(\d\d?)|(?:w|wk|cw|kw) ?(\d\d?)[-/. ](\d\d)", re.IGNORECASE)
UNIX_TIME = re.compile(r"1\d{9}(?:\d{3})?")
# Judgements. With nothing else to go by, 2301 to 2309 are months, but 1001 to 1009 are numbers.
LIKELY_SHORT_YEARS = range(15, 40)
# Days of a month start below this, and the two-digit years of living products do not.
FIRST_SHORT_YEAR = 10
MOST_LABELS = 5_000


class Respelling(NamedTuple):
    texts: dict[str, str]  # each label as `parse_date` reads it, or as the number of its period
    meaning: str = ""
    doubt: str = ""  # another meaning that fits as well, and how to ask for it


class _Period(NamedTuple):
    number: int  # one more than that of the period before
    text: str


Reader = Callable[[str], _Period | None]


def is_short(text: str) -> bool:
    """Say whether a text has the shape of a label that only others like it can explain."""
    return _shape(text.strip()) is not None


def are_dates(labels: Sequence[str]) -> bool:
    """Say whether most labels are dates, and not the numbers of ages or periods."""
    respelled = respell(labels).texts
    dated = [is_date(text) or text in respelled or _shape(text) not in (None, "digits", "unix") for text in labels]
    return 2 * sum(dated) >= len(labels) > 0


def respell(texts: Iterable[str], headers: Iterable[str] = (), options: ReadOptions | None = None) -> Respelling:
    """Return the full spelling of the short labels among `texts`, or of none if they are not surely periods."""
    by_shape: dict[str | None, list[str]] = {}
    for text in dict.fromkeys(texts):
        by_shape.setdefault(_shape(text.strip()), []).append(text)
    by_shape.pop(None, None)
    options = options or ReadOptions()
    headers = list(headers)
    found = [_respell(shape, labels, headers, options) for shape, labels in by_shape.items() if shape]
    found = [respelling for respelling in found if respelling.texts]
    if not found:
        return Respelling({})
    every = {label: text for respelling in found for label, text in respelling.texts.items()}
    return max(found, key=lambda respelling: len(respelling.texts))._replace(texts=every)


@lru_cache(maxsize=8192)
def _shape(text: str) -> str | None:
    if len(text) > 20:
        return None
    if (step_of(text) or 0) > 999 or re.fullmatch(r"0\d{3}", text):
        return "digits"
    if step_of(text) is not None:
        return None
    if re.fullmatch(r"\d{4}[-/](\d\d|\d{4})", text):
        return "both years" if year_of(text) else None
    if named := NUMBER_AND_NAME.fullmatch(text):
        return "named" if month_named(named[2]) else None
    shapes = {"pair": PAIR, "week": SHORT_WEEK, "unix": UNIX_TIME}
    return next((shape for shape, pattern in shapes.items() if pattern.fullmatch(text)), None)


def _respell(shape: str, labels: list[str], headers: list[str], options: ReadOptions) -> Respelling:
    if shape == "unix":
        moments = {label: datetime.fromtimestamp(int(label.strip()[:10]), UTC) for label in labels}
        texts = {label: f"{moment:%Y-%m-%d %H:%M:%S}" for label, moment in moments.items()}
        # Periods that are numbered from a thousand million follow one another, and moments do not.
        return Respelling(texts, "Unix times, in UTC") if not _run(labels, _number) else Respelling({})
    if len(labels) > MOST_LABELS:
        return Respelling({})
    if shape == "digits":
        return _four_digits(labels, headers, options)
    if shape == "pair":
        return _pairs(labels, options)
    if shape == "week":
        return _read(labels, _short_week, "weeks")
    if shape == "both years":
        weekly = options.period == "week" or "week" in map(period_named, headers)
        fiscal = len(labels) > 1 and not weekly
        return Respelling({label: f"FY{year_of(label)}" for label in labels if fiscal}, "fiscal years")
    as_years = _read(labels, _year_and_name, "years and months")
    lowest = min(int(label.strip().lstrip("'")[:2]) for label in labels)
    sure = options.date_order == "ymd" or (lowest >= FIRST_SHORT_YEAR and _is_dense(labels, _year_and_name))
    return as_years if sure else Respelling({})


def _four_digits(labels: list[str], headers: list[str], options: ReadOptions) -> Respelling:
    """Years, or a short year with a month or a week, or else the numbers of periods."""
    numbers = [step_of(label) or 0 for label in labels]
    plain, monthly, weekly = (_run(labels, reader) for reader in (_number, _yymm, _yyww))
    months = _read(labels, _yymm, "years and months")
    weeks = _read(labels, _yyww, "years and weeks")
    all_months = len(months.texts) == len(labels)
    says_weeks = options.period == "week" or "week" in map(period_named, headers)
    if _run(labels, _mmyy) > max(plain, monthly, weekly) and not says_weeks:
        return _read(labels, _mmyy, "months and years")
    if weekly > max(plain, monthly) or (says_weeks and len(weeks.texts) == len(labels)):
        return weeks
    says_months = options.period == "month" or any("yymm" in header.lower() for header in headers)
    if monthly > plain or (all_months and says_months):
        return months
    if 2 * sum(number in YEARS for number in numbers) > len(numbers) and options.period != "month":
        years = {label: f"CY{number}" for label, number in zip(labels, numbers, strict=True)}
        settled = options.period == "year" or any(map(says_year, headers))
        other = "If they are the months of 2020, give --period month, and if not, --period year"
        return Respelling(years, "years", other if all_months and not settled else "")
    likely = all(number // 100 in LIKELY_SHORT_YEARS for number in numbers)
    return months if all_months and likely else Respelling({})


def _pairs(labels: list[str], options: ReadOptions) -> Respelling:
    """Such as 23-01 and 01/23. In 1-01 the years themselves are numbered, so the months are too."""
    counted = all(re.match(r"\s*\d\D", label) for label in labels) and _is_dense(labels, _numbered_year)
    if counted:
        return _read(labels, _numbered_year, "the months of numbered years, and numbered from 1")
    readers = {"years and months": _year_first, "months and years": _year_last}
    if options.date_order:
        meaning = "years and months" if options.date_order == "ymd" else "months and years"
        return _read(labels, readers[meaning], meaning)
    fitting = [meaning for meaning, reader in readers.items() if _is_dense(labels, reader)]
    # A year of days, 01/01 to 31/12, would pass for the months of 31 years.
    if len(fitting) != 1 or len(labels) > 12 * 20:
        return Respelling({})
    return _read(labels, readers[fitting[0]], fitting[0])


def explain(respelling: Respelling) -> str:
    label, text = next(iter(respelling.texts.items()))
    example = "" if text.startswith("CY") else f": that is {text}"
    return f"Labels such as {quoted(label)} are read as {respelling.meaning}{example}."


def _read(labels: list[str], reader: Reader, meaning: str) -> Respelling:
    return Respelling({label: period.text for label in labels if (period := reader(label.strip()))}, meaning)


def _numbers(labels: list[str], reader: Reader) -> set[int]:
    return {period.number for label in labels if (period := reader(label.strip()))}


def _run(labels: list[str], reader: Reader) -> int:
    """Count the labels whose successor is there too."""
    numbers = _numbers(labels, reader)
    return sum(number + 1 in numbers for number in numbers)


def _is_dense(labels: list[str], reader: Reader) -> bool:
    """Say whether at least half of the labels lead on to another. That leaves room for gaps and slips."""
    unread = {label.strip() for label in labels if not reader(label.strip())}
    return 2 * _run(labels, reader) >= len(_numbers(labels, reader)) + len(unread)


def _month(year: str, month: int) -> _Period | None:
    if len(year) != 2 or not 1 <= month <= 12:
        return None
    return _Period(12 * full_year(year) + month, f"{full_year(year)}-{month:02d}")


def _week(year: str, week: int) -> _Period | None:
    with suppress(ValueError):
        # A 53rd week that ISO lacks is spelled out too, so that it is refused for its own cause.
        monday = date.fromisocalendar(full_year(year), 52 if week == 53 else week, 1)
        return _Period(monday.toordinal() // 7 + (week == 53), f"{full_year(year)}-W{week:02d}")
    return None


def _parts(pattern: re.Pattern[str], label: str) -> list[str]:
    match = pattern.fullmatch(label)
    return [part for part in match.groups() if part] if match else []


def _number(label: str) -> _Period:
    return _Period(int(label) if label.isdigit() else step_of(label) or 0, label)


def _yymm(label: str) -> _Period | None:
    year, month = divmod(step_of(label) or 0, 100)
    return _month(f"{year:02d}", month)


def _mmyy(label: str) -> _Period | None:
    month, year = divmod(step_of(label) or 0, 100)
    return _month(f"{year:02d}", month)


def _yyww(label: str) -> _Period | None:
    year, week = divmod(step_of(label) or 0, 100)
    return _week(f"{year:02d}", week)


def _short_week(label: str) -> _Period | None:
    first, second = _parts(SHORT_WEEK, label)
    return _week(first, int(second)) if label[0].isdigit() else _week(second, int(first))


def _year_and_name(label: str) -> _Period | None:
    year, name = _parts(NUMBER_AND_NAME, label)
    return _month(year, month_named(name))


def _year_first(label: str) -> _Period | None:
    year, month = _parts(PAIR, label)
    # A spreadsheet shortens October, 23.10, to 23.1.
    return _month(year, 10 if label.endswith(".1") else int(month))


def _year_last(label: str) -> _Period | None:
    month, year = _parts(PAIR, label)
    return _month(year, int(month))


def _numbered_year(label: str) -> _Period | None:
    year, month = map(int, _parts(PAIR, label))
    number = 12 * (year - 1) + month
    return _Period(number, str(number)) if 1 <= month <= 12 and year else None
