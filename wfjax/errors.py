"""The error that users can mend themselves."""


class InputError(ValueError):
    """Bad data or options. The message names the place and the cause; the commands exit with status 2."""
