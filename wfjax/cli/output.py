"""Write a command's files whole, or not at all."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfjax.cli.interrupts import uninterrupted
from wfjax.cli.options import Out
from wfjax.cli.terminal import print_note, print_result
from wfjax.errors import InputError
from wfjax.result import Result

if TYPE_CHECKING:
    from wfjax.writing import Content

PAGE = "report.html"
WORKBOOK = "results.xlsx"


@dataclass(frozen=True)
class Output:
    """The options that say where results go."""

    out: Out
    report: Annotated[bool, typer.Option(help=f"Write {PAGE}, a page to read and hand on.")] = True
    excel: Annotated[
        bool, typer.Option("--excel", help=f"Also write the tables as {WORKBOOK}, which keeps accented names.")
    ] = False

    def check(self) -> None:
        check_folder(self.out)

    def write(self, result: Result, *sources: object) -> list[str]:
        """Write the files and return their names. Call this before printing, whose reader may go away.

        `sources` are paths, or groups of options that hold paths. Those files are never replaced.
        """
        from wfjax.report import page_html, workbook

        files: dict[str, Content] = {f"{name}.csv": table for name, table in result.tables().items()}
        if self.excel:
            files[WORKBOOK] = workbook(result)
        if self.report:
            files[PAGE] = page_html(result)
        _refuse_to_replace(sources, [self.out / name for name in files])
        write_files(self.out, files)
        return list(files)

    def announce(self, written: list[str]) -> None:
        print_result(f"Wrote {', '.join(written)} to {self.out}.")
        for name in (PAGE, WORKBOOK):
            if name not in written and (self.out / name).exists():
                print_note(f"{self.out / name} is left from an earlier run, and does not show these results.")


def _refuse_to_replace(sources: Iterable[object], targets: list[Path]) -> None:
    for source in sources:
        if is_dataclass(source):
            _refuse_to_replace(vars(source).values(), targets)
        elif isinstance(source, list):
            _refuse_to_replace(source, targets)
        elif isinstance(source, Path) and source.exists() and any(t.exists() and t.samefile(source) for t in targets):
            raise InputError(f"--out: the results would replace your file {source}, so choose another folder")


def check_folder(folder: Path) -> None:
    """Refuse an unusable folder before the work is done."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out: cannot write to {folder}, because {existing} is not a writable folder")


def write_files(folder: Path, files: "Mapping[str, Content]") -> None:
    """Write frames as CSV. Earlier files are replaced only once all the new ones are complete."""
    from wfjax.writing import NotReplacedError, write_together

    try:
        folder.mkdir(parents=True, exist_ok=True)
        if taken := [name for name in files if (folder / name).is_dir()]:
            raise InputError(f"--out: {folder / taken[0]} is a folder")
        write_together(folder, files, uninterrupted)
    except NotReplacedError as error:
        raise InputError(f"--out: {error}") from None
    except OSError as error:
        raise InputError(f"--out: cannot write to {folder}: {error.strerror or error}") from None
