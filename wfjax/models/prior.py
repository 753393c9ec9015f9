"""Normal beliefs about a model's coordinates, and what a portfolio can teach of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float


class Normal(NamedTuple):
    mean: Float[Array | np.ndarray, "... coordinate"]
    covariance: Float[Array | np.ndarray, "... coordinate coordinate"]


class Block(NamedTuple):
    """Coordinates whose spread is learned together. The deviations are guesses, worth a few products."""

    mean: tuple[float, ...]
    between_portfolios: tuple[float, ...]
    between_products: tuple[float, ...]
    # Tied coordinates share one variance, so that those with data speak for those without.
    tied: bool = False


def tied_block(size: int, between_portfolios: float, between_products: float) -> Block:
    return Block((0.0,) * size, (between_portfolios,) * size, (between_products,) * size, tied=True)
