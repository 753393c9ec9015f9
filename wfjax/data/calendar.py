"""Periods as whole numbers, and their labels."""

import re
from dataclasses import dataclass
from typing import Literal

from wfjax.errors import InputError

_ISO_MONTH = re.compile(r"(\d{4})-(\d{1,2})(?:-(?:0?[1-9]|[12]\d|3[01])(?:[T ].*)?)?")


@dataclass(frozen=True)
class Calendar:
    """`month` counts months from year 0. `number` is for ages and for series that count their periods."""

    unit: Literal["month", "number"] = "month"

    @property
    def periods_per_year(self) -> int:
        return 12

    @property
    def period_name(self) -> str:
        return "period" if self.unit == "number" else self.unit

    def label(self, period: int) -> str:
        return str(period) if self.unit == "number" else f"{period // 12:04d}-{period % 12 + 1:02d}"

    def parse(self, text: str) -> int | None:
        """Return the period that `text` names, or None."""
        text = text.strip()
        if self.unit == "number":
            return int(text) if re.fullmatch(r"-?\d{1,9}", text) else None
        match = _ISO_MONTH.fullmatch(text)
        return int(match[1]) * 12 + int(match[2]) - 1 if match and 1 <= int(match[2]) <= 12 else None

    def option(self, value: object, name: str) -> int:
        """Parse the value of an option such as the as-of date."""
        period = self.parse(str(value))
        if period is None:
            example = "a whole number" if self.unit == "number" else "a month such as 2025-03"
            raise InputError(f"{name}: {str(value)!r} is not {example}")
        return period
