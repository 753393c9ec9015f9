"""What the user states about the data, beside the tables."""

import codecs
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict

from wfjax.arguments import whole_number
from wfjax.data.portfolio import TIMINGS, Timing
from wfjax.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
Period = Literal["month", "week", "quarter", "year"]
Columns = Mapping[str, str | Sequence[str] | None]
CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "period": ("month", "week", "quarter", "year"),
    "decimal": (".", ","),
    "timing": TIMINGS,
}


class Reading(TypedDict, total=False):
    """The keywords of `wfjax.read` that apply to any table, demand series included."""

    columns: Columns | None
    sheet: str | Sequence[str] | None
    period: Period | None
    fiscal_start: int | str | None
    date_order: DateOrder | None
    decimal: str | None
    encoding: str | None
    cumulative: bool | None
    skip_bad_rows: str | os.PathLike[str] | None
    where: str | Sequence[str] | None


@dataclass(frozen=True)
class ReadOptions:
    as_of: object = None
    claims_from: object = None
    warranty: int | None = None
    repairable: bool = True
    timing: Timing | None = None
    net_reversals: bool = False
    # Whether a stated lag is above 0; None if none is stated.
    sales_lag: bool | None = None
    reporting_lag: bool | None = None
    columns: Columns | None = None
    sheet: str | Sequence[str] | None = None
    period: Period | None = None
    fiscal_start: int | str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
    cumulative: bool | None = None
    skip_bad_rows: str | os.PathLike[str] | None = None
    where: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name.replace('_', '-')}: {value!r} is not one of {', '.join(map(repr, choices))}")
        if self.warranty is not None:
            whole_number(self.warranty, "warranty", of="periods", strict=False)
        if not isinstance(self.columns, Mapping | None):
            raise InputError("columns: expected a mapping such as {'product': 'Part'}")
        if not isinstance(self.skip_bad_rows, str | os.PathLike | None):
            raise InputError("skip-bad-rows: expected the path of a file to list them in")
        try:
            codecs.lookup(self.encoding or "utf-8")
            "a".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding: {self.encoding!r} is not an encoding such as cp1252 or shift_jis") from None

    @classmethod
    def of(cls, reading: Reading) -> "ReadOptions":
        if unknown := [name for name in reading if name not in Reading.__annotations__]:
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        return cls(**reading)

    @property
    def sheets(self) -> list[str]:
        names = self.sheet if isinstance(self.sheet, list | tuple) else [self.sheet]
        return [str(name) for name in names if name is not None]
