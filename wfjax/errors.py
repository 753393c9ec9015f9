"""The error and the warning whose causes users can mend themselves."""

import inspect
import warnings


class InputError(ValueError):
    """Bad data or options. The message names the place and the cause; the commands exit with status 2."""


class DataWarning(UserWarning):
    """Valid data may not mean what it was read as, in a way that could change the answer much."""


def warn_of_data(doubt: str) -> None:
    """Warn at the line that called the package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__package__")).partition(".")[0] == "wfjax":
        frame = frame.f_back
        level += 1
    warnings.warn(doubt, DataWarning, stacklevel=level)
