"""Changes to a portfolio's exposure that need an estimate first."""

from typing import TypedDict, Unpack

from wfjax.data.portfolio import Portfolio


class Adjustments(TypedDict, total=False):
    """Further keywords of `wfjax.read`."""


def adjust(portfolio: Portfolio, **adjustments: Unpack[Adjustments]) -> Portfolio:
    return portfolio
