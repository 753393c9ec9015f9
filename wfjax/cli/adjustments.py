"""The options that change a portfolio's exposure."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class AdjustmentOptions:
    """Fields are named as the arguments of `wfjax.read`."""
