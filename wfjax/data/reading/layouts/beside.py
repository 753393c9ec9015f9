"""The columns of a long table that are loaded beside its fields: those of the cost, and those to look through."""

import re

from wfjax.data.reading.cells.dates import is_date
from wfjax.data.reading.cells.names import MONEY, says_each, says_part_of_cost, words
from wfjax.data.reading.findings import Findings, some
from wfjax.data.reading.layouts.outline import NUMBER, SAMPLE, Outline
from wfjax.data.reading.versions import VERSION_HEADER

MOST_WATCHED = 200  # more than any export has columns of labels
UNREAD_AMOUNT = "amount"
SERIAL_NUMBER = re.compile(r"\d{3}|[A-Za-z]-?\d")
PLAIN_AMOUNT = re.compile(r"(?:net |gross |invoice |line |claim )?(?:amount|amt|value|paid)")
JOB = re.compile(
    r"(?:ticket|case|incident|job(?: card)?|(?:work|repair|service) ?order|wo|ro|service (?:call|request)"
    r"|(?:(?:service|quality|qm) )?notification|complaint)(?: (?:no|id|ref))?"
)
MOST_LINES = 6  # of a claim, on average


def cost_columns(outline: Outline, findings: Findings) -> dict[str, int]:
    """Return the columns that add up to a claim's cost: those that the user named, a total, or else its parts."""
    headers = outline.headers
    places = outline.candidates.get("cost", [])
    if "cost" not in outline.mapping:
        money = [bool(MONEY.search(h) or outline.mostly(place, MONEY.search)) for place, h in enumerate(headers)]
        parts = [place for place, header in enumerate(headers) if says_part_of_cost(header, money=money[place])]
        whole = sorted(places, key=lambda place: ("total" not in words(headers[place]), says_each(headers[place])))
        if parts and not whole and (bare := _bare_parts(outline, parts)):
            findings.notes.append(
                f"{outline.sheet.name}: the cost includes {some(headers[place] for place in bare)}. If those are "
                f'hours or quantities, name the columns of money, as in --column "cost={headers[parts[0]]}".'
            )
            parts = sorted(parts + bare)
        places = whole[:1] or parts
        if len(whole) > 1 and "total" not in words(headers[whole[0]]) and not says_each(headers[whole[1]]):
            findings.doubts.append(
                f"{outline.sheet.name}: {headers[whole[0]]!r} is read as the cost. "
                f'If {headers[whole[1]]!r} is, give --column "cost={headers[whole[1]]}". Name both to add them.'
            )
        elif whole and parts and "repair" in words(headers[whole[0]]):
            findings.doubts.append(
                f"{outline.sheet.name}: {headers[whole[0]]!r} is read as the whole cost. If {headers[parts[0]]!r} "
                f'comes on top, give --column "cost={headers[whole[0]]}" --column "cost={headers[parts[0]]}".'
            )
    return {f"cost {part}" if part else "cost": place for part, place in enumerate(places)}


def _bare_parts(outline: Outline, parts: list[int]) -> list[int]:
    """Beside `Parts Cost`, numbers under `Labour` are money too. Those under `Parts` then count the parts."""
    priced = {word.removesuffix("s") for place in parts for word in words(outline.headers[place])}
    taken = {place for field, places in outline.candidates.items() if field != "units" for place in places}
    return [
        place
        for place, header in enumerate(outline.headers)
        if says_part_of_cost(header, money=True) and place not in (*parts, *taken) and outline.holds_numbers(place)
        if priced.isdisjoint(word.removesuffix("s") for word in words(header))
    ]


def unread_amount(outline: Outline, taken: set[int]) -> dict[str, int]:
    """A plain `Amount` need not be the cost, but its sign tells the credits."""
    found = [place for place, header in enumerate(outline.headers) if PLAIN_AMOUNT.fullmatch(" ".join(words(header)))]
    return {UNREAD_AMOUNT: found[0]} if found and found[0] not in taken else {}


def job_number(outline: Outline) -> dict[str, int]:
    """Where the claims have no number of their own, that of the ticket or the repair order tells them apart."""
    if outline.has("claim_id") or "claim_id" in outline.mapping:
        return {}
    for place, header in enumerate(outline.headers):
        if JOB.fullmatch(" ".join(words(header))) and place not in outline.fields.values():
            cells = outline.sample(place)
            if MOST_LINES * len(set(cells)) > len(cells) and outline.mostly(place, SERIAL_NUMBER.search):
                return {"claim_id": place}
    return {}


def label_places(outline: Outline, taken: set[int], findings: Findings) -> list[int]:
    """Return the unread columns that may sort the rows into kinds. Numbers, dates and free text would only be slow."""
    places = []
    for place, header in enumerate(outline.headers):
        if not header or place in taken:
            continue
        cells = outline.sample(place)
        figures = outline.mostly(place, lambda cell: NUMBER.fullmatch(cell) or is_date(cell))
        if len(set(cells)) <= (2 if figures else 0.7 * SAMPLE) or VERSION_HEADER.search(" ".join(words(header))):
            places.append(place)
        if len(places) > MOST_WATCHED:
            findings.notes.append(
                f"{outline.sheet.name}: the unread columns from {header!r} on are not looked through."
            )
            return places[:-1]
    return places
