"""The likelihood of a non-homogeneous Poisson process at exactly known ages, with right censoring.

With intensity h, cumulative intensity H, and unit i seen up to age e_i with a factor z_i on its intensity:

    log-likelihood = sum over claims of log h(age) - sum over units of z_i H(e_i)

The claims' own log z_i does not depend on the curve, and is left to the caller. A claim that is known only to have come
by some age has log H(age) in place of log h(age).

If each unit is seen only up to its first claim, this is the censored likelihood of the time to first claim, whose
hazard is h. Majeske fits that (Eq. 12). With all the claims of repaired units, it is the likelihood of the process.

Source: K. D. Majeske (2003), "A non-homogeneous Poisson process predictive model for automobile warranty claims",
working paper, University of Michigan Business School, Section 4.2.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from wfjax.models.curves.base import Coordinates, Curve, smallest_rate
from wfjax.models.history import AgeTotals
from wfjax.solvers.box import Solution, Starts, minimize_from

ByAge = Float[Array, " age"]


class ExactAges(NamedTuple):
    """Counts at distinct, positive ages."""

    age: ByAge
    claims: ByAge
    claims_by: ByAge  # claims known only to have come by this age, as those on the day of delivery are
    leaving: ByAge  # units last seen at this age, each times its factor on the intensity


class Attempt(NamedTuple):
    """Where one fit starts, and which coordinates it holds there."""

    place: Int[Array, ""]  # which of the curve's own starts to take
    point: Coordinates  # replaces that start, except where it is NaN
    held: Bool[Array, " coordinate"]


class ExactFit(NamedTuple):
    solution: Solution
    free: Bool[Array, " coordinate"]  # neither held nor at a bound
    parameters: Float[Array, " parameter"]
    jacobian: Float[Array, "parameter coordinate"]


def exact_loss(point: Coordinates, curve: Curve, data: ExactAges) -> Float[Array, ""]:
    """Return the negative log-likelihood."""
    # The intensity is the derivative of the cumulative intensity in age.
    cumulative, intensity = jax.jvp(lambda age: curve.cumulative(point, age), (data.age,), (jnp.ones_like(data.age),))
    floor = smallest_rate(point)
    exact = data.claims * jnp.log(jnp.maximum(intensity, floor))
    left_censored = data.claims_by * jnp.log(jnp.maximum(cumulative, floor))
    claim_terms = exact + left_censored
    return (data.leaving * cumulative - claim_terms).sum()


def fit_exact(shared: tuple[Curve, ExactAges, AgeTotals], attempt: Attempt) -> ExactFit:
    """Maximise the likelihood from one start. The totals by whole periods only give starting values."""
    curve, data, totals = shared
    starts = curve.starts(totals)
    start = jnp.where(jnp.isnan(attempt.point), starts.params[attempt.place], attempt.point)
    lower = jnp.where(attempt.held, start, starts.lower.min(axis=0))
    upper = jnp.where(attempt.held, start, starts.upper.max(axis=0))
    found = minimize_from(exact_loss, Starts(start[None], lower[None], upper[None]), curve, data)
    free = (found.params > lower) & (found.params < upper)
    return ExactFit(found, free, curve.natural(found.params), jax.jacfwd(curve.natural)(found.params))


def cumulative_and_jacobian(curve: Curve, inputs: tuple[Coordinates, ByAge]) -> Float[Array, "age 1+coordinate"]:
    """Return the cumulative intensity at each age, then its derivative in each coordinate."""
    point, age = inputs
    return jnp.column_stack([curve.cumulative(point, age), jax.jacfwd(curve.cumulative)(point, age)])
