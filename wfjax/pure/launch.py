"""The pure forms of `launch` and `launch-cmle`. What the references say of a product comes in as a setting."""

from operator import attrgetter
from typing import Any

import jax
import jax.numpy as jnp

from wfjax.errors import InputError
from wfjax.models.curves import Curve, find_curve
from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.outlook import Attrition
from wfjax.models.history import History
from wfjax.models.launch.bounded import BoundedProcess, RateBounds
from wfjax.models.launch.intensity import Intensity, prior_blocks
from wfjax.models.launch.kernels import no_kernels
from wfjax.models.launch.posterior import GUESSED_SHOCK, Launch, LaunchPrior
from wfjax.models.launch.references import LaunchBounds
from wfjax.models.prior import Normal, weak_prior
from wfjax.pure.building import Built, check_prior
from wfjax.registry import Entry
from wfjax.solvers.arrays import float_array


def build_launch(
    entry: Entry, history: History, *, curve: str | Curve = "weibull", prior: Normal | None = None
) -> Built:
    """`prior` is of the coordinates of `wfjax.models.launch.intensity`. By default it is the weak one."""
    curve = find_curve(curve)
    # A curve works out its weak prior with JAX, from made-up data that must stay concrete.
    with jax.ensure_compile_time_eval():
        blocks = prior_blocks(curve, 12 / history.periods_per_year)
    weak = weak_prior(blocks)
    belief = check_prior(prior, weak, history)
    # One product alone shares nothing with others.
    shared = jnp.zeros_like(belief.covariance)
    given = LaunchPrior(
        belief=belief,
        kernels=no_kernels(curve.size),
        shared_covariance=shared,
        shared_drift=jnp.zeros((), shared.dtype),
        shock=jnp.asarray(GUESSED_SHOCK, shared.dtype),
        attrition=Attrition(*jnp.zeros(2, shared.dtype)),
    )
    model = Launch(Intensity(curve, Clock.of(history)), jnp.asarray(weak.covariance, shared.dtype))
    return Built(model, (given,), converged=attrgetter("converged"), posterior=attrgetter("posterior"))


def build_launch_cmle(
    entry: Entry, history: History, *, curve: str | Curve = "weibull", bounds: LaunchBounds | tuple | None = None
) -> Built:
    """`bounds` is from `launch_bounds`, or is the lower and the upper rates by age cell. NaN is no bound."""
    if bounds is None:
        cells = len(history.edges) - 1
        bounds = (jnp.zeros(cells), jnp.full(cells, jnp.inf))
    model = BoundedProcess(find_curve(curve))
    return Built(model, (_checked_bounds(bounds),), ("history", "bounds"), converged=attrgetter("process.converged"))


def _checked_bounds(bounds: Any) -> RateBounds:
    if not (isinstance(bounds, LaunchBounds) or (isinstance(bounds, tuple | list) and len(bounds) == 2)):
        raise InputError("bounds: give the result of launch_bounds, or a pair of lower and upper rates by age")
    lower, upper = (float_array(part, "bounds", dtype=float) for part in bounds[:2])
    if lower.ndim != 1 or lower.shape != upper.shape or not len(lower):
        raise InputError(f"bounds: shapes {lower.shape} and {upper.shape} are not one product's rates by age")
    applies = jnp.asarray(bounds.applies) if isinstance(bounds, LaunchBounds) else jnp.array(True)
    # A rate is never negative, and the solver takes the logarithms of its bounds.
    lower = jnp.where(applies & (lower > 0), lower, 0)
    upper = jnp.where(applies & ~jnp.isnan(upper), jnp.maximum(upper, 0), jnp.inf)
    return RateBounds(lower, upper)
