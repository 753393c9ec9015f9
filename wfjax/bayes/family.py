"""A family's hierarchical model: its members' coordinates are normal around a centre, with spreads to be learned.

Members with much data sample well as they are, and those with little only as deviations from the centre. So each is
written as a deviation from where a quadratic guess at its likelihood would put it, given the centre and the spreads.
That is a change of variables, exact whatever the guess. With no guess it is the usual non-centred form.

    centre ~ N(weak prior),   log spread ~ N(log guess, 0.7^2),   member ~ N(centre, diag(spread^2))

For the two usual forms, see Papaspiliopoulos, O., Roberts, G. O. and Skold, M. (2007), A general framework for the
parametrization of hierarchical models, Statistical Science 22, 59-73.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import distributions
from numpyro.infer import SVI, Trace_ELBO
from numpyro.infer.util import potential_energy

from wfjax.bayes.nuts import CHAINS, Effort, Statistics, run_chains
from wfjax.bayes.priors import Statement
from wfjax.bayes.process import Process
from wfjax.bayes.product import Run, Whitening
from wfjax.models.likelihood import Scalar

Members = Float[Array, "member coordinate"]
# The centre's coordinates, then the logs of their spreads.
Hyperparameters = Float[Array, " 2*coordinate"]

# The prior standard deviation of a spread's logarithm. A guess, as are the settings of SVI.
LOG_SPREAD_DEVIATION = 0.7
SVI_STEPS = 600
SVI_PARTICLES = 4
SVI_RATE = 0.05
# SVI has settled if its second half moved no hyperparameter by this many posterior standard deviations.
SETTLED_MOVE = 0.5


class Hyperprior(NamedTuple):
    means: Float[Array | np.ndarray, " 2*coordinate"]
    deviations: Float[Array | np.ndarray, " 2*coordinate"]

    @classmethod
    def of(cls, statement: Statement, repairable: bool) -> "Hyperprior":
        centre = statement.believed(statement.weak(members=0), repairable)
        spreads = np.concatenate([block.between_products for block in statement.blocks])
        deviations = np.append(np.diag(centre.covariance) ** 0.5, np.full(len(spreads), LOG_SPREAD_DEVIATION))
        return cls(np.append(centre.mean, np.log(spreads)), deviations)


class Family(NamedTuple):
    """The arguments of `hierarchical_model`. The guess at a log-likelihood is `score @ x - x @ information @ x / 2`."""

    process: Process
    hyperprior: Hyperprior
    data: Any
    score: Members
    information: Float[Array, "member coordinate coordinate"]


def hierarchical_model(*arguments: Any) -> None:
    """The model as our sampler runs it: on sums of the data, with one factor in place of `claims.Claims`."""
    family = Family(*arguments)
    coordinates, correction = sample_members(family)
    numpyro.factor("claims", jax.vmap(family.process.log_likelihood)(coordinates, family.data).sum() + correction)


def sample_members(family: Family) -> tuple[Members, Scalar]:
    """Make the sites of the centre and the members, and return what `place_members` does."""
    hyperparameters = numpyro.sample("hyperparameters", distributions.Normal(*family.hyperprior).to_event(1))
    deviations = numpyro.sample("deviations", distributions.Normal().expand(family.score.shape).to_event(2))
    coordinates, correction = place_members(family, jnp.asarray(hyperparameters), jnp.asarray(deviations))
    process = family.process
    centre, log_spreads = jnp.split(jnp.asarray(hyperparameters), 2)
    numpyro.deterministic("spreads", jnp.exp(log_spreads))
    naturals = jax.vmap(process.natural)(coordinates).T
    for name, members, typical in zip(process.parameters, naturals, process.natural(centre), strict=True):
        numpyro.deterministic(name, members)
        numpyro.deterministic(f"family_{name}", typical)
    return coordinates, correction


def place_members(family: Family, hyperparameters: Hyperparameters, deviations: Members) -> tuple[Members, Scalar]:
    """Return the members' coordinates, and the log density that the change of variables adds."""
    centre = hyperparameters[: family.process.size]
    spreads = jnp.exp(hyperparameters[family.process.size :])
    # A Cholesky factor and two solves by elimination. The batched LAPACK forms are slow at this size.
    identity = jnp.eye(len(centre))
    lower = np.tri(len(centre), k=-1)
    precision = identity + spreads[:, None] * family.information * spreads
    score = spreads * (family.score - (family.information * centre).sum(axis=-1))

    def eliminate(state: tuple[Array, Array], masks: Any) -> tuple[tuple[Array, Array], Any]:
        matrix, vector = state
        here, below = masks
        row = (matrix * here[:, None]).sum(axis=1)
        pivot = (row * here).sum(axis=1, keepdims=True)
        multiples = row * below / pivot
        own = (vector * here).sum(axis=1, keepdims=True)
        return (matrix - multiples[:, :, None] * row[:, None], vector - multiples * own), (multiples, pivot, own)

    def substitute(standard: Members, step: tuple[Array, Array, Array]) -> tuple[Members, None]:
        here, multiples, free = step
        return standard + here * (free - (multiples * standard).sum(axis=1, keepdims=True)), None

    multiples, pivots, scores = jax.lax.scan(eliminate, (precision, score), (identity, lower.T))[1]
    free = scores / pivots + deviations.T[..., None] / jnp.sqrt(pivots)
    standard = jax.lax.scan(substitute, jnp.zeros_like(score), (identity, multiples, free), reverse=True)[0]
    return centre + spreads * standard, ((deviations**2 - standard**2).sum() - jnp.log(pivots).sum()) / 2


def sample_family(family: Family, guess: Whitening, effort: Effort, key: PRNGKeyArray, length: int) -> Run:
    """Run NUTS on all members together. `guess` is a normal close to the hyperparameters' posterior."""
    count = len(guess.centre)

    def sites(white: Array) -> dict[str, Array]:
        return {"hyperparameters": guess.at(white[:count]), "deviations": white[count:].reshape(family.score.shape)}

    def potential(white: Array) -> Scalar:
        return potential_energy(hierarchical_model, family, {}, sites(white))

    white, statistics = run_chains(potential, count + family.score.size, effort, key, length)
    return _run_of(family, jax.vmap(sites)(white), statistics.divergences.sum(), statistics)


def approximate_family(family: Family, guess: Whitening, effort: Effort, key: PRNGKeyArray, length: int) -> Run:
    """Fit a normal guide by SVI, and draw from it. The one possible fault is that it has not settled."""
    triangular = jnp.linalg.cholesky(guess.axes @ guess.axes.T)

    def laws(values: dict[str, Array]) -> dict[str, distributions.Distribution]:
        axes = triangular @ (jnp.tril(values["axes"], -1) + jnp.diag(jnp.exp(jnp.diag(values["axes"]))))
        return {
            "hyperparameters": distributions.MultivariateNormal(guess.at(values["centre"]), scale_tril=axes),
            "deviations": distributions.Normal(values["means"], jnp.exp(values["log_scales"])).to_event(2),
        }

    def guide(*_: Any) -> None:
        shapes = {"centre": guess.centre, "axes": guess.axes, "means": family.score, "log_scales": family.score}
        for name, law in laws({name: numpyro.param(name, jnp.zeros_like(x)) for name, x in shapes.items()}).items():
            numpyro.sample(name, law)

    half = SVI_STEPS * effort.thinning // 2
    optimiser = optax.adam(lambda step: SVI_RATE * (1 + jnp.cos(np.pi * step / (2 * half))) / 2)
    svi = SVI(hierarchical_model, guide, optimiser, Trace_ELBO(SVI_PARTICLES))

    def advance(state: Any, _: None) -> tuple[Any, Array]:
        state = jax.lax.fori_loop(0, half, lambda _, state: svi.stable_update(state, *family)[0], state)
        return state, guess.at(svi.get_params(state)["centre"])

    fitting, *keys = jax.random.split(key, 3)
    state, centres = jax.lax.scan(advance, svi.init(fitting, *family), length=2)
    fitted = laws(svi.get_params(state)).items()
    sites = {name: law.sample(key, (CHAINS * length,)) for (name, law), key in zip(fitted, keys, strict=True)}
    moved = jnp.abs(centres[1] - centres[0]) / sites["hyperparameters"].std(axis=0)
    return _run_of(family, sites, (~(moved.max() < SETTLED_MOVE)).astype(jnp.int32), Statistics.none(CHAINS * length))


def _run_of(family: Family, sites: dict[str, Any], faults: Array, statistics: Statistics) -> Run:
    coordinates = jax.lax.map(lambda drawn: place_members(family, **drawn)[0], sites)
    return Run(coordinates.swapaxes(0, 1), sites["hyperparameters"], faults, statistics)
