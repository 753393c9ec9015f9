"""Numbers with decimal commas, thousands separators, currency signs and accountants' minus signs."""

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from wfjax.data.reading.cells.names import CURRENCY

NO_VALUE = ["", "-", "--", "\u2013", "\u2014", "*", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"]
_SIGN = "(?:" + CURRENCY.replace(r"\b", "") + r")\.?"
_DRESSING = rf"^{_SIGN} ?| ?(?:{_SIGN}|km|mi|miles|h|hours|pcs|units?|dr)$"
_GROUPED = r"^[1-9]\d{0,2}(?:%s\d{2,3})*%s\d{3}"


class Numerals(NamedTuple):
    values: Float[np.ndarray, " text"]  # NaN where blank or unreadable
    blank: Bool[np.ndarray, " text"]
    unsure: Bool[np.ndarray, " text"]  # such as 1.234, with nothing to say what the mark is


def parse_numbers(texts: list[str], stated: str | None, usual: str | None, *, whole: bool) -> Numerals:
    """Read the distinct texts of one column, which has one decimal mark.

    That is the `stated` one, or else the one that the texts show. `usual` is the mark of files like this one.
    """
    text = pl.Series(texts, dtype=pl.String).str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    blank = text.is_in(NO_VALUE).to_numpy()
    text = text.str.replace(r"^[$€£¥₹] *-$|^- *[$€£¥₹]$", "0").str.replace(r"^([$€£¥₹]) +", "$1")  # accounting format
    text = text.str.replace_all("[\u2212\u2013]", "-").str.replace(r"^\((.*)\)$", "-$1")
    text = text.str.replace(r"^(.+?) ?(?:-|cr)$", "-$1")
    scale = np.where(text.str.contains("^[^0-9e]*-"), -1.0, 1.0) * np.where(text.str.ends_with("%"), 0.01, 1.0)
    text = text.str.replace("^[-+]", "").str.replace(" ?%$", "").str.replace_all(_DRESSING, "").str.replace("^-", "")
    spaced = text.str.contains(r"^\d{1,3}([ '\u2019]\d{3})+([.,]\d+)?$")
    text = text.str.replace_all("[ '\u2019]", "").zip_with(spaced, text)

    read = {".": _with_marks(text, ".", ","), ",": _with_marks(text, ",", ".")}
    only = {mark: ~np.isnan(read[mark]) & np.isnan(read[other]) for mark, other in (".,", ",.")}
    either = np.abs(read["."] - read[","]) > 0
    mark = stated
    unsure = np.zeros(len(texts), dtype=bool)
    if mark is None and (only["."].any() or only[","].any()):
        mark = max(only, key=lambda mark: (only[mark].sum(), mark == usual))
    elif mark is None and either.any():
        shown = {mark for mark in ".," if text.filter(either).str.contains(mark, literal=True).any()}
        plain = (read["."] == read[","]).any()
        # Counts that are not all like 1,000 and 2,000 can only be thousands.
        thousands = whole and (bool(usual) or plain or (np.fmin(read["."], read[","]) % 1 > 0).any())
        # Nobody writes a fraction as 1.200 beside a plain 7.
        thousands |= plain and text.filter(either).str.ends_with("0").any()
        if thousands and len(shown) == 1 and usual not in shown:
            mark = ({".", ","} - shown).pop()
        elif not whole and (usual == "." or shown == {usual}):
            mark = usual
        else:
            unsure = either
    return Numerals(read[mark or "."] * scale, blank, unsure)


def _with_marks(text: pl.Series, decimal: str, thousands: str) -> Float[np.ndarray, " text"]:
    point = f"[{decimal}]"
    group = f"[{thousands}]"
    valid = text.str.contains(rf"{_GROUPED % (group, group)}(?:{point}\d*)?$|^\d*{point}?\d*(?:e[-+]?\d+)?$")
    plain = text.str.replace_all(group, "").str.replace(point, ".")
    return np.where(valid.to_numpy(), plain.cast(pl.Float64, strict=False).to_numpy(), np.nan)
