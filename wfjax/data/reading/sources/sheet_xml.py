"""Survey a sheet of an xlsx workbook before it is loaded.

Expat parses it. A call into Python for each element would take longer than loading the sheet does, so below the first
rows it is spared those that are spelled just as spreadsheets write them and can hold nothing to report. Any other
spelling of a row is only slower.
"""

import re
from functools import cache
from itertools import compress

import numpy as np

from wfjax.data.reading.sources.sheet import HEAD_ROWS, column_letter
from wfjax.data.reading.sources.survey import NO_RESULT, Area, Place, Survey
from wfjax.data.reading.sources.xml_parts import Archive, Attributes

BLOCK_BYTES = 2**18  # each cuts a row in two, which Expat must parse
STEP_BYTES = 4096
DIGITS = "0123456789"
SHARED_TEXT = re.compile(rb'"s"[^<>]*><(?:\w+:)?v>(\d+)<')
PREFIX = re.compile(rb"<(\w+:)?worksheet\b")


class SheetParser:
    def __init__(self, archive: Archive, signs: dict[str, str], text_lengths: list[int], *, to_calculate: bool) -> None:
        self._archive = archive
        self._signs = signs
        self._text_lengths = text_lengths
        self._parser = archive.parser(self._start, self._end, self._text)
        self._found = Survey()
        # Some writers give every formula the result 0, and ask the spreadsheet to calculate. Any other result
        # shows that this one did not.
        self._zeros: list[Place] | None = [] if to_calculate else None
        self._first_row: int | None = None
        self._prefix = ""
        self._row = -1
        self._column = -1
        self._cell: Attributes = {}
        self._children: set[str] = set()
        self._within = ""
        self._value = ""

    def survey(self, part: str) -> Survey:
        for block in self._archive.blocks(part, BLOCK_BYTES):
            if self._first_row is None and (root := PREFIX.search(block)):
                self._prefix = (root[1] or b"").decode()
            done = 0
            while done < len(block) and (self._first_row is None or self._row < self._first_row + HEAD_ROWS):
                self._parser.Parse(block[done : done + STEP_BYTES])
                done += STEP_BYTES
            if done < len(block):
                self._parse_but_plain_rows(block[done:])
        self._parser.Parse(b"", True)
        self._found.errors |= dict.fromkeys(self._zeros or (), NO_RESULT)
        return self._found

    def _start(self, tag: str, attributes: Attributes) -> None:
        self._within = tag
        if tag == "c":
            self._cell = attributes
            self._children.clear()
            self._value = ""
            # A cell, or a row, that does not say where it is follows the last one.
            self._row, self._column = _place(attributes["r"]) if "r" in attributes else (self._row, self._column + 1)
        elif tag in ("v", "f", "is"):
            self._children.add(tag)
        elif tag == "row":
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row + 1
            self._column = -1
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            top, left = _place(first)
            bottom, right = _place(last or first)
            self._found.merged.append(Area(top, bottom + 1, left, right + 1))

    def _text(self, text: str) -> None:
        if self._within == "v":
            self._value = (self._value + text.strip())[:40]

    def _end(self, tag: str) -> None:
        self._within = ""
        if tag == "c" and self._children:
            self._note_cell()

    def _note_cell(self) -> None:
        found = self._found
        place = self._row, self._column
        kind = self._cell.get("t", "n")
        found.filled += 1
        found.height = max(found.height, self._row + 1)
        found.width = max(found.width, self._column + 1)
        if self._first_row is None:
            self._first_row = self._row
        if kind == "e":
            found.errors[place] = self._value or "#ERROR"
        elif "f" in self._children:
            self._note_formula(place, kind)
        if kind == "s" and self._text_lengths and self._value:
            found.repeated_text += self._text_lengths[int(self._value)]
        if (
            kind == "n"
            and self._row < self._first_row + HEAD_ROWS
            and (sign := self._signs.get(self._cell.get("s", "0")))
        ):
            found.money[place] = sign

    def _note_formula(self, place: Place, kind: str) -> None:
        # Only a text can be saved and yet be empty, as the result of `=IF(A1, B1, "")` is.
        if not (self._value or "is" in self._children or (kind == "str" and "v" in self._children)):
            self._found.errors[place] = NO_RESULT
        elif self._value != "0":
            self._zeros = None
        elif self._zeros is not None:
            self._zeros.append(place)

    def _parse_but_plain_rows(self, block: bytes) -> None:
        found = self._found
        pieces = _plain_row(found.width, self._prefix, formulas=self._zeros is None).split(block)
        others = pieces[::3]
        numbers = pieces[1::3]
        for place in compress(range(len(others)), others):
            self._row = int(numbers[place - 1]) - 1 if place else self._row
            self._parser.Parse(others[place])
        if numbers and not others[-1]:
            self._row = int(numbers[-1]) - 1
        parsed = b"".join(filter(None, others))
        found.height = max([found.height, *map(int, compress(numbers, pieces[2::3]))])
        end = f"</{self._prefix}c>".encode()
        found.filled += _count(block, end) - parsed.count(end)
        if self._text_lengths:
            found.repeated_text += self._text_in(block) - self._text_in(parsed)

    def _text_in(self, xml: bytes) -> int:
        return sum(map(self._text_lengths.__getitem__, map(int, SHARED_TEXT.findall(xml))))


@cache
def _plain_row(width: int, prefix: str, *, formulas: bool) -> re.Pattern[bytes]:
    """Match a row of saved values in the first `width` columns. The groups are its number, and whether it has any."""
    last = column_letter(min(width, 26 * 27) - 1)
    letters = f"[A-{last}]" if len(last) == 1 else f"(?:[A-Z]|{last[0]}[A-{last[1]}]|(?!{last[0]})[A-{last[0]}][A-Z])"
    # These letters can spell a style and the types of a number, a truth value and a shared text, but no place or error.
    attributes = '[ st="0-9nb]*+'
    formula = "<f(?: [^<>/]*+|)(?:/>|>[^<>]*+</f>)"
    values = [
        r"><v>[-.0-9eE+]++</v>",
        r'(?<=t=")inlineStr"><is><t(?: xml:space="preserve"|)>[^<>]*+</t></is>',
        *[rf">{formula}<v>[-.0-9eE+]++</v>", rf'(?<=t="st)r">(?:{formula}|)<v>[^<>]*+</v>'] * formulas,
    ]
    filled = rf'<c r="{letters}\1"{attributes}(?:{"|".join(values)})</c>'
    blank = rf'<c r="\w++"{attributes}/>'
    row = rf'<row r="(\d+)"[^<>/]*>(?:{blank})*+(?=(<c)|)(?:{filled}|{blank})*+</row>'
    return re.compile(re.sub("(</?)(?=[a-z])", rf"\g<1>{prefix}", row).encode())


def _count(block: bytes, tag: bytes) -> int:
    """Count a tag. One of four bytes is found sooner as a number, at each of the four alignments."""
    if len(tag) != 4 or len(block) < STEP_BYTES:
        return block.count(tag)
    alignments = (np.frombuffer(block, "<u4", (len(block) - start) // 4, start) for start in range(4))
    return sum(int(np.count_nonzero(numbers == int.from_bytes(tag, "little"))) for numbers in alignments)


def _place(name: str) -> Place:
    letters = name.rstrip(DIGITS)
    return int(name[len(letters) :]) - 1, _column(letters)


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters[:20]!r} is no column")
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(letters.upper()[::-1])) - 1
