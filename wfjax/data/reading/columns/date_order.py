"""Whether 03/04/2024 is in March or in April is settled for a whole column, or not at all."""

import re
from collections.abc import Iterable

import numpy as np

from wfjax.data.reading.cells.dates import SHORT_NAMED, parse_date, possible_orders
from wfjax.data.reading.cells.labels import period_named
from wfjax.data.reading.findings import quoted
from wfjax.data.reading.tables import Places, Table

ADVICE = "Give --date-order dmy if the day comes first, or --date-order mdy if the month does"
SPOKEN = {"dmy": "day first", "mdy": "month first"}
TELLING_DATES = 5
# Days of the month, if taken for years, span thirty of them.
TELLING_SPAN = 20 * 365


def settle_order(table: Table, column: str, texts: list[str], places: Places, peers: Iterable[str]) -> str:
    orders = {place: found for place, text in enumerate(texts) if (found := possible_orders(text))}

    def refuse(place: int, why: str) -> Exception:
        row = int((places == place).argmax())
        return table.refuse(row, f"{table.header(column)} is {quoted(texts[place])}, {why}")

    if orders and _half_converted(texts, orders):
        raise refuse(
            min(orders),
            "while all the dates up to a 12th are true dates. A spreadsheet has read those in the wrong order and "
            "left the others as text: import the source again with the right order",
        )
    stated = table.findings.options.date_order
    if not orders and (named := _named_places(texts)):
        year_first = _may_start_with_year([texts[place] for place in named], stated=stated == "ymd")
        if year_first and not stated:
            raise refuse(named[0], "which may begin with its year. Give --date-order ymd or dmy")
        return "ymd" if year_first and stated == "ymd" else "dmy"
    if stated or not orders:
        return stated or "dmy"
    witnesses = {found[0]: place for place, found in orders.items() if len(found) == 1}
    if len(witnesses) == 2:
        raise refuse(witnesses["dmy"], f"but another is {quoted(texts[witnesses['mdy']])}. {ADVICE}")
    differing = [place for place in orders if parse_date(texts[place], "dmy") != parse_date(texts[place], "mdy")]
    shown = set(witnesses) or _spelled_out(table.header(column))
    shown = shown or {found[0] for found in map(possible_orders, peers) if len(found) == 1}
    ordered = [texts[place] for place in orders]
    if len(shown) == 1:
        order = shown.pop()
    elif not differing or all(re.match(r"\s*\d+\.", text) for text in ordered):
        order = "dmy"  # nowhere does the month come first with dots
    elif order := _firsts_of_months(ordered, monthly=column != "date" or period_named(table.header(column)) == "month"):
        table.findings.doubts.append(
            f"{table.name}: dates such as {quoted(texts[differing[0]])} are read {SPOKEN[order]}, as firsts of months. "
            "If they are days of January, give --date-order."
        )
    else:
        raise refuse(differing[0], f"and no date says whether the day or the month comes first. {ADVICE}")
    if _span(ordered, "ymd") < _span(ordered, order) and not _are_firsts(ordered, order):
        raise refuse(min(orders), "which may begin with its year. Give --date-order ymd, dmy or mdy")
    table.findings.details.append(f"{table.name}: dates such as {quoted(ordered[0])} are read {SPOKEN[order]}.")
    return order


def _named_places(texts: list[str]) -> list[int]:
    return [place for place, text in enumerate(texts) if SHORT_NAMED.fullmatch(text.strip().lower())]


def _may_start_with_year(texts: list[str], *, stated: bool) -> bool:
    """23-Jan-15 nearly always has its day first, even where other columns have their year first."""
    day_first, year_first = (_days(texts, order) for order in ("dmy", "ymd"))
    if np.isnan(year_first).sum() > np.isnan(day_first).sum() or np.isnan(day_first).all():
        return False
    months = np.unique(day_first[np.isfinite(day_first)].astype("datetime64[D]").astype("datetime64[M]")).astype(int)
    if len(months) == len(texts) > 2 and len(set(np.diff(months))) == 1:
        return False
    span = np.nanmax(day_first) - np.nanmin(day_first)
    return stated or (span > TELLING_SPAN and np.nanmax(year_first) - np.nanmin(year_first) < span / 2)


def _spelled_out(header: str) -> set[str]:
    """As in `Ship Date (MM/DD/YYYY)`."""
    forms = {"dmy": r"dd\W?mm\W?yy", "mdy": r"mm\W?dd\W?yy"}
    return {order for order, form in forms.items() if re.search(form, header, re.IGNORECASE)}


def _days(texts: list[str], order: str) -> np.ndarray:
    return np.array([stamp.day if (stamp := parse_date(text, order)) else np.nan for text in texts])


def _span(texts: list[str], order: str) -> float:
    """Return NaN if any is no date in this order."""
    return float(np.ptp(_days(texts, order))) if parse_date(texts[0], order) else np.nan


def _are_firsts(texts: list[str], order: str) -> bool:
    dates = _days(texts, order).astype("datetime64[D]")
    return bool((dates == dates.astype("datetime64[M]")).all())


def _firsts_of_months(texts: list[str], *, monthly: bool) -> str:
    """Return the order in which the dates are firsts of months, unless they may well be a few days of January."""
    for order in SPOKEN:
        years = np.unique(_days(texts, order).astype("datetime64[D]").astype("datetime64[Y]"))
        if _are_firsts(texts, order) and (1 < len(years) < len(texts) or (monthly and len(set(texts)) > 3)):
            return order
    return ""


def _half_converted(texts: list[str], orders: dict[int, list[str]]) -> bool:
    if any(len(found) == 2 for found in orders.values()):
        return False
    days = [int(match[1]) for text in texts if (match := re.match(r"\d{4}-\d\d-(\d\d)", text))]
    return len(set(days)) >= TELLING_DATES and max(days) <= 12
