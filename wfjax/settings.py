"""The settings that a user may sweep: their ranges, and the `grid` of values to choose from.

`wfjax.fit(grid=)`, `--grid` and `wfjax.pure.model` all check their values here. This module imports no array library.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

from wfjax.arguments import one_of, whole_number
from wfjax.errors import InputError

# By setting, the values to try. Every combination is a candidate.
SettingsGrid = dict[str, tuple[Any, ...]]
# All of a product's candidates are in memory at once. A judgement.
MOST_CANDIDATES = 2000


class Number(NamedTuple):
    """A real setting. In a pure model it is an array, which may be traced."""

    least: float
    most: float = math.inf
    least_allowed: bool = False

    def holds(self, values: Any) -> Any:
        """Say whether a number, or each of an array's, is in the range."""
        return (values >= self.least if self.least_allowed else values > self.least) & (values <= self.most)

    def check(self, value: Any, name: str) -> float:
        number = _as_number(value)
        if isinstance(number, Real) and not isinstance(number, bool) and math.isfinite(number):
            number = float(number)
            if self.holds(number):
                return number
        lowest = f"of {self.least:g} or more" if self.least_allowed else f"above {self.least:g}"
        highest = f" and at most {self.most:g}" if self.most < math.inf else ""
        raise InputError(f"{name}: {value!r} is not a number {lowest}{highest}")


class Count(NamedTuple):
    """A whole number that sets the shapes of a compiled program."""

    least: int
    most: int

    def check(self, value: Any, name: str) -> int:
        return whole_number(_as_number(value), name, least=self.least, most=self.most, strict=isinstance(value, bool))


class Choice(NamedTuple):
    """One of a few names."""

    names: tuple[str, ...]

    def check(self, value: Any, name: str) -> str:
        return one_of(value, name, self.names)


SETTINGS: dict[str, Number | Count | Choice] = {
    "theta": Number(0, 1),
    # Two years of months, or a third of the largest training set. A judgement.
    "lags": Count(1, 24),
    "C": Number(0),
    "epsilon": Number(0, least_allowed=True),
    "gamma": Number(0),
    # Written out, since `KERNELS` would import JAX. A test keeps the two alike.
    "kernel": Choice(("linear", "poly", "rbf", "exponential", "sigmoid", "fourier", "spline")),
    "weight_slope": Number(0, least_allowed=True),
}


def read_grid(grid: Any, allowed: Collection[str]) -> SettingsGrid:
    """Return each named setting's distinct values, in the order given.

    `grid` maps names to a value or several, or is the command's text, such as `["C=1,10", "lags=2"]`.
    """
    if grid is None:
        return {}
    checked = {}
    for name, values in _named_values(grid).items():
        one_of(name, "grid", allowed)
        checked[name] = check_values(values, name)
    candidates = math.prod(map(len, checked.values()))
    if candidates > MOST_CANDIDATES:
        raise InputError(f"grid: its {candidates:,} combinations are more than the limit of {MOST_CANDIDATES:,}")
    return checked


def check_values(values: Any, name: str) -> tuple[Any, ...]:
    """Return the distinct values of one setting, given as one value or a sequence."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    checked = tuple(dict.fromkeys(SETTINGS[name].check(value, name) for value in values))
    if not checked:
        raise InputError(f"{name}: give at least one value")
    return checked


def _named_values(grid: Any) -> Mapping[str, Any]:
    if isinstance(grid, Mapping):
        return grid
    named: dict[str, list[str]] = {}
    for text in grid if isinstance(grid, list | tuple) else [grid]:
        if not (isinstance(text, str) and "=" in text):
            raise InputError(f"grid: {text!r} is not a setting with its values, such as C=1,10,100")
        name, values = text.split("=", 1)
        named.setdefault(name.strip(), []).extend(value.strip() for value in values.split(","))
    return named


def _as_number(value: Any) -> Any:
    """Read the command's text, or an array of one number. Anything else is left for the caller to refuse."""
    if getattr(value, "shape", None) == ():
        return value.item()
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
