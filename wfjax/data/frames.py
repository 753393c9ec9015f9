"""Frames go out as the kind that came in."""

from collections.abc import Mapping
from typing import Any, Literal

import polars as pl

FrameKind = Literal["polars", "pandas"]


def frame_kind(source: object) -> FrameKind:
    if isinstance(source, list | tuple):
        source = next(iter(source), None)
    if isinstance(source, Mapping):
        source = next(iter(source.values()), None)
    return "pandas" if type(source).__module__.startswith("pandas") else "polars"


def as_kind(frame: pl.DataFrame, kind: FrameKind) -> Any:
    if kind == "polars":
        return frame
    import pandas

    # Column by column, because Polars' own conversion needs PyArrow.
    return pandas.DataFrame({column.name: column.to_numpy() for column in frame})
