"""Every public name, for the tests that pin them and read their docstrings."""

import inspect

import wfjax
from wfjax.analysis.alerts.alerting import Alerts
from wfjax.analysis.backtest.backtesting import Backtest
from wfjax.analysis.checking import Check
from wfjax.analysis.demand.results import DemandForecast
from wfjax.analysis.posterior.predictive import PosteriorForecast
from wfjax.analysis.posterior.result import PosteriorFit
from wfjax.analysis.reserve.reserving import Reserve
from wfjax.models.demand.heuristic import HeuristicFit
from wfjax.models.launch.references import LaunchBounds
from wfjax.models.poisson.process import PoissonFit
from wfjax.models.prediction import Prediction
from wfjax.pure.named import Fitted, Model
from wfjax.solvers.box import Solution
from wfjax.solvers.constrained import ConstrainedSolution
from wfjax.solvers.genetic import GeneticResult

SHOWING = ["plot", "to_html", "to_excel"]
# Other members of these classes serve the package.
MEMBERS = {
    "Portfolio": ["products", "as_of", "timing", "repairable", "notes", *SHOWING, "to_arrays"],
    "Fit": ["portfolio", "forecast", "to_frame", *SHOWING],
    "Forecast": ["portfolio", "horizon", "levels", "to_frame", "what_if", *SHOWING],
    "WeightedSVR": [
        "__init__",
        "fit",
        "predict",
        "score",
        "get_params",
        "set_params",
        "set_fit_request",
        "set_score_request",
        "get_metadata_routing",
    ],
    "History": [
        "__init__",
        "exposure",
        "claims",
        "timing",
        "repairable",
        "edges",
        "periods_per_year",
        "seasonal",
        "rates_only",
        "unlinked",
    ],
    "Normal": ["mean", "covariance"],
    "PoissonProcess": ["__init__", "fit", "predict"],
    "BoxNewton": ["__init__", "run"],
    "Curve": ["__call__", "name", "parameters"],
    "SVRSolution": ["coefficients", "intercept", "status", "gap", "steps"],
    "SVRStatus": ["CONVERGED", "STEP_LIMIT", "INVALID"],
    "Simulation": [
        *["sales", "claims", "later_claims", "truth", "bad_batches", "outcome", "expected", "portfolio", "as_of"]
    ],
    "Fleet": ["sales", "claims", "units", "later_claims", "as_of"],
    "UnitRecords": [
        *["fit", "select", "life_table", "linear_hazard", "mean_cumulative", "repairs_per_thousand", "population"],
        *["notes", "to_html", "to_excel"],
    ],
    "UnitFit": [
        *["forecast", "parameters", "effects", "log_likelihood", "status", "to_frame", "records", "curve"],
        *["to_html", "to_excel"],
    ],
    "InputError": [],
    "DataWarning": [],
    "Check": ["ok", "doubts", "notes", "to_frame", "to_html", "to_excel"],
    "PosteriorFit": ["forecast", "draws", "predictive_check", "to_arviz", "numpyro_model"],
    "PosteriorForecast": ["draws"],
    "Backtest": ["horizon", "levels", "notes", "to_frame", *SHOWING],
    "Reserve": ["portfolio", "levels", "notes", "to_frame", *SHOWING],
    "Alerts": ["portfolio", "notes", "to_frame", *SHOWING],
    "DemandForecast": ["levels", "notes", "to_frame", *SHOWING],
    "PoissonFit": ["parameters", "standard_errors", "theta", "log_likelihood", "converged", "at_bound", "steps"],
    "Prediction": ["mean", "covariance"],
    "Model": ["fit", "predict", "name", "settings"],
    "Fitted": ["estimates", "converged", "posterior"],
    "ConstrainedSolution": ["params", "value", "multipliers", "feasible", "converged", "steps"],
    "GeneticResult": ["best", "loss", "history"],
    "LaunchBounds": ["lower", "upper", "applies", "chosen", "unlike"],
    "HeuristicFit": ["forecast", "fitted", "C", "epsilon", "gamma", "status", "diverged"],
    "Solution": ["params", "value", "curvature", "converged", "steps"],
}
# Results whose classes have no public name, by the call that returns them. Their members are public all the same.
RESULTS = {
    "wfjax.check()": Check,
    "wfjax.fit(bayes=True)": PosteriorFit,
    "wfjax.fit(bayes=True).forecast()": PosteriorForecast,
    "wfjax.backtest()": Backtest,
    "wfjax.reserve()": Reserve,
    "wfjax.alerts()": Alerts,
    "wfjax.demand()": DemandForecast,
    "wfjax.pure.PoissonProcess.fit()": PoissonFit,
    "wfjax.pure.PoissonProcess.predict()": Prediction,
    "wfjax.pure.minimize()": Solution,
    "wfjax.pure.model()": Model,
    "wfjax.pure.model().fit()": Fitted,
    "wfjax.pure.minimize_constrained()": ConstrainedSolution,
    "wfjax.pure.genetic_search()": GeneticResult,
    "wfjax.pure.launch_bounds()": LaunchBounds,
    "wfjax.pure.forecast_demand()": HeuristicFit,
}


def walk(name, value):
    """Yield each name with its value. A field of a class has the value None."""
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from walk(f"{name}.{member}", getattr(value, member))
        return
    yield name, value
    if inspect.isclass(value):
        for member in MEMBERS[value.__name__]:
            is_field = member in inspect.get_annotations(value)
            yield f"{name}.{member}", None if is_field else getattr(value, member)


def public_names():
    yield from walk("wfjax", wfjax)
    for call, result in RESULTS.items():
        yield from walk(call, result)
