"""From a model's registry entry and the user's settings to the model. `wfjax.fit` and `wfjax.pure.model` share this."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from wfjax.arguments import one_of, whole_number
from wfjax.errors import InputError
from wfjax.models.regression.cohorts import MOST_CELLS, CohortRegression
from wfjax.models.regression.forms import FORMS
from wfjax.models.regression.learner import Learner
from wfjax.models.regression.machines import TAKING_GAMMA, SupportVectors, array_module
from wfjax.models.regression.model import Regression, Search
from wfjax.models.regression.trend import WithTrend
from wfjax.registry import Entry
from wfjax.settings import MOST_CANDIDATES

if TYPE_CHECKING:
    from wfjax.models.regression.direct import DirectPerceptron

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
# For `wsvr-published`. One lag and a gamma of 1 are the paper's (section 4.4), as are the ranges of the genes, although
# it does not say how it scales its data. The rest are judgements.
COHORT_GRID: dict[str, tuple] = {
    "kernel": ("rbf",),
    "lags": (1,),
    "gamma": (1,),
    "C": (1, 10),
    "epsilon": (0.1,),
    "weight_slope": (0, 3),
}
COHORT_GENES = ((0, 0), (0, 3), (-3, 0), (0, 10))
# Nodes, learning rate and momentum. The ranges hold the paper's section 4.4 and its Table 6.
PERCEPTRON_GENES = ((0.5, 10.5), (0.2, 0.8), (0.2, 0.8))
# Basis functions, then log10 of the least width and of the ridge. They hold the paper's values too.
RADIAL_BASIS_GENES = ((0.5, 6.5), (-1, 1), (-8, 0))
# For `mlp-published`. Its paper has a K of 3 or 6, and gives no range for the lags.
LOOK_AHEAD = 6
DIRECT_LAGS = (1, 2, 3)
LONGEST_LOOK_AHEAD = 120  # a judgement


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

    def search(self, ranges: Any) -> Search | None:
        return Search(self.seed, np.array(ranges, float)) if self.genetic else None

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
    form = request.chosen_form
    defaults = dict(DEFAULT_GRIDS[form])
    genes = np.array(SVR_GENES, float)
    if not request.entry.weighted:
        # Without weights the grid is finer in cost, and keeps its shape, so that one program serves both.
        defaults["C"] = tuple(cost * step for cost in defaults["C"] for step in (1, 0.5, 2))
        defaults["weight_slope"] = (0,)
        genes[-1] = 0
    if request.genetic and "lags" in defaults:
        defaults["lags"] = (1,)
    if "lags" in request.grid and "lags" not in defaults:
        raise InputError("lags: the counts form has none, so use the form rates, or the model wsvr-published")
    values = defaults | dict(request.grid)
    learner = _support_vectors(values, request)
    lags = max(values.get("lags", [0]))
    return Regression(learner, form, not request.rates_only, lags, not request.grid, request.search(genes))


def cohort_model(request: Request, cells: int) -> CohortRegression:
    """Return `wsvr-published`, with room for this many cells, or as near as is allowed."""
    values = COHORT_GRID | dict(request.grid)
    return CohortRegression(
        replace(_support_vectors(values, request), unbiased=False),
        form="counts",
        lags=max(values["lags"]),
        prefers_first=False,
        search=request.search(COHORT_GENES),
        capacity=min(cells, MOST_CELLS),
    )


def perceptron_model(request: Request) -> Regression:
    # Only the networks need optax, which is slow to import.
    from wfjax.models.regression.backpropagation import Backpropagation
    from wfjax.models.regression.networks import Perceptron

    learner = Backpropagation(request.seed) if request.genetic else Perceptron(request.seed)
    return _network_model(learner, request, PERCEPTRON_GENES)


def radial_basis_model(request: Request) -> Regression:
    from wfjax.models.regression.networks import RadialBasis

    return _network_model(RadialBasis.grid(request.seed), request, RADIAL_BASIS_GENES)


def direct_model(request: Request, look_ahead: int | None) -> "DirectPerceptron":
    """Return `mlp-published`."""
    from wfjax.models.regression.direct import RESTARTS, DirectPerceptron
    from wfjax.models.regression.networks import Perceptron

    ahead = LOOK_AHEAD if look_ahead is None else whole_number(look_ahead, "look-ahead", most=LONGEST_LOOK_AHEAD)
    learner = Perceptron(request.seed, weight_decay=0.0, restarts=RESTARTS)
    return DirectPerceptron(learner, not request.rates_only, ahead, request.grid.get("lags", DIRECT_LAGS))


def _network_model(learner: Learner, request: Request, genes: Any) -> Regression:
    form = request.chosen_form
    counts = not request.rates_only
    if request.genetic:
        # The paper's networks, with its one lag.
        return Regression(learner, form, counts, lags=1, search=request.search(genes))
    return Regression(WithTrend(learner) if form == "rates" else learner, form, counts)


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
