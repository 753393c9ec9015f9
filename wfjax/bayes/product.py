"""One product's NumPyro model, its posterior mode, and chains started there."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpyro import distributions
from numpyro.infer.util import constrain_fn, potential_energy

from wfjax.bayes.nuts import Effort, Statistics, run_chains
from wfjax.bayes.priors import Stated, free_places
from wfjax.bayes.process import Process
from wfjax.bayes.unconstrained import Unconstrained
from wfjax.models.likelihood import Scalar
from wfjax.models.prior import Normal
from wfjax.solvers.box import Solution, Starts, minimize_from

# The model's sample sites in one vector, as NumPyro unconstrains them: `deviations`, then the stated parameters.
Sites = Float[Array, " site"]
# The box solver needs bounds, and no mode comes near these.
FARTHEST_SITE = 1e4


class Whitening(NamedTuple):
    """A normal distribution as the map `centre + axes @ z` from standard normal numbers z."""

    centre: Float[Array | np.ndarray, "... n"]
    axes: Float[Array | np.ndarray, "... n n"]

    @classmethod
    def of(cls, normal: Normal) -> "Whitening":
        return cls(normal.mean, np.linalg.cholesky(normal.covariance))

    def at(self, standard: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.centre + (self.axes * standard).sum(axis=-1)


class Target(NamedTuple):
    """The arguments of `product_model`."""

    process: Process
    stated: Stated
    prior: Whitening
    data: Any


class Run(NamedTuple):
    """Draws come one chain after another."""

    coordinates: Float[Array, "... draw coordinate"]
    sites: Float[Array, "draw site"]  # those that the guess covers
    faults: Int[Array, ""]  # divergent transitions
    statistics: Statistics


def sample_prior(process: Process, stated: Stated, prior: Whitening) -> Unconstrained:
    coordinates = jnp.zeros(process.size)
    free = np.array(free_places(process, stated), int)
    if len(free):
        drawn = prior.at(numpyro.sample("deviations", distributions.Normal().expand([len(free)]).to_event(1)))
        coordinates = coordinates.at[free].set(drawn) if stated else drawn
    return process.with_parameters(coordinates, {name: numpyro.sample(name, law) for name, law in stated.items()})


def sample_parameters(process: Process, stated: Stated, prior: Whitening) -> Unconstrained:
    """Make a site for each parameter."""
    coordinates = numpyro.deterministic("coordinates", sample_prior(process, stated, prior))
    for name, value in zip(process.parameters, process.natural(coordinates), strict=True):
        if name not in stated:
            numpyro.deterministic(name, value)
    return jnp.asarray(coordinates)


def product_model(process: Process, stated: Stated, prior: Whitening, data: Any) -> None:
    """The model as our sampler runs it: on sums of the data, with one factor in place of `claims.Claims`."""
    numpyro.factor("claims", process.log_likelihood(sample_parameters(process, stated, prior), data))


def potential(sites: Sites, target: Target) -> Scalar:
    return potential_energy(product_model, target, {}, _named(sites, target.stated))


def prior_centre(process: Process, stated: Stated) -> Float[np.ndarray, " site"]:
    """Return where the search for the mode starts."""
    sites = [0.0] * (process.size - len(stated))
    with jax.enable_x64():
        for law in stated.values():
            median = np.median(law.sample(jax.random.key(0), (101,)))
            sites.append(float(distributions.biject_to(law.support).inv(median)))
    return np.array(sites)


def find_mode(target: Target, start: Sites) -> Solution:
    reach = jnp.full_like(start[None], FARTHEST_SITE)
    return minimize_from(potential, Starts(start[None], -reach, reach), target)


def coordinates_at(sites: Sites, target: Target) -> Unconstrained:
    named = _named(sites, target.stated)
    return constrain_fn(product_model, target, {}, named, return_deterministic=True)["coordinates"]


def sample_product(target: Target, guess: Whitening, effort: Effort, key: PRNGKeyArray, length: int) -> Run:
    """Run NUTS where `guess`, a normal close to the posterior, is the standard one."""
    white, statistics = run_chains(lambda z: potential(guess.at(z), target), len(guess.centre), effort, key, length)
    sites = jax.vmap(guess.at)(white)
    return Run(jax.vmap(coordinates_at, (0, None))(sites, target), sites, statistics.divergences.sum(), statistics)


def _named(sites: Sites, stated: Stated) -> dict[str, Array]:
    free = len(sites) - len(stated)
    return {"deviations": sites[:free]} | dict(zip(stated, sites[free:], strict=True))
