"""Write a command's files whole, or not at all."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from wfjax.cli.options import Out
from wfjax.cli.terminal import print_result
from wfjax.errors import InputError

if TYPE_CHECKING:
    import polars as pl

# A spreadsheet runs a cell that starts so as a formula. A plain negative number is harmless.
FORMULA = r"^\s*[=+\-@]|^[\t\r]"
PLAIN_NUMBER = r"^-\d+(\.\d+)?$"


class Result(Protocol):
    def _tables(self) -> "Mapping[str, pl.DataFrame]":
        """Return the tables to write, by file name without its suffix."""


@dataclass(frozen=True)
class Output:
    """The options that say where results go."""

    out: Out

    def check(self) -> None:
        check_folder(self.out)

    def write(self, result: Result) -> None:
        files = {f"{name}.csv": table for name, table in result._tables().items()}
        write_files(self.out, files)
        print_result(f"Wrote {', '.join(files)} to {self.out}.")


def check_folder(folder: Path) -> None:
    """Refuse an unusable folder before the work is done."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out: cannot write to {folder}, because {existing} is not a writable folder")


def write_files(folder: Path, files: "Mapping[str, pl.DataFrame | str | bytes]") -> None:
    """Write frames as CSV. Earlier files are replaced only once all the new ones are complete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if taken := [name for name in files if (folder / name).is_dir()]:
            raise InputError(f"--out: {folder / taken[0]} is a folder")
        with tempfile.TemporaryDirectory(prefix=".wfjax-", dir=folder) as staging:
            for name, content in files.items():
                if isinstance(content, str | bytes):
                    Path(staging, name).write_bytes(content.encode() if isinstance(content, str) else content)
                else:
                    _text_stays_text(content).write_csv(Path(staging, name))
            for name in files:
                os.replace(Path(staging, name), folder / name)
    except OSError as error:
        raise InputError(f"--out: cannot write to {folder}: {error.strerror or error}") from None


def _text_stays_text(frame: "pl.DataFrame") -> "pl.DataFrame":
    import polars as pl

    text = pl.col(pl.String)
    risky = text.str.contains(FORMULA) & ~text.str.contains(PLAIN_NUMBER)
    return frame.with_columns(pl.when(risky).then("'" + text).otherwise(text).name.keep())
