"""The public pure functions. They work under `jit`, `vmap` and `grad`, in the precision that the caller has set."""

from wfjax.models.curves import CURVES, Curve
from wfjax.models.demand.one_series import forecast_demand
from wfjax.models.drifting.dynamic import dynamic_log_likelihood
from wfjax.models.history import History
from wfjax.models.launch.references import launch_bounds
from wfjax.models.life.population import population
from wfjax.models.likelihood import mnhpp_log_likelihood, nhpp_log_likelihood, recency_weights
from wfjax.models.poisson.process import PoissonProcess
from wfjax.models.prior import Normal
from wfjax.models.regression.grid import cao_tay_weights
from wfjax.models.regression.unreported import expected_claims_repaired, expected_claims_replaced
from wfjax.pure.named import model
from wfjax.solvers.box import minimize
from wfjax.solvers.constrained import minimize_constrained
from wfjax.solvers.genetic import genetic_search
from wfjax.solvers.newton import BoxNewton
from wfjax.solvers.svr import KERNELS, SVRSolution, SVRStatus, solve_svr, solve_svr_grid

__all__ = [
    "CURVES",
    "KERNELS",
    "BoxNewton",
    "Curve",
    "History",
    "Normal",
    "PoissonProcess",
    "SVRSolution",
    "SVRStatus",
    "cao_tay_weights",
    "dynamic_log_likelihood",
    "expected_claims_repaired",
    "expected_claims_replaced",
    "forecast_demand",
    "genetic_search",
    "launch_bounds",
    "minimize",
    "minimize_constrained",
    "mnhpp_log_likelihood",
    "model",
    "nhpp_log_likelihood",
    "population",
    "recency_weights",
    "solve_svr",
    "solve_svr_grid",
]
