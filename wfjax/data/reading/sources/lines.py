"""How many lines a text file has, and how many are blank, found without loading it."""

import io
from pathlib import Path
from typing import BinaryIO, NamedTuple

BLANK = b' \t\r\n,;|"\0\x1a'
PROBES = 200
PROBE_BYTES = 2000
BLOCK_BYTES = 2**16


class Lines(NamedTuple):
    filled: int
    blank: int


def opened(content: Path | bytes) -> BinaryIO:
    return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)


def length_before_blanks(content: Path | bytes) -> int | None:
    """Return the bytes before a long run of blank lines at the end, as spreadsheets leave. None if there is none."""
    with opened(content) as file:
        size = file.seek(0, io.SEEK_END)
        if size <= BLOCK_BYTES:
            return None
        end = size
        while end:
            start = file.seek(max(end - BLOCK_BYTES, 0))
            block = file.read(end - start)
            if block.translate(None, BLANK):
                if end == size:
                    return None
                # The last line keeps its separators and quotation marks.
                last = file.seek(start + len(block.rstrip(BLANK)))
                return last + len(file.readline(BLOCK_BYTES).partition(b"\r")[0])
            end = start
        return 0


def estimate_lines(content: Path | bytes, end: int | None = None) -> Lines:
    """Count the lines up to `end` in evenly spaced stretches, and scale them up. A short file is counted whole."""
    with opened(content) as file:
        size = file.seek(0, io.SEEK_END) if end is None else end
        step = max(size // PROBES, PROBE_BYTES)
        read = 0
        lines = 0
        blank = 0
        for start in range(0, size, step):
            file.seek(start)
            probe = file.read(min(PROBE_BYTES, size - start))
            ending = b"\n" if b"\n" in probe else b"\r"
            # The first piece may be the end of a line that has something in it.
            whole = probe.translate(None, BLANK.replace(ending, b"")).split(ending)[1:-1]
            read += len(probe)
            lines += probe.count(ending)
            blank += whole.count(b"")
    scale = size / max(read, 1)
    return Lines(round((lines - blank) * scale), round(blank * scale))
