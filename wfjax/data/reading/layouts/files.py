"""Open the files or frames of one kind, which are to be added together."""

import os

from wfjax.data.reading.findings import Findings
from wfjax.data.reading.layouts.outline import Outline, open_outlines
from wfjax.data.reading.sources import Source
from wfjax.errors import InputError


def is_several(source: Source) -> bool:
    """Tell a list of files or frames from one of numbers, which is a demand series."""
    return isinstance(source, list | tuple) and any(_is_path(part) or hasattr(part, "columns") for part in source[:1])


def open_files(source: Source, role: str, findings: Findings, opened: dict[object, list[Outline]]) -> list[Outline]:
    """Return the sheets of one source, or of a list. `opened` keeps each file's, since it may serve in two roles."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError(f"{role}: the list of files is empty")
    found: dict[object, list[Outline]] = {}
    for number, part in enumerate(sources, 1):
        key = os.path.realpath(part) if _is_path(part) else (role, id(part))
        if key in found:
            name = os.fspath(part) if _is_path(part) else "one frame"
            raise InputError(f"{role}: {name} is given twice, and its rows would count twice")
        if key not in opened:
            opened[key] = open_outlines(part, role if len(sources) == 1 else f"{role} #{number}", findings)
        found[key] = opened[key]
    return [outline for outlines in found.values() for outline in outlines]


def by_file(outlines: list[Outline]) -> list[list[Outline]]:
    files: dict[str, list[Outline]] = {}
    for outline in outlines:
        files.setdefault(outline.sheet.file, []).append(outline)
    return list(files.values())


def _is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike) and "\0" not in os.fspath(source)
