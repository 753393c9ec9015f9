"""Normal priors and posteriors of a model's coordinates, and the blocks in which their spread is learned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float


class Normal(NamedTuple):
    """A normal prior or posterior of a pooled model's coordinates.

    A fit to a history of zeros returns the model's weak prior as its `posterior`, which shows the shapes.

    Attributes:
        mean: Of shape (coordinates,).
        covariance: Of shape (coordinates, coordinates).
    """

    mean: Float[Array | np.ndarray, "... coordinate"]
    covariance: Float[Array | np.ndarray, "... coordinate coordinate"]


class Block(NamedTuple):
    """A weak prior of coordinates whose covariance between products is learned together."""

    mean: tuple[float, ...]
    # Guessed standard deviations: of a portfolio's mean about `mean`, and of a product about its portfolio's.
    between_portfolios: tuple[float, ...]
    between_products: tuple[float, ...]
    # Tied coordinates share one variance, so that those with data speak for those without.
    tied: bool = False


def tied_block(size: int, between_portfolios: float, between_products: float) -> Block:
    """Return a block of effects that centre on 0 and share one variance."""
    return Block((0.0,) * size, (between_portfolios,) * size, (between_products,) * size, tied=True)


def weak_prior(blocks: Sequence[Block]) -> Normal:
    """Return the prior of a product when nothing is known of any other."""
    between_portfolios = np.concatenate([block.between_portfolios for block in blocks])
    between_products = np.concatenate([block.between_products for block in blocks])
    mean = np.concatenate([block.mean for block in blocks])
    return Normal(mean, np.diag(between_portfolios**2 + between_products**2))


def row_variances(
    rows: Float[Array | np.ndarray, "row coordinate"], covariance: Float[ArrayLike, "coordinate coordinate"]
) -> Float[Array, " row"]:
    """Return the variance of each `row @ x`, where `x` has this covariance."""
    return ((rows @ covariance) * rows).sum(axis=1)
