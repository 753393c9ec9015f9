"""The file that sheets come from, and how much may be made of it."""

from pathlib import Path
from typing import NamedTuple

from wfjax.data.reading.limits import Allowance
from wfjax.errors import InputError


class Origin(NamedTuple):
    path: Path
    name: str  # for messages
    size: int  # in bytes

    def allow(self, count: int, allowance: Allowance, what: str) -> None:
        """Refuse a file that unfolds to far more than its size would suggest, before the memory is spent."""
        if count > (limit := allowance.given(self.size)):
            raise InputError(
                f"{self.name}: it unfolds to {count:,} {what}, and at most {limit:,} can be read from a file of "
                f"{self.size:,} bytes. If that is real data, add up its equal rows, or save it as plain CSV"
            )
