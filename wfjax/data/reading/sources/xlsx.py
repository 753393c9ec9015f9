"""The parts of an xlsx workbook that all its sheets share: their list, the number formats and the texts."""

import posixpath
from functools import cached_property

from wfjax.data.reading.limits import TEXT_BYTES, XML_BYTES
from wfjax.data.reading.sources.sheet_xml import SheetParser
from wfjax.data.reading.sources.survey import Survey, currency_sign
from wfjax.data.reading.sources.xml_parts import Archive, Attributes

WORKBOOK = "xl/workbook.xml"
TEXTS = "xl/sharedStrings.xml"
# The built-in currency and accounting formats, which a file need not spell out.
CURRENCY_FORMATS = dict.fromkeys(["5", "6", "7", "8", "42", "44"], "$")
MOST_UNTRUE_TEXTS = 10_000_000
SHORTEST_CELL = len('<c t="s"><v>0</v></c>')


class Xlsx:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        links = archive.elements("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link["Id"]: link["Target"] for _, link in links if link.get("Type", "").endswith("/worksheet")}
        self.parts: dict[str, str] = {}  # by the sheet's title
        self.hidden: set[str] = set()
        self.to_calculate = False
        for tag, values in archive.elements(WORKBOOK, "sheet", "calcPr"):
            if tag == "calcPr":
                self.to_calculate = values.get("fullCalcOnLoad") in ("1", "true")
            elif target := targets.get(values.get("id", "")):
                self.parts[values["name"]] = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
                if values.get("state", "visible") != "visible":
                    self.hidden.add(values["name"])
        # The loader sets aside room for as many texts as the file claims to have, and ends the process if it cannot.
        stated = archive.root(TEXTS).get("uniqueCount", "") if archive.has(TEXTS) else ""
        if stated.isdecimal() and int(stated) > max(archive.size(TEXTS), MOST_UNTRUE_TEXTS):
            raise ValueError(f"it declares {int(stated):,} texts, which it does not have")
        self._sheet_bytes = sum(archive.size(part) for part in self.parts.values() if archive.has(part))
        archive.origin.allow(self._sheet_bytes, XML_BYTES, "bytes")  # several sheets may name one part

    def survey(self, title: str) -> Survey:
        parser = SheetParser(self.archive, self._signs, self._text_lengths, to_calculate=self.to_calculate)
        return parser.survey(self.parts[title])

    @cached_property
    def _signs(self) -> dict[str, str]:
        """The currency signs, by the number of the style."""
        formats: dict[str, str | None] = dict(CURRENCY_FORMATS)
        styles = []
        within = ""
        # Other lists hold formats and styles too, which no cell refers to.
        lists = ("numFmts", "cellStyleXfs", "cellXfs", "dxfs")
        for tag, values in self.archive.elements("xl/styles.xml", "numFmt", "xf", *lists):
            if tag in lists:
                within = tag
            elif within == "numFmts":
                formats[values.get("numFmtId", "")] = currency_sign(values.get("formatCode", ""))
            elif within == "cellXfs":
                styles.append(values.get("numFmtId", ""))
        return {str(style): sign for style, number in enumerate(styles) if (sign := formats.get(number))}

    @cached_property
    def _text_lengths(self) -> list[int]:
        """The length of each shared text. There are none if every cell could hold the longest without harm."""
        if not self.archive.has(TEXTS):
            return []
        lengths: list[int] = []

        def start(tag: str, _: Attributes) -> None:
            if tag == "si":
                lengths.append(0)

        def text(text: str) -> None:
            if lengths:
                lengths[-1] += len(text)

        if self._longest_text() * self._sheet_bytes // SHORTEST_CELL > TEXT_BYTES.given(self.archive.origin.size):
            self.archive.parse(TEXTS, self.archive.parser(start, text=text))
        return lengths

    def _longest_text(self) -> int:
        """Return an upper bound, without parsing: the most bytes from the end of one text to that of the next."""
        longest = 0
        unfinished = 0
        for block in self.archive.blocks(TEXTS):
            if b"<!" in block:  # a comment or CDATA could hide an end
                return self.archive.size(TEXTS)
            lengths = list(map(len, block.split(b"</si>")))
            lengths[0] += unfinished
            unfinished = lengths[-1]
            longest = max(longest, max(lengths))
        return longest
