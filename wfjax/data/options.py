"""What the user states about the data, beside the tables."""

from dataclasses import dataclass
from numbers import Real

from wfjax.data.portfolio import TIMINGS, Timing
from wfjax.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    as_of: object = None
    warranty: int | None = None
    repairable: bool = True
    timing: Timing | None = None
    sales_lag: bool | None = None  # whether a stated one delays service; None if none is stated

    def __post_init__(self) -> None:
        if self.timing not in (None, *TIMINGS):
            raise InputError(f"timing: {self.timing!r} is not one of {', '.join(TIMINGS)}")
        cover = self.warranty
        if cover is not None and not (isinstance(cover, Real) and cover >= 1 and cover % 1 == 0):
            raise InputError(f"warranty: {cover!r} is not a whole number of periods, 1 or more")
