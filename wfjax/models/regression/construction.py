"""From a model's registry entry and the user's settings to the model. `wfjax.fit` and `wfjax.pure.model` share this."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from wfjax.arguments import one_of
from wfjax.errors import InputError
from wfjax.models.regression.forms import FORMS
from wfjax.models.regression.machines import TAKING_GAMMA, SupportVectors, array_module
from wfjax.models.regression.model import GeneticRegression, Regression
from wfjax.registry import Entry
from wfjax.settings import MOST_CANDIDATES

TUNINGS = ("grid", "genetic")
REAL_SETTINGS = ("C", "epsilon", "gamma", "weight_slope")

# The default candidates by form, the preferred value first. They apply to standardised data, and gamma is divided by
# the number of features that vary. The values are judgements.
_COMMON = {"kernel": ("rbf",), "epsilon": (0.02,)}
DEFAULT_GRIDS: dict[str, dict[str, tuple]] = {
    "rates": _COMMON | {"lags": (3,), "gamma": (0.01, 0.1), "C": (30, 5, 1000), "weight_slope": (3, 1, 8)},
    # This form forecasts young cohorts too, so no slope may be so steep that the young ages go unfitted. On the hard
    # drive data, a slope of 8 doubled the rate of new cohorts.
    "counts": _COMMON | {"gamma": (0.1, 0.5), "C": (1, 0.1, 10), "weight_slope": (3, 1, 0)},
}
# The ranges of log10 of gamma, cost and epsilon, then of the slope. Only the slope's is the paper's (section 4.4).
SVR_GENES = ((-3, 1), (-1, 6), (-3, 0), (0, 10))


class Request(NamedTuple):
    """What the user has asked for. Only `grid` has been checked."""

    entry: Entry
    rates_only: bool
    form: str | None = None
    tuning: str | None = None
    seed: ArrayLike = 0
    grid: Mapping[str, Any] = {}  # by setting, one value or several

    @property
    def genetic(self) -> bool:
        if self.tuning is None or one_of(self.tuning, "tuning", TUNINGS) == "grid":
            return False
        if self.grid:
            raise InputError(f"{next(iter(self.grid))}: the genetic search would ignore it, so give only one of them")
        return True

    @property
    def chosen_form(self) -> str:
        """Rates where there are no counts, or else the user's choice or the model's default."""
        if self.form is not None:
            one_of(self.form, "form", FORMS)
        if self.form == "counts" and self.rates_only:
            raise InputError("form: counts needs the units, so add an at_risk column, or use rates")
        return "rates" if self.rates_only else self.form or self.entry.form


def svr_model(request: Request) -> Regression:
    """Return `svr`, `tsvr` or `wsvr`. The entry says which form is the default, and whether it is weighted."""
    genetic = request.genetic
    form = request.chosen_form
    counts = not request.rates_only
    defaults = dict(DEFAULT_GRIDS[form])
    genes = np.array(SVR_GENES, float)
    if not request.entry.weighted:
        # Without weights the grid is finer in cost, and keeps its shape, so that one program serves both.
        defaults["C"] = tuple(cost * step for cost in defaults["C"] for step in (1, 0.5, 2))
        defaults["weight_slope"] = (0,)
        genes[-1] = 0
    if genetic and "lags" in defaults:
        defaults["lags"] = (1,)
    if "lags" in request.grid and "lags" not in defaults:
        raise InputError("lags: the counts form has none, so use the form rates, or the model wsvr-published")
    values = defaults | dict(request.grid)
    learner = _support_vectors(values, request)
    lags = max(values.get("lags", [0]))
    if genetic:
        return GeneticRegression(learner, form, counts, lags, seed=request.seed, genes=genes)
    return Regression(learner, form, counts, lags, prefers_first=not request.grid)


def perceptron_model(request: Request) -> Regression:
    # Only the networks need optax, which is slow to import.
    from wfjax.models.regression.networks import Perceptron

    return Regression(Perceptron(request.seed), request.chosen_form, not request.rates_only)  # type: ignore[arg-type]


def radial_basis_model(request: Request) -> Regression:
    from wfjax.models.regression.networks import RadialBasis

    return Regression(RadialBasis(request.seed), request.chosen_form, not request.rates_only)  # type: ignore[arg-type]


def _support_vectors(values: dict[str, Any], request: Request) -> SupportVectors:
    if "gamma" in request.grid and not set(values["kernel"]) & set(TAKING_GAMMA):
        raise InputError(f"gamma: only these kernels take it: {', '.join(TAKING_GAMMA)}")
    arrays = {name: array_module(values[name]).asarray(values[name], float).reshape(-1) for name in REAL_SETTINGS}
    learner = SupportVectors.grid(values | arrays)
    candidates = learner.settings.cost.size
    if candidates > MOST_CANDIDATES:
        raise InputError(
            f"grid: with the default values of the other settings it has {candidates:,} combinations, "
            f"more than the limit of {MOST_CANDIDATES:,}"
        )
    return learner
