"""Warranty claim forecasts for whole portfolios, with JAX."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wfjax import bayes, datasets, pure, units
    from wfjax.analysis.alerts import alerts
    from wfjax.analysis.backtesting import backtest
    from wfjax.analysis.checking import check
    from wfjax.analysis.demand import demand
    from wfjax.analysis.estimator import WeightedSVR
    from wfjax.analysis.fitting import Fit, fit
    from wfjax.analysis.forecasting import Forecast
    from wfjax.analysis.reading import read
    from wfjax.analysis.reserving import reserve
    from wfjax.analysis.series.backtesting import backtest_demand
    from wfjax.batch.settings import running
    from wfjax.data.portfolio import Portfolio
    from wfjax.errors import InputError
    from wfjax.models.curves import custom_curve

__version__ = "0.1.0"

# Names load on first use, so that the command's help needs no JAX.
_HOMES = {
    "Fit": "analysis.fitting",
    "Forecast": "analysis.forecasting",
    "InputError": "errors",
    "Portfolio": "data.portfolio",
    "custom_curve": "models.curves",
    "fit": "analysis.fitting",
    "read": "analysis.reading",
    "running": "batch.settings",
    "WeightedSVR": "analysis.estimator",
    "alerts": "analysis.alerts",
    "backtest": "analysis.backtesting",
    "backtest_demand": "analysis.series.backtesting",
    "check": "analysis.checking",
    "demand": "analysis.demand",
    "reserve": "analysis.reserving",
}

__all__ = [
    "Fit",
    "Forecast",
    "InputError",
    "Portfolio",
    "WeightedSVR",
    "alerts",
    "backtest",
    "backtest_demand",
    "bayes",
    "check",
    "custom_curve",
    "datasets",
    "demand",
    "fit",
    "pure",
    "read",
    "reserve",
    "running",
    "units",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"wfjax.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"wfjax.{name}")
    raise AttributeError(f"module 'wfjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
