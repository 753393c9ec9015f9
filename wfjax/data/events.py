"""Sparse counts by product, sale period and age."""

from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclass(frozen=True)
class Events:
    """Rows in order of product. Rows of one cell add up.

    `age` is the number of periods after the sale period. `details` holds further columns, such as a claim's cost.
    """

    product: Int[np.ndarray, " row"]
    sale: Int[np.ndarray, " row"]
    age: Int[np.ndarray, " row"]
    count: Float[np.ndarray, " row"]
    details: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def none(cls) -> "Events":
        return cls(*np.zeros((3, 0), dtype=np.int32), np.zeros(0))  # type: ignore[call-arg]

    @classmethod
    def joined(cls, parts: list["Events"]) -> "Events":
        """Return the rows of all the parts, which have the same details, in order of product."""
        if any("piece" in part.details for part in parts):
            parts = [replace(part, details=part.details | {"piece": part.pieces}) for part in parts]
        details = {name: np.concatenate([part.details[name] for part in parts]) for name in parts[0].details}
        names = ("product", "sale", "age", "count")
        product, sale, age, count = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
        return cls(product, sale, age, count, details).by_product()

    def __len__(self) -> int:
        return len(self.product)

    @property
    def period(self) -> Int[np.ndarray, " row"]:
        return self.sale + self.age

    @property
    def cohort(self) -> Int[np.ndarray, " row"]:
        """One number for each product and sale period."""
        return pair_keys(self.product, self.sale)

    @property
    def unlinked(self) -> Bool[np.ndarray, " row"]:
        """Mark the claims with no sale date, whose `sale` and `age` are not facts."""
        return self.details["unlinked"] if "unlinked" in self.details else np.zeros(len(self), dtype=bool)

    def take(self, rows: Int[np.ndarray, " kept"] | Bool[np.ndarray, " row"]) -> "Events":
        if rows.dtype == bool and rows.all():
            return self
        details = {name: column[rows] for name, column in self.details.items()}
        return Events(self.product[rows], self.sale[rows], self.age[rows], self.count[rows], details)

    @property
    def pieces(self) -> Float[np.ndarray, " row"]:
        """The share that each row holds of the one that was read. Costs vary only between those."""
        return self.details["piece"] if "piece" in self.details else np.ones(len(self))

    def split(self, rows: Int[np.ndarray, " part"], count: Float[np.ndarray, " part"]) -> "Events":
        """Return parts of these rows that hold `count` claims each, and their share of any cost."""
        parts = self.take(rows)
        share = count / parts.count
        costs = {"cost": parts.details["cost"] * share, "piece": parts.pieces * share} if "cost" in self.details else {}
        return replace(parts, count=count, details=parts.details | costs)

    def by_product(self) -> "Events":
        """Return the rows in order of product, which `of` relies on."""
        ordered = (self.product[1:] >= self.product[:-1]).all()
        return self if ordered else self.take(np.argsort(self.product, kind="stable"))

    def of(self, products: Int[np.ndarray, " chosen"]) -> "Events":
        """Return the rows of `products`, each renumbered to its place in that list."""
        products = products.astype(self.product.dtype)
        first, last = (np.searchsorted(self.product, products, side) for side in ("left", "right"))
        sizes = last - first
        # The ranges from each `first` to its `last`, end to end.
        rows = np.arange(sizes.sum()) + np.repeat(first - np.cumsum(sizes) + sizes, sizes)
        places = np.repeat(np.arange(len(products), dtype=np.int32), sizes)
        details = {name: column[rows] for name, column in self.details.items()}
        return Events(places, self.sale[rows], self.age[rows], self.count[rows], details)

    def totals(self, products: int) -> Float[np.ndarray, " product"]:
        return np.bincount(self.product, self.count, products).astype(float)


def pair_keys(product: Int[np.ndarray, " row"], period: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
    """Return one number for each product and period."""
    return (product.astype(np.int64) << 32) + period
