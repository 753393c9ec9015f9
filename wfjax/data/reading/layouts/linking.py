"""Settle which columns tie the claims to the sales, by looking at both."""

import re
from dataclasses import replace

import polars as pl

from wfjax.data.reading.cells.names import START_DATES
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.headers import header_key
from wfjax.data.reading.layouts.outline import Outline
from wfjax.data.reading.tables import as_text

# A bare `ID` or a `Row No` numbers each table's own rows.
IDENTIFIER = re.compile(r"(?!(?:row|record|line|entry|seq) ).+ (?:id|no|ref|reference|key|code|tag|serial)")
FOUND_SHARE = 0.5


def linked(chosen: dict[str, list[Outline]], findings: Findings) -> dict[str, list[Outline]]:
    """Return the outlines by role, with the columns named that the claims and the sales have in common."""
    both = chosen["claims"] + chosen["sales"]
    if not chosen["sales"] or any(outline.is_grid for outline in both):
        return chosen
    named = {field: key for field in ("product", "unit") if (key := _shared_rival(both, field))}
    if "unit" not in both[0].mapping and (key := _shared_identifier(chosen["claims"], chosen["sales"])):
        named["unit"] = key
    for field, key in named.items():
        header = both[0].headers[_places(both[0])[key]]
        role = "is the product" if field == "product" else "ties each claim to its sale"
        findings.details.append(f"{header!r} is in both the claims and the sales, so it {role}.")
    mapping = both[0].mapping | {field: [key] for field, key in named.items()}
    return {role: [replace(o, mapping=mapping) if named else o for o in found] for role, found in chosen.items()}


def _places(outline: Outline) -> dict[str, int]:
    return {header_key(header): place for place, header in enumerate(outline.headers) if header}


def _shared_rival(outlines: list[Outline], field: str) -> str | None:
    """Of `Model` and `Part`, return the one that every table has."""
    keys = [{header_key(outline.headers[place]) for place in outline.candidates.get(field, ())} for outline in outlines]
    shared = set.intersection(*keys)
    return shared.pop() if len(shared) == 1 and max(map(len, keys)) > 1 else None


def _shared_identifier(claims: list[Outline], sales: list[Outline]) -> str | None:
    """Find a column such as `sale_id`, where the claims have no other way to their sale."""
    both = claims + sales
    if all(outline.has("unit") for outline in both) or all(outline.has(*START_DATES) for outline in claims):
        return None
    read = {header_key(o.headers[place]) for o in both for field, place in o.fields.items() if field != "unit"}
    for key in _places(claims[0]):
        if IDENTIFIER.fullmatch(key) and key not in read and all(key in _places(outline) for outline in both):
            sold = _cells(sales, key)
            claimed = _cells(claims, key)["id"]
            # An order may have a row for each of its products.
            rows = sold if all(outline.has("product") for outline in both) else sold["id"]
            if rows.is_unique().all() and claimed.is_in(sold["id"].implode()).sum() > FOUND_SHARE * len(claimed):
                return key
    return None


def _cells(outlines: list[Outline], key: str) -> pl.DataFrame:
    """Return the `id` and the `product` of each row that has an identifier."""
    frames = []
    for outline in outlines:
        places = {"id": _places(outline)[key], "product": outline.fields.get("product", _places(outline)[key])}
        body = outline.sheet.body(outline.header_row + 1, sorted(set(places.values())), set())
        frames.append(
            pl.DataFrame({name: as_text(body[str(place)]).str.strip_chars() for name, place in places.items()})
        )
    return pl.concat(frames).filter(pl.col("id") != "")
