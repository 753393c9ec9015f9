"""Build `nhpp`, `wnhpp`, `mnhpp` and `wmnhpp`."""

from operator import attrgetter

from jaxtyping import Array, Float

from wfjax.models.curves import Curve, weibull
from wfjax.models.history import History
from wfjax.models.poisson.best_curve import BestCurve
from wfjax.models.poisson.process import PoissonProcess
from wfjax.pure.building import Built
from wfjax.registry import Entry
from wfjax.solvers.box import SolverName


def build_poisson(
    entry: Entry,
    history: History,
    *,
    curve: Curve | str = "auto",
    theta: Float[Array, "*theta"] | str = "forecast",
    solver: SolverName = "newton",
) -> Built:
    weights: dict = {}
    if entry.weighted and isinstance(theta, str):
        weights = {"theta_rule": theta}
    elif entry.weighted and not isinstance(theta, str):
        weights = {"theta": theta, "theta_rule": "forecast" if theta.ndim else None}
    process = PoissonProcess(weibull if isinstance(curve, str) else curve, entry.mixed, solver=solver, **weights)
    model = BestCurve(process) if isinstance(curve, str) and history.unlinked is None else process
    return Built(model, differentiable_in=("history", "theta"), converged=attrgetter("converged"))
