"""Figures and names as a reader sees them, in the terminal and on the page."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def figure(value: float) -> str:
    """Round to what a reader can use."""
    if abs(value) >= 100 or value % 1 == 0:
        return f"{value:,.0f}"
    return f"{value:,.1f}" if abs(value) >= 1 else f"{value:.2g}"


def counted(count: float, noun: str) -> str:
    """Return such as `1 month` or `1,200 batches`."""
    plural = "" if noun.endswith("s") else "es" if noun.endswith("ch") else "s"
    return f"{figure(count)} {noun}{plural * (figure(count) != '1')}"


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey, and those that reorder or break a line."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
