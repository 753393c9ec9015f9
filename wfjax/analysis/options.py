"""The arguments of `wfjax.fit` as one value, and their check against the model and the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from wfjax.errors import InputError
from wfjax.registry import BAYES_OPTIONS, MODELS, Entry, find_entry
from wfjax.settings import SettingsGrid, read_grid

if TYPE_CHECKING:
    from wfjax.data.portfolio import Portfolio


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `wfjax.fit`. Those that only some models take default to None or `auto`."""

    model: str = "auto"
    seed: int = 0
    bayes: bool = False
    curve: Any = "auto"
    theta: float | str | None = None
    solver: str | None = None
    tuning: str | None = None
    inputs: Any = None
    form: str | None = None
    references: str | Sequence[str] | Mapping[str, Sequence[str]] | None = None
    cutoff: float | None = None
    prior: Any = None
    hierarchical: str | None = None
    draws: int | None = None
    grid: Any = None
    look_ahead: int | None = None

    @property
    def entry(self) -> Entry:
        """What the chosen model is."""
        return find_entry(self.model)

    @property
    def settings_grid(self) -> SettingsGrid:
        """The checked values of `grid`, by setting."""
        return read_grid(self.grid, self.entry.grid)

    @property
    def is_stacked(self) -> bool:
        """Whether a posterior joins the default. That knows no curve, prior or hierarchy, and would water them down."""
        return bool(self.bayes and self.entry.sampled_as and not {"curve", "prior", "hierarchical"} & set(self.stated))

    @property
    def stated(self) -> list[str]:
        """Name the model settings that are not at their defaults."""
        values = {option.name: getattr(self, option.name) for option in fields(self)[2:]}
        unset = {"curve": "auto", "bayes": False}
        return [
            name
            for name, value in values.items()
            if not (value is None or (isinstance(value, str | bool) and value == unset.get(name)))
        ]


def check_options(portfolio: "Portfolio", options: FitOptions) -> None:
    """Refuse options that the model would ignore, and data that it cannot use."""
    entry = options.entry
    for option in options.stated:
        if option not in entry.options:
            takers = ", ".join(name for name, other in MODELS.items() if option in other.options)
            raise InputError(f"{option}: the {options.model} model does not take it (these do: {takers})")
        if option in BAYES_OPTIONS and not options.bayes:
            raise InputError(f"{option}: this is a setting of posterior forecasts, so give --bayes too")
    if "theta" in options.settings_grid and not (options.theta is None or str(options.theta).isalpha()):
        raise InputError(f"theta: {options.theta!r} leaves nothing for the grid to choose; give a rule, or no theta")
    if portfolio.rates_only and "curve" in options.stated:
        raise InputError("curve: fitting a curve needs counts, so add an at_risk column to the claim rates")
    if portfolio.rates_only and not entry.takes_rates:
        takers = ", ".join(name for name, other in MODELS.items() if other.takes_rates)
        raise InputError(f"the {options.model} model needs counts: add an at_risk column, or use one of {takers}")
    if portfolio.unlinked:
        _check_unlinked(portfolio, options)


def _check_unlinked(portfolio: "Portfolio", options: FitOptions) -> None:
    entry = options.entry
    if not entry.takes_unlinked:
        refused = f"the {options.model} model"
    elif options.bayes:
        refused = "a posterior forecast"
    elif entry.sampled_as and "curve" in options.stated:
        refused = f"{options.model} with a curve"
    else:
        return
    example = portfolio.products[portfolio.unlinked_totals.argmax()]
    takers = ", ".join(name for name, other in MODELS.items() if other.takes_unlinked)
    raise InputError(
        f"{refused} needs each claim's sale date, and many have none, as in {example!r}. "
        f"These models fit such unlinked claims: {takers}"
    )
