"""The demand models by name, and the settings that they are given."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from wfjax.analysis.demand.auto import forecast_auto
from wfjax.analysis.demand.heuristic import forecast_heuristic
from wfjax.analysis.demand.histories import Histories, PointForecasts
from wfjax.models.demand.heuristic import Heuristic, Tuning


class Settings(NamedTuple):
    """The checked arguments of `demand`. `holidays` are period numbers."""

    season: int
    horizon: int
    seed: int
    lags: int
    kernel: str
    tuning: Tuning
    calendar: bool
    holidays: Sequence[int]


class DemandModel(NamedTuple):
    forecast: Callable[[Histories, Settings], PointForecasts]
    takes_rules: bool = False  # whether the user may set the fields of `Settings` from `lags` on


def _auto(histories: Histories, settings: Settings) -> PointForecasts:
    return forecast_auto(histories, settings.season, settings.horizon, settings.seed)


def _heuristic(histories: Histories, settings: Settings) -> PointForecasts:
    rules = Heuristic(
        settings.season, settings.horizon, settings.lags, settings.kernel, settings.calendar, bool(settings.holidays)
    )
    return forecast_heuristic(histories, rules, settings.tuning, settings.holidays)


MODELS = {"auto": DemandModel(_auto), "heuristic": DemandModel(_heuristic, takes_rules=True)}
