"""Warranty claim forecasts for whole portfolios, with JAX."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wfjax import bayes, datasets, pure, units
    from wfjax.analysis.alerts.alerting import alerts
    from wfjax.analysis.backtest.backtesting import backtest
    from wfjax.analysis.checking import check
    from wfjax.analysis.demand.backtesting import backtest_demand
    from wfjax.analysis.demand.forecasting import demand
    from wfjax.analysis.estimator.weighted_svr import WeightedSVR
    from wfjax.analysis.fitted import Fit
    from wfjax.analysis.fitting import fit
    from wfjax.analysis.forecast.result import Forecast
    from wfjax.analysis.reading import read
    from wfjax.analysis.reserve.reserving import reserve
    from wfjax.batch.context import running
    from wfjax.data.portfolio import Portfolio
    from wfjax.errors import DataWarning, InputError
    from wfjax.models.curves import custom_curve

__version__ = "0.1.0"

# Names load on first use, so that the command's help needs no JAX.
_HOMES = {
    "DataWarning": "errors",
    "Fit": "analysis.fitted",
    "Forecast": "analysis.forecast.result",
    "InputError": "errors",
    "Portfolio": "data.portfolio",
    "custom_curve": "models.curves",
    "fit": "analysis.fitting",
    "read": "analysis.reading",
    "running": "batch.context",
    "WeightedSVR": "analysis.estimator.weighted_svr",
    "alerts": "analysis.alerts.alerting",
    "backtest": "analysis.backtest.backtesting",
    "backtest_demand": "analysis.demand.backtesting",
    "check": "analysis.checking",
    "demand": "analysis.demand.forecasting",
    "reserve": "analysis.reserve.reserving",
}

__all__ = [
    "DataWarning",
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
