"""Write files whole or not at all, with users' text kept as text."""

import os
import secrets
import shutil
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import polars as pl

Content = pl.DataFrame | str | bytes
# A spreadsheet runs a cell that starts so as a formula, unless it is only a signed number.
FORMULA = r"^\s*[=+\-@]\s*\S"
PLAIN_NUMBER = r"^[+-]\d+(\.\d+)?$"
# One that splits lines at semicolons or tabs heeds no quotation mark after a comma, so a cell can start within a name.
CELL_BREAK = r"[;\t\r\n]"
INNER_FORMULA = rf'({CELL_BREAK})((?:[^\S\t\r\n]|")*[=+\-@])'


class NotReplacedError(OSError):
    """A file could not be replaced. The message names it, and says what became of the others."""


def write_together(
    folder: Path, files: Mapping[str, Content], guard: Callable[[], AbstractContextManager[object]] = nullcontext
) -> None:
    """Write frames as CSV, and the rest as it is. Earlier files are replaced, under the `guard`, all or none."""
    # A folder from `tempfile` is private, and on Windows its files would stay so once moved.
    staging = folder / f".wfjax-{secrets.token_hex(6)}"
    staging.mkdir()
    try:
        for name, content in files.items():
            if isinstance(content, pl.DataFrame):
                _write_csv(content, staging / name)
            else:
                (staging / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with guard():
            _replace_all(list(files), staging, folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _replace_all(names: list[str], staging: Path, folder: Path) -> None:
    earlier = staging / ".earlier"
    earlier.mkdir()
    for done, name in enumerate(names):
        try:
            # Nothing can fail after the last file, so that needs no copy.
            if name != names[-1] and os.path.lexists(folder / name):
                shutil.copy2(folder / name, earlier / name, follow_symlinks=False)
            os.replace(staging / name, folder / name)
        except OSError as error:
            advice = " If it is open in another program, close it." * isinstance(error, PermissionError)
            stuck = [name for name in names[:done] if not _put_back(earlier / name, folder / name)]
            outcome = (
                f"These are new, and could not be put back: {', '.join(stuck)}" if stuck else "No file was changed"
            )
            raise NotReplacedError(
                f"{folder / name} cannot be replaced: {error.strerror or error}.{advice} {outcome}"
            ) from None


def _put_back(copy: Path, path: Path) -> bool:
    try:
        if os.path.lexists(copy):
            os.replace(copy, path)
        else:
            path.unlink()
    except OSError:
        return False
    return True


def _write_csv(frame: pl.DataFrame, path: Path) -> None:
    """Put an apostrophe before text that a spreadsheet would run. All other text is written as it is."""
    frame = frame.cast({pl.Categorical: pl.String, pl.Enum: pl.String})
    text = pl.col(pl.String)
    risky = text.str.contains(FORMULA) & ~text.str.contains(PLAIN_NUMBER)
    guarded = frame.with_columns(pl.when(risky).then("'" + text).otherwise(text).name.keep())
    quoted = False
    if _holds(frame, INNER_FORMULA):
        # Quotation marks that open a line are heeded, unless a later cell has put them out of step.
        quoted = not _holds(frame[:, 1:], CELL_BREAK)
        if not quoted:
            guarded = guarded.with_columns(text.str.replace_all(INNER_FORMULA, "${1}'${2}"))
    guarded.write_csv(path, quote_style="non_numeric" if quoted else "necessary")


def _holds(frame: pl.DataFrame, pattern: str) -> bool:
    return any(column.any() for column in frame.select(pl.col(pl.String).str.contains(pattern)))
