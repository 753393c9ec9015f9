"""The lines and tables that several commands print of their results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from wfjax.cli.terminal import figure, print_note, print_result, print_table
from wfjax.result import Result, headline_doubts, lesser_notes

if TYPE_CHECKING:
    import polars as pl

ROWS_SHOWN = 8


def shown_level(levels: Sequence[float]) -> str:
    """Return the widest level, as column names spell it."""
    return f"{max(levels):.10g}"


def note_fractions(levels: Sequence[float]) -> None:
    for level in levels:
        if level < 1:
            print_note(f"Doubt: Levels are in percent, so {level:g} is {level:g}%. Did you mean {100 * level:g}?")


def print_notes(result: Result) -> None:
    """Print all but the grave doubts, which wait for the headline."""
    for note in lesser_notes(result, getattr(result, "notes", ())):
        print_note(note)


def print_headline(result: Result, headline: str) -> None:
    """The grave doubts go with the answer, also into a file or a pipe."""
    for line in (headline, *headline_doubts(result)):
        print_result(line)


def total_sentence(portfolio: "pl.DataFrame", levels: Sequence[float], what: str) -> str:
    level = shown_level(levels)
    mean, lo, hi = map(figure, portfolio.select("mean", f"lo_{level}", f"hi_{level}").row(-1))
    return f"Expect {mean} {what} ({level}% interval: {lo} to {hi})."


def print_largest(totals: "pl.DataFrame", levels: Sequence[float], title: str, **headers: str) -> None:
    """List the products with the largest means, if there are several. `headers` are by column."""
    if len(totals) < 2:
        return
    level = shown_level(levels)
    headers |= {f"lo_{level}": f"{level}% from", f"hi_{level}": "to"}
    largest = totals.sort("mean", descending=True, maintain_order=True).head(ROWS_SHOWN)
    rows = [(name, *map(figure, figures)) for name, *figures in largest.select("product", *headers).iter_rows()]
    print_table([title, *headers.values()], rows)


def print_models_used(fits: "pl.DataFrame") -> None:
    used = fits.group_by("model", "status").len().sort("len", "model", "status", descending=[True, False, False])
    counts = (f"{count:,} {model}" + f" ({status})" * (status != "ok") for model, status, count in used.iter_rows())
    print_result(f"Models used: {', '.join(counts)}.")
