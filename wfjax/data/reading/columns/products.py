"""Product names and families."""

import re

import numpy as np
from jaxtyping import Int

from wfjax.data.reading.tables import Places, Table

ONLY_PRODUCT = "all"
PUNCTUATION = re.compile(r"[\W_]+")


def read_products(table: Table) -> tuple[tuple[str, ...], Places]:
    """Return the product names in order of appearance, and each row's place among them."""
    if not table.has("product"):
        return (ONLY_PRODUCT,), np.zeros(len(table), dtype=np.int32)
    names, places = table.names("product")
    if "" in names:
        blank = names.index("")
        table.reject(places == blank, lambda _: f"{table.header('product')} is blank")
        names = names[:blank] + names[blank + 1 :]
        places = np.maximum(places - (places >= blank), 0)
    return tuple(names) or (ONLY_PRODUCT,), places


def read_families(table: Table, product: Int[np.ndarray, " row"], products: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return each product's family, which any of its rows may name."""
    if not table.has("family"):
        return None
    texts, places = table.names("family")
    names, places_by_text = np.unique(["", *texts], return_inverse=True)
    named = places_by_text[1:][places] * table.good
    family = np.zeros(len(products), dtype=int)
    np.maximum.at(family, product, named)
    table.reject(
        (named > 0) & (named != family[product]),
        lambda row: f"{products[product[row]]!r} is also in family {str(names[family[product[row]]])!r}",
    )
    return tuple(names[family].tolist())


def likeness(name: str) -> str:
    """Return what is left of a name without case, punctuation and the leading zeros that spreadsheets drop."""
    return PUNCTUATION.sub("", name.casefold()).lstrip("0")


def read_texts(table: Table, *columns: str) -> dict[str, np.ndarray]:
    named = {column: table.names(column) for column in columns if table.has(column)}
    return {column: np.array(names, dtype=object)[places] for column, (names, places) in named.items()}
