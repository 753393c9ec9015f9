"""Which product, stratum and subsystem each row of a split portfolio is."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int, Shaped


@dataclass(frozen=True)
class Parts:
    """Text by row. A column that the input lacks is None."""

    product: Shaped[np.ndarray, " row"]
    stratum: Shaped[np.ndarray, " row"] | None
    subsystem: Shaped[np.ndarray, " row"] | None

    def take(self, rows: Int[np.ndarray, " chosen"]) -> "Parts":
        return Parts(self.product[rows], *(None if c is None else c[rows] for c in (self.stratum, self.subsystem)))

    def columns(self) -> dict[str, list[str]]:
        return {name: column.tolist() for name, column in vars(self).items() if column is not None}


def number_distinct(labels: list) -> tuple[tuple, Int[np.ndarray, " row"]]:
    """Return the distinct labels in order of appearance, and each row's place among them."""
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return tuple(places), np.fromiter(map(places.__getitem__, labels), np.int32, len(labels))
