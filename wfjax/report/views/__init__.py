"""What each kind of result shows.

`base.View` names the parts of a report, and `VIEWS` says which module fills them for a result. `trust` has the sections
on the input, fallbacks and past intervals, which several views share. `changes` has the one on spikes and steps.
"""

import importlib

from wfjax.report.views.base import View
from wfjax.result import Result

__all__ = ["View", "view_of"]

# By the name of a result's class, or of its base: the module here, and the view. Any other shows its plain tables.
VIEWS = {
    "Portfolio": "claims:PortfolioView",
    "Fit": "claims:FitView",
    "Forecast": "forecast:ForecastView",
    "Reserve": "reserve:ReserveView",
    "Alerts": "alerts:AlertsView",
    "Backtest": "backtest:BacktestView",
    "DemandForecast": "demand:DemandView",
}


def view_of(result: Result) -> View:
    for kind in type(result).__mro__:
        if kind.__name__ in VIEWS:
            module, name = VIEWS[kind.__name__].split(":")
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)(result)
    return View(result)
