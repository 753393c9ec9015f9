"""Which periods of a series count, and how many a model needs."""

from typing import TypeVar

import numpy as np
from jax import Array

# A mean interval of 1.32 periods between demands, as a rounded share of periods without any. Syntetos, Boylan and
# Croston (2005), "On the categorization of demand patterns", Journal of the Operational Research Society 56, 495-503.
INTERMITTENT_SHARE = 0.25
# The fewest periods that a model is fitted to. A judgement.
SHORTEST = 8

ByPeriod = TypeVar("ByPeriod", np.ndarray, Array)


def before_launch(values: ByPeriod) -> ByPeriod:
    """Mark the zeros before steady demand, when the product was not yet sold. Before sporadic demand they are data."""
    started = (values != 0).cumsum() > 0
    periods = started.sum()
    zeros = (started & (values == 0)).sum()
    steady = (periods >= SHORTEST) & (zeros < periods * INTERMITTENT_SHARE / 2)
    return ~started & steady
