"""The No-U-Turn sampler as one flat loop of leapfrog steps, for many small posteriors at once.

Under `vmap`, NumPyro's nested loops make all chains wait for the longest trajectory of every draw. Here each pass takes
one step of whichever trajectory a chain is on, so none waits. The transition is the usual one: Hoffman and Gelman's
doubling, with multinomial draws from the trajectory. The mass is 1, so the caller whitens the posterior.

A transition draws a momentum p, and follows H = potential(x) + p'p / 2 by leapfrog steps. The trajectory doubles,
forward or backward at random, until its ends move toward each other or it reaches the depth limit. Within each new
branch a point is drawn with weight exp(-H), and replaces the last choice with chance min(1, the branch's weight / the
weight before it). During warm-up, dual averaging tunes the step to a mean acceptance.

Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte Carlo.
Journal of Machine Learning Research 15, 1593-1623. For the multinomial draw, Betancourt, M. (2017). A conceptual
introduction to Hamiltonian Monte Carlo. arXiv:1701.02434.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from numpyro.infer.hmc_util import dual_averaging

from wfjax.models.likelihood import Scalar

Vector = Float[Array, " n"]
Count = Int[Array, ""]

CHAINS = 4
# The lengths of the stretches within a branch that are checked for a U-turn. The last is the longest branch.
STRETCHES = 2 ** np.arange(1, 8, dtype=np.int32)
# Hoffman and Gelman's limit.
DIVERGENT_ENERGY = 1000.0
# A guess that suits a whitened posterior.
FIRST_STEP = 0.7
# A start where the potential is not finite is moved halfway to the centre, this many times at most.
START_TRIES = 20
# Random numbers are drawn, and draws stored, once in this many steps.
STEPS_AT_ONCE = 64


class Effort(NamedTuple):
    """These are data, so a more careful run needs no new program."""

    warmup: Any  # transitions
    thinning: Any  # transitions a draw
    acceptance: Any  # the mean chance that the step size is tuned to


class Statistics(NamedTuple):
    """Of the transition behind each draw. The two counts include the transitions that thinning dropped before it."""

    divergences: Int[Array, "*draw"]
    depth_hits: Int[Array, "*draw"]  # trajectories that the depth limit cut short
    steps: Int[Array, "*draw"]
    acceptance: Float[Array, "*draw"]
    step_size: Float[Array, "*draw"]
    energy: Float[Array, "*draw"]  # at the trajectory's start
    potential: Float[Array, "*draw"]

    @classmethod
    def none(cls, draws: int) -> "Statistics":
        """For draws that no chain made."""
        return cls(*jnp.zeros((3, draws)), *jnp.full((4, draws), jnp.nan)).compact()

    def compact(self) -> "Statistics":
        """They are kept for every draw of every product. Only the energies need all their digits."""
        counts = (values.astype(jnp.uint8) for values in (self.divergences, self.depth_hits, self.steps))
        tuning = (values.astype(jnp.float32) for values in (self.acceptance, self.step_size))
        return Statistics._make([*counts, *tuning, self.energy, self.potential])


class Place(NamedTuple):
    position: Vector
    potential: Scalar
    gradient: Vector


class End(NamedTuple):
    position: Vector
    gradient: Vector
    momentum: Vector  # points away from the trajectory


class Trajectory(NamedTuple):
    energy: Scalar
    tip: End  # where the new branch grows
    tail: End
    chosen: Place
    weight: Scalar
    branch_chosen: Place
    branch_weight: Scalar
    branch_steps: Count
    branch_length: Count
    accepted: Scalar  # summed over all steps

    @classmethod
    def start(cls, place: Place, momentum: Vector) -> "Trajectory":
        tip, tail = (End(place.position, place.gradient, side) for side in (momentum, -momentum))
        energy = place.potential + (momentum**2).sum() / 2
        zero = jnp.zeros_like(place.potential)
        return cls(energy, tip, tail, place, zero + 1, place, zero, jnp.int32(0), jnp.int32(1), zero)


class Chain(NamedTuple):
    trajectory: Trajectory
    # The position and momentum with which each open stretch began.
    openings: tuple[Float[Array, "stretch n"], Float[Array, "stretch n"]]
    adaptation: Any
    transitions: Count  # negative until a finite start is found
    faults: Int[Array, " 2"]  # divergences and hits of the depth limit, since warm-up


def run_chains(
    potential: Callable[[Vector], Scalar], size: int, effort: Effort, key: PRNGKeyArray, length: int
) -> tuple[Float[Array, "draw n"], Statistics]:
    """Return `length` draws from each chain in turn."""
    keys = jax.random.split(key, CHAINS)
    chains = jax.vmap(lambda key: _run_chain(potential, size, effort, key, length))(keys)
    return jax.tree.map(lambda values: values.reshape(CHAINS * length, *values.shape[2:]), chains)


def _run_chain(
    potential: Callable[[Vector], Scalar], size: int, effort: Effort, key: PRNGKeyArray, length: int
) -> tuple[Float[Array, "draw n"], Statistics]:
    start_adapting, adapt = dual_averaging()
    last = effort.warmup + effort.thinning * length

    def step(chain: Chain, noise: Any) -> tuple[Chain, Any]:
        chances, momentum = noise
        old = chain.trajectory
        warming = chain.transitions < effort.warmup
        starting = chain.transitions < 0
        log_step = jnp.where(warming & (chain.transitions > 0), chain.adaptation[0], chain.adaptation[1])
        step_size = FIRST_STEP * jnp.exp(log_step)
        place, tip = _leapfrog(potential, old.tip, jnp.where(starting, 0, step_size))
        grown, openings, ended, faulty = _grow(old, chain.openings, place, tip, chances)
        ended &= ~starting

        taken = old.branch_length + old.branch_steps
        acceptance = grown.accepted / taken
        adaptation = _choose(ended & warming, adapt(effort.acceptance - acceptance, chain.adaptation), chain.adaptation)
        found = jnp.isfinite(place.potential + place.gradient.sum())
        first = place._replace(
            position=jnp.where(found, 1, 0.5) * place.position, gradient=jnp.where(found, place.gradient, 0)
        )
        fresh = Trajectory.start(_choose(starting, first, grown.chosen), momentum)
        transitions = jnp.where(starting & found, 0, chain.transitions + (ended | starting))
        faults = chain.faults + (faulty & ~warming)
        slot = jnp.where(ended & ~warming, (chain.transitions - effort.warmup) // effort.thinning, length)
        # Of the transitions that share a slot, only the last is kept.
        slot = jnp.where((transitions - effort.warmup) % effort.thinning == 0, slot, length)
        chain = Chain(_choose(ended | starting, fresh, grown), openings, adaptation, transitions, faults)
        # One row holds the draw and then its `Statistics`, so that one scatter stores both.
        statistics = jnp.stack([taken, acceptance, step_size, old.energy, grown.chosen.potential])
        return chain, (jnp.concatenate([grown.chosen.position, faults, statistics]), slot)

    def steps(state: tuple[Chain, Array, PRNGKeyArray]) -> tuple[Chain, Array, PRNGKeyArray]:
        chain, draws, key = state
        key, own = jax.random.split(key)
        uniform = jax.random.uniform(own, (STEPS_AT_ONCE, 3 + size), jnp.float32) + 2.0**-24
        noise = uniform[:, :3].astype(float), (2**0.5 * jax.lax.erf_inv(2 * uniform[:, 3:] - 1)).astype(float)
        chain, (rows, slots) = jax.lax.scan(step, chain, noise)
        return chain, draws.at[slots].set(rows, mode="drop"), key

    key, own = jax.random.split(key)
    zeros = jnp.zeros(size)
    trajectory = Trajectory.start(Place(jax.random.normal(own, (size,)), zeros[0], zeros), zeros)
    openings = (jnp.zeros((len(STRETCHES), size)),) * 2
    chain = Chain(trajectory, openings, start_adapting(zeros[0]), jnp.int32(-START_TRIES), jnp.zeros(2, jnp.int32))
    state = (chain, jnp.zeros((length, size + len(Statistics._fields))), key)
    rows = jax.lax.while_loop(lambda state: state[0].transitions < last, steps, state)[1]
    faults = jnp.diff(rows[:, size : size + 2], axis=0, prepend=0)
    return rows[:, :size], Statistics(*faults.T, *rows[:, size + 2 :].T).compact()


def _leapfrog(potential: Callable[[Vector], Scalar], end: End, step: Scalar) -> tuple[Place, End]:
    momentum = end.momentum - step / 2 * end.gradient
    position = end.position + step * momentum
    value, gradient = jax.value_and_grad(potential)(position)
    return Place(position, value, gradient), End(position, gradient, momentum - step / 2 * gradient)


def _grow(
    old: Trajectory, openings: tuple[Array, Array], place: Place, tip: End, chances: Float[Array, " 3"]
) -> tuple[Trajectory, tuple[Array, Array], Bool[Array, ""], Bool[Array, " 2"]]:
    """Add one step to the branch, and a finished branch to the trajectory.

    Say if that has ended, and whether it did so by diverging or at the depth limit.
    """
    excess = place.potential + (tip.momentum**2).sum() / 2 - old.energy
    divergent = ~(jnp.abs(excess) < jnp.inf) | (excess > DIVERGENT_ENERGY)
    weight = jnp.where(divergent, 0, jnp.exp(jnp.minimum(-excess, 50)))
    branch_weight = old.branch_weight + weight
    steps = old.branch_steps + 1
    branch_chosen = _choose(chances[0] * branch_weight < weight, place, old.branch_chosen)

    opens, closes = ((count & (STRETCHES - 1)) == 0 for count in (old.branch_steps, steps))
    openings = _choose(opens[:, None], (tip.position, tip.momentum), openings)
    spoiled = divergent | (closes & _turned(openings[0], openings[1], tip)).any()
    joined = (steps == old.branch_length) & ~spoiled
    turned = _turned(old.tail.position, -old.tail.momentum, tip)
    cut_short = joined & ~turned & (steps == STRETCHES[-1])

    tip, tail = _choose(joined & (chances[2] < 0.5), (old.tail, tip), (tip, old.tail))
    grown = Trajectory(
        energy=old.energy,
        tip=tip,
        tail=tail,
        chosen=_choose(joined & (chances[1] * old.weight < branch_weight), branch_chosen, old.chosen),
        weight=old.weight + joined * branch_weight,
        branch_chosen=branch_chosen,
        branch_weight=jnp.where(joined, 0, branch_weight),
        branch_steps=jnp.where(joined, 0, steps),
        branch_length=jnp.where(joined, 2 * steps, old.branch_length),
        accepted=old.accepted + jnp.minimum(weight, 1),
    )
    return grown, openings, spoiled | (joined & turned) | cut_short, jnp.stack([divergent, cut_short])


def _turned(position: Float[Array, "... n"], momentum: Float[Array, "... n"], tip: End) -> Bool[Array, "..."]:
    span = tip.position - position
    return ((span * momentum).sum(axis=-1) < 0) | ((span * tip.momentum).sum(axis=-1) < 0)


def _choose(condition: Array, this: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, otherwise)
