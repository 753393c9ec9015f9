"""Every product's observed claim rates by age."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from wfjax.analysis.groups import padded_sizes
from wfjax.batch.buckets import split_rows
from wfjax.data.grids import build_grids
from wfjax.data.portfolio import Portfolio
from wfjax.models.launch.references import LOOK_AHEAD

# Bounds the memory of one step. A judgement.
CELLS_AT_ONCE = 2_000_000

ByAge = Float[np.ndarray, "product age"]


@dataclass(frozen=True)
class AgeRates:
    exposure: ByAge
    rates: ByAge  # the increase of the cumulative intensity over each cell, and 0 where there is no exposure
    look_ahead: int  # the paper's K: bounds reach this many periods past a product's age

    @cached_property
    def seen(self) -> Bool[np.ndarray, "product age"]:
        return self.exposure > 0

    @cached_property
    def reach(self) -> Int[np.ndarray, " product"]:
        """The first age after those that each product has been seen at."""
        return (self.seen * np.arange(1, self.seen.shape[1] + 1)).max(axis=1)


def age_rates(portfolio: Portfolio, look_ahead: int = LOOK_AHEAD) -> AgeRates:
    """Return claims over exposure, summed over the cohorts. The ages run `look_ahead` past the largest padded size."""
    sizes = padded_sizes(portfolio, np.arange(len(portfolio.products)))
    shape = (len(portfolio.products), max(size for size, _ in sizes) + look_ahead)
    exposure = np.zeros(shape)
    claims = np.zeros(shape)
    for size, members in sizes:
        for rows in split_rows(members, size**2, CELLS_AT_ONCE):
            grids = build_grids(portfolio, rows, size, 0)
            exposure[rows, :size] = grids.exposure.sum(axis=1)
            claims[rows, :size] = grids.claims.sum(axis=1)
    time = exposure if portfolio.repairable else exposure - claims / 2
    return AgeRates(exposure, np.divide(claims, time, out=np.zeros_like(time), where=exposure > 0), look_ahead)
