"""Every claims model by name, with what the rest of the package needs to know of it.

Code asks an `Entry` what a model is, and never reads that from its name. Fitters and builders are named as text, so
that the command's help can list the models without importing JAX.
"""

from typing import NamedTuple

from wfjax.arguments import one_of


class Entry(NamedTuple):
    """One model: who fits it, what it takes, and its settings within its family."""

    fitter: str  # `module:function` under `wfjax.analysis.fitters`
    builder: str  # of its pure form: `module:function` under `wfjax.pure`
    options: tuple[str, ...] = ()  # the arguments of `wfjax.fit` that it takes, besides `seed`
    grid: tuple[str, ...] = ()  # the settings that the option `grid` may name
    takes_rates: bool = False  # it can work from claim rates alone, without units
    takes_unlinked: bool = False  # it can work from claims with no sale date
    reads_units: bool = True  # its forecast follows the units at risk
    weighted: bool = False  # recent data count for more
    mixed: bool = False  # a gamma factor multiplies its intensity
    drifting: bool = False  # that factor changes over calendar time
    bounded: bool = False  # its coming rates are held within bounds
    form: str = "counts"  # what a regression regresses by default: `rates` or `counts`
    sampled_as: str | None = None  # the model that `bayes=True` samples in its place


BAYES_OPTIONS = ("prior", "hierarchical", "draws")
_SAMPLED = ("curve", "bayes", *BAYES_OPTIONS)
_POISSON = (*_SAMPLED, "solver")
_SVR = ("tuning", "inputs", "grid")
_SVR_GRID = ("C", "epsilon", "gamma", "kernel")
_NETWORK = ("tuning", "inputs", "form")
_PROCESS = ("poisson:fit_poisson", "poisson:build_poisson")
_MACHINE = ("regressions:fit_svr", "regression:build_svr")
_WEIGHTED = (*_POISSON, "theta", "grid")

MODELS = {
    "auto": Entry(
        "auto:fit_auto", "pooled:build_auto", _SAMPLED, takes_rates=True, takes_unlinked=True, sampled_as="dynamic"
    ),
    "nhpp": Entry(*_PROCESS, _POISSON, takes_unlinked=True),
    "wnhpp": Entry(*_PROCESS, _WEIGHTED, grid=("theta",), takes_unlinked=True, weighted=True),
    "mnhpp": Entry(*_PROCESS, _POISSON, takes_unlinked=True, mixed=True),
    "wmnhpp": Entry(*_PROCESS, _WEIGHTED, grid=("theta",), takes_unlinked=True, weighted=True, mixed=True),
    "dynamic": Entry("dynamic:fit_dynamic", "pooled:build_dynamic", _SAMPLED, mixed=True, drifting=True),
    "launch": Entry("launch.fitting:fit_launch", "launch:build_launch", ("curve", "references")),
    "launch-cmle": Entry(
        "launch.fitting:fit_launch_cmle",
        "launch:build_launch_cmle",
        ("curve", "references", "cutoff", "look_ahead"),
        bounded=True,
    ),
    "svr": Entry(*_MACHINE, (*_SVR, "form"), ("lags", *_SVR_GRID), takes_rates=True),
    "tsvr": Entry(*_MACHINE, _SVR, ("lags", *_SVR_GRID, "weight_slope"), takes_rates=True, weighted=True, form="rates"),
    "wsvr": Entry(*_MACHINE, _SVR, (*_SVR_GRID, "weight_slope"), weighted=True),
    "mlp": Entry("regressions:fit_perceptron", "regression:build_perceptron", _NETWORK, takes_rates=True),
    "rbfn": Entry("regressions:fit_radial_basis", "regression:build_radial_basis", _NETWORK, takes_rates=True),
    "arima": Entry(
        "baselines:fit_arima", "baselines:build_arima", reads_units=False, takes_rates=True, takes_unlinked=True
    ),
    "loglog": Entry("baselines:fit_loglog", "baselines:build_loglog", takes_rates=True),
    "run-rate": Entry("baselines:fit_run_rate", "baselines:build_run_rate", takes_rates=True, takes_unlinked=True),
    "chain-ladder": Entry("baselines:fit_chain_ladder", "baselines:build_chain_ladder"),
    "wsvr-published": Entry(
        "regressions:fit_cohort_svr",
        "regression:build_cohort_svr",
        _SVR,
        ("lags", *_SVR_GRID, "weight_slope"),
        weighted=True,
    ),
    "mlp-published": Entry(
        "regressions:fit_direct_perceptron",
        "regression:build_direct_perceptron",
        ("grid", "look_ahead"),
        ("lags",),
        takes_rates=True,
    ),
}


def find_entry(model: str) -> Entry:
    """Return the entry of the model that a user names."""
    return MODELS[one_of(model, "model", MODELS)]
