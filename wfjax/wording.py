"""Figures and names as a reader sees them, in the terminal and on the page."""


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
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
