"""The XML parts of a zipped workbook, parsed as streams."""

import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from xml.parsers import expat

from wfjax.data.reading.limits import XML_ELEMENTS
from wfjax.data.reading.sources.origin import Origin

BLOCK_BYTES = 2**16
Attributes = dict[str, str]


class Archive:
    """Elements are known by their names without a prefix, since each writer chooses its own."""

    def __init__(self, zipped: zipfile.ZipFile, origin: Origin) -> None:
        self.origin = origin
        self._zipped = zipped
        self._parts = {part.filename.lower().replace("\\", "/"): part for part in zipped.infolist()}
        self._elements = 0

    def has(self, part: str) -> bool:
        return part.lower() in self._parts

    def size(self, part: str) -> int:
        return self._parts[part.lower()].file_size

    def blocks(self, part: str, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        with self._zipped.open(self._parts[part.lower()]) as stream:
            for block in iter(partial(stream.read, size), b""):
                yield block
                self.origin.allow(self._elements, XML_ELEMENTS, "XML elements or more")

    def parser(
        self,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> expat.XMLParserType:
        """Return a parser that calls these at the start of each element, at its end, and with the text in it."""

        def started(tag: str, attributes: Attributes) -> None:
            self._elements += 1
            start(tag.rpartition(":")[2], attributes)

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_document_type
        parser.StartElementHandler = started
        parser.EndElementHandler = end and (lambda tag: end(tag.rpartition(":")[2]))
        parser.CharacterDataHandler = text
        return parser

    def parse(self, part: str, parser: expat.XMLParserType) -> None:
        for block in self.blocks(part):
            parser.Parse(block)
        parser.Parse(b"", True)

    def root(self, part: str) -> Attributes:
        """Return the attributes of the outermost element."""
        found: list[Attributes] = []
        parser = self.parser(lambda _, attributes: found.append(attributes))
        for block in self.blocks(part, 1024):
            parser.Parse(block)
            if found:
                return found[0]
        return {}

    def elements(self, part: str, *tags: str) -> list[tuple[str, Attributes]]:
        """Return the elements with these names, in order. A part that is not there has none."""
        found = []

        def start(tag: str, attributes: Attributes) -> None:
            if tag in tags:
                found.append((tag, without_prefixes(attributes)))

        if self.has(part):
            self.parse(part, self.parser(start))
        return found


def without_prefixes(attributes: Attributes) -> Attributes:
    return {name.rpartition(":")[2]: value for name, value in attributes.items()}


def _refuse_document_type(*_: object) -> None:
    raise ValueError("its XML declares a document type, whose entities could grow without end")
