"""What results can show of themselves."""


class Displayable:
    """Base of the portfolio and of every result."""
