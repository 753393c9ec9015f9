"""One date, however it is spelled. Libraries guess each date's order apart; here it is always given."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

EPOCH = date(1970, 1, 1)
# Excel's serial numbers for 1970 and 2100. Smaller numbers count periods.
FIRST_SERIAL = 25_569
LAST_SERIAL = 73_051
LAST_SHORT_YEAR = 68
Grain = Literal["day", "week", "month", "quarter", "half-year", "year"]
MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents. Any unique start of three will do.
MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_STARTS = {
    (name[:length], month)
    for month, names in enumerate(MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
MONTHS = {start: month for start, month in _STARTS if start != "jui"}

# As in `+02`, `EST`, `Europe/Berlin` and `GMT+0100 (CET)`. A date is that of its own zone.
_ZONE = r"(?: ?[+-]\d\d?(?::?\d\d)?| ?[a-zA-Z]{1,5}| [a-zA-Z]+/[a-zA-Z_/-]+){0,2}(?: ?[(\[][^)\]]*[)\]])?"
TIME_OF_DAY = rf"(?:[tT:_]|,? +(?:at +)?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,:]\d+)?)? ?(?:([aApP])\.? ?[mM]\.?)?{_ZONE}$"
# Times that databases and programs write otherwise, and how to put each in the usual way.
_OTHER_TIMES = [
    (re.compile(r"(?<=\d)[ -](\d\d?)\.(\d\d)\.(\d\d)(?!\d)"), r" \1:\2:\3"),  # Oracle and Db2
    (re.compile(r"^(\d{8})[t _]?(\d\d)(\d\d)(\d\d)(?!\d)"), r"\1 \2:\3:\4"),  # ISO 8601's basic form
    (re.compile(r"^([a-z]{3} +\d\d?)( [\d:.]+)(?: [a-z+-][\w:+-]*)?( \d{4})$"), r"\1\3\2"),  # C and Java
]
_WEEKDAY = re.compile(r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? +")
_TIME = re.compile(TIME_OF_DAY)
# The commonest form, which spares the search for all the others.
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[t ]([01]\d|2[0-3]):([0-5]\d):(\d\d)(?:\.\d+)?", re.ASCII)
_TRIPLE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})")
# The day and the year of such as 23-Jan-15 could change places.
SHORT_NAMED = re.compile(r"(\d\d)[-/. ]?([a-z]{3,10})[-/. ]?(\d\d)")
_SEP = r"[-/. ,']*"
_YEAR = r"(?P<year>\d\d|\d{4})"
_LONG_YEAR = r"(?P<year>\d{4})"
_NAME = r"(?!qtr|week|fiscal)(?P<name>[a-z]{3,10})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
# A fiscal year that is written with both its calendar years, as FY2023/24 is, goes by the later.
_FISCAL_YEAR = rf"(?P<fiscal>fy|fiscal(?: year)?){_SEP}(?:(?P<before>\d\d|\d{{4}})[-/])??{_YEAR}"
_BOTH_YEARS = r"(?P<before>\d{4})[-/](?P<fiscal>)(?P<year>\d\d|\d{4})"
_PART = r"(?:f?q(?:tr)? ?(?P<quarter>[1-4])|h(?P<half>[12])|(?:p|per|period|m) ?0?(?P<month>\d\d?))"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_LONG_YEAR}[-/.年] ?(?P<month>\d\d?)[-/.月] ?{_DAY}[日.]?",
        rf"{_LONG_YEAR}(?:[-/_ 年]|-?m)(?P<month>\d\d?)月?",
        # A spreadsheet shortens October, 2024.10, to 2024.1.
        rf"{_LONG_YEAR}\.(?P<month>\d\d)",
        r"(?P<year>(?:19|2\d)\d\d)(?P<month>\d\d)(?P<day>\d\d)?(?:\.0+)?",
        rf"0?(?P<month>\d\d?)[-/.]{_LONG_YEAR}",
        rf"{_NAME}{_SEP}{_YEAR}",
        rf"{_LONG_YEAR}{_SEP}{_NAME}(?:{_SEP}{_DAY})?",
        rf"{_DAY}{_SEP}{_NAME}{_SEP}{_YEAR}",
        rf"{_NAME}{_SEP}{_DAY}[-/ ,]+{_YEAR}",
        rf"{_YEAR}{_SEP}q(?:tr ?)?(?P<quarter>[1-4])",
        rf"q(?:tr ?)?(?P<quarter>[1-4]){_SEP}{_YEAR}",
        rf"(?P<quarter>[1-4])q{_SEP}{_YEAR}",
        rf"{_LONG_YEAR}{_SEP}(?:w|wk|cw|kw|week) ?(?P<week>\d\d?)",
        rf"(?:w|wk|cw|kw|week) ?(?P<week>\d\d?)[-/. ,]+{_LONG_YEAR}",
        # The week of a pandas period.
        rf"{_LONG_YEAR}-(?P<month>\d\d)-{_DAY}/\d{{4}}-\d\d-\d\d",
        rf"{_LONG_YEAR}{_SEP}[hs](?P<half>[12])",
        rf"[hs](?P<half>[12])[-/ ']+{_LONG_YEAR}",
        rf"h(?P<half>[12])[ ']+{_YEAR}",
        rf"(?P<half>[12])h{_SEP}{_YEAR}",
        rf"cy{_SEP}{_YEAR}",
        rf"{_FISCAL_YEAR}(?:[-/._ ]*{_PART})?",
        rf"{_PART}[-/._ ]*{_FISCAL_YEAR}",
        rf"(?P<quarter>[1-4])q{_SEP}{_FISCAL_YEAR}",
        rf"{_BOTH_YEARS}[-/._ ]*{_PART}",
        rf"{_PART}[-/._ ]+{_BOTH_YEARS}",
        rf"{_LONG_YEAR}{_SEP}(?P<fiscal>p)(?P<month>\d\d?)",
        rf"(?P<fiscal>p)(?P<month>\d\d?)[-/ ]+{_LONG_YEAR}",
        # SAP's fiscal year and period.
        r"(?P<year>(?:19|20)\d\d)(?P<fiscal>0)(?P<month>\d\d)",
    )
]


class Stamp(NamedTuple):
    day: int  # since 1970: the first of a month or a longer period, and the Thursday of a week
    grain: Grain
    second: int = 0
    fiscal: bool = False  # if so, `day` is as though the fiscal year began in January

    @classmethod
    def of_month(cls, month: int, grain: Grain = "month") -> "Stamp":
        return cls((date(month // 12, month % 12 + 1, 1) - EPOCH).days, grain)

    @property
    def date(self) -> date:
        return date.fromordinal(EPOCH.toordinal() + self.day)

    @property
    def month(self) -> int:
        """Counted from year 0."""
        day = self.date
        return day.year * 12 + day.month - 1


@lru_cache(maxsize=8192)
def parse_date(text: str, order: str = "dmy", *, weeks: bool = False) -> Stamp | None:
    """`order` is for such as 03/04/24. With `weeks`, 202403 and 2024-03 are the third week."""
    text, second = _without_time(text)
    if second is None:
        return None
    if re.fullmatch(r"\d{5}(\.\d+)?", text, re.ASCII):
        day, part = divmod(round(float(text) * 86_400), 86_400)
        return Stamp(day - FIRST_SERIAL, "day", part) if FIRST_SERIAL <= day < LAST_SERIAL else None
    if triple := _TRIPLE.fullmatch(text):
        names = [{"d": "day", "m": "month", "y": "year"}[letter] for letter in order]
        parts = dict(zip(names, triple.group(1, 3, 4), strict=True))
        return _stamp(parts, second) if len(parts["year"]) > 1 else None
    if order == "ymd" and (named := SHORT_NAMED.fullmatch(text)):
        return _stamp(dict(zip(("year", "name", "day"), named.groups(), strict=True)), second)
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = {name: part for name, part in match.groupdict().items() if part is not None}
            if weeks and parts.keys() == {"year", "month"}:
                parts["week"] = parts.pop("month")
            return _stamp(parts, second)
    return None


def possible_orders(text: str) -> list[str]:
    """Return the orders of day and month in which `text` is a date, or none if its spelling needs no order."""
    if not _TRIPLE.fullmatch(_without_time(text)[0]):
        return []
    return [order for order in ("dmy", "mdy") if parse_date(text, order)]


def is_date(text: str) -> bool:
    return len(text) > 3 and bool(parse_date(text) or parse_date(text, "mdy") or parse_date(text, weeks=True))


def month_named(text: str) -> int:
    """Return the number of a month from its name, or 0."""
    return MONTHS.get(_without_time(text)[0].rstrip("."), 0)


def full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (2000 if year <= LAST_SHORT_YEAR else 1900)


def subtotals(stamps: Sequence[Stamp | None]) -> list[bool]:
    """Mark the quarters and longer periods that others among the `stamps` give in parts."""
    sizes = [MONTHS_IN.get(stamp.grain, 1) if stamp else 0 for stamp in stamps]
    if len(set(sizes) - {0}) < 2:
        return [False] * len(stamps)
    parts = {(stamp.month, size) for stamp, size in zip(stamps, sizes, strict=True) if stamp}

    def is_split(first: int, size: int) -> bool:
        months = range(first, first + size)
        return any((month, part) in parts for part in MONTHS_IN.values() if part < size for month in months)

    return [bool(stamp and is_split(stamp.month, size)) for stamp, size in zip(stamps, sizes, strict=True)]


def _without_time(text: str) -> tuple[str, int | None]:
    if not text.isascii():
        plain = unicodedata.normalize("NFKD", re.sub("[\u2010-\u2015\u2212]", "-", text).replace("\u2019", "'"))
        text = "".join(char for char in plain if not unicodedata.combining(char))
    text = text.strip().lower()
    if iso := _ISO_TIME.fullmatch(text):
        return iso[1], (int(iso[2]) * 60 + int(iso[3])) * 60 + int(iso[4])
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if len(text) > len("2024-03-31"):
        for pattern, usual in _OTHER_TIMES:
            text = pattern.sub(usual, text)
    if ":" not in text or not (time := _TIME.search(text)):
        return text, 0
    hour, minute, second = (int(part or 0) for part in time.group(1, 2, 3))
    if time[4]:
        hour = hour % 12 + 12 * (time[4] == "p")
    return text[: time.start()], (hour * 60 + minute) * 60 + second if hour < 24 and minute < 60 else None


def _stamp(parts: dict[str, str], second: int) -> Stamp | None:
    year = full_year(parts["year"])
    if not 1600 <= year < 3000 or ("before" in parts and full_year(parts["before"]) != year - 1):
        return None
    fiscal = "fiscal" in parts
    try:
        if "week" in parts:
            return Stamp((date.fromisocalendar(year, int(parts["week"]), 4) - EPOCH).days, "week")
        grain: Grain = "day" if "day" in parts else "month"
        if "quarter" in parts:
            grain, month = "quarter", 3 * int(parts["quarter"]) - 2
        elif "half" in parts:
            grain, month = "half-year", 6 * int(parts["half"]) - 5
        elif "name" in parts:
            month = MONTHS.get(parts["name"], 0)
        elif "month" in parts:
            month = int(parts["month"])
        else:
            grain, month = "year", 1
        day = date(year, month, int(parts.get("day", 1)))
    except ValueError:
        return None
    return Stamp((day - EPOCH).days, grain, second, fiscal)
