"""Sample products one by one, and again with more care where the chains cannot be trusted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from wfjax.analysis.groups import Rows
from wfjax.analysis.posterior.modes import Modes, symmetric_root
from wfjax.analysis.posterior.problem import Problem, Setting
from wfjax.batch import take_rows
from wfjax.bayes.diagnostics import Diagnostics, diagnose
from wfjax.bayes.nuts import CHAINS, Effort, Statistics
from wfjax.bayes.product import Run, Target, Whitening, sample_product
from wfjax.models.prior import Normal

# A run that starts whitened has only its step size to learn, so a short warm-up does. These and the
# share below are judgements.
EFFORTS = (Effort(60, 1, 0.8), Effort(100, 2, 0.93), Effort(200, 4, 0.985))
# A rerun is whitened by the last run's draws, with this much of the last guess in case they did not move.
GUESS_KEPT = 0.02
PRODUCTS_AT_ONCE = 2048


class ChainRecord(NamedTuple):
    """What the sampler did. A run is one product's, or a whole family's."""

    rows: Rows
    runs: Rows  # the run of each row
    statistics: Statistics  # by run and draw


class Sampled(NamedTuple):
    rows: Rows
    coordinates: Float[np.ndarray, "row draw coordinate"]
    prior_loadings: Float[np.ndarray, "row coordinate coordinate"]
    joint: bool
    trusted: Bool[np.ndarray, " row"]
    columns: dict[str, Any]  # of fits.csv
    record: ChainRecord


class Verdict(NamedTuple):
    """By product, or by family and member."""

    trusted: Bool[np.ndarray, "row ..."]
    diagnostics: Diagnostics


def sample_products(problem: Problem, modes: Modes, rows: Rows) -> list[Sampled]:
    source = "pooled" if modes.pooled else "weak"
    if problem.statement.belief or problem.statement.stated:
        source = f"stated and {source}" if len(problem.statement.stated) < problem.statement.process.size else "stated"
    samples = []
    for first in range(0, len(rows), PRODUCTS_AT_ONCE):
        own = rows[first : first + PRODUCTS_AT_ONCE]

        def attempt(
            places: Rows, guess: Whitening, effort: Effort, number: int, own: Rows = own
        ) -> tuple[Run, Verdict]:
            chosen = own[places]
            shared = (problem.setting, effort, np.uint32(number))
            extras = Whitening.of(take_rows(modes.priors, chosen)), guess, problem.names[chosen]
            run = problem.map(_sample, shared, chosen, *extras, label="Sampling" + " again" * (number > 0))
            found = diagnose(problem.parameters(run.coordinates))
            return run, Verdict(found.mixed_well(CHAINS * problem.length) & (run.faults == 0), found)

        run, verdict, runs = run_until_trusted(attempt, take_rows(modes.sites, own))
        hits = run.statistics.depth_hits.sum(axis=1, dtype=int)
        columns = sampling_columns(source, "nuts", verdict.diagnostics, run.faults, runs, hits)
        draws = np.asarray(run.coordinates), modes.prior_loadings[own]
        record = ChainRecord(own, np.arange(len(own)), run.statistics)
        samples.append(Sampled(own, *draws, False, verdict.trusted, columns, record))
    return samples


def sampling_columns(
    prior: str, sampler: str, diagnostics: Diagnostics, divergences: Any, runs: Any, depth_hits: Any
) -> dict[str, Any]:
    return {
        "prior": prior,
        "sampler": sampler,
        "r_hat": diagnostics.r_hat,
        "ess": np.round(diagnostics.ess),
        "divergences": divergences,
        "runs": runs,
        "ess_tail": np.round(diagnostics.ess_tail),
        "depth_hits": depth_hits,
    }


def run_until_trusted(
    attempt: Callable[[Rows, Whitening, Effort, int], tuple[Run, Verdict]], guess: Normal
) -> tuple[Run, Verdict, np.ndarray]:
    """Return each row's last run, the verdict on it, and how many runs it had."""
    places = np.arange(len(guess.mean))
    runs = np.zeros(len(guess.mean), int)
    kept: Any = None
    for number, (warmup, thinning, acceptance) in enumerate(EFFORTS):
        effort = Effort(np.int32(warmup), np.int32(thinning), np.float64(acceptance))
        run, verdict = attempt(
            places, Whitening(guess.mean, symmetric_root(np.asarray(guess.covariance))), effort, number
        )
        runs[places] += 1
        if kept is None:
            kept = run, verdict
        else:
            for whole, part in zip(jax.tree.leaves(kept), jax.tree.leaves((run, verdict)), strict=True):
                whole[places] = part
        again = ~verdict.trusted.reshape(len(places), -1).all(axis=1)
        if not again.any():
            break
        places = places[again]
        sites = np.asarray(run.sites)[again]
        centred = sites - sites.mean(axis=1, keepdims=True)
        covariance = centred.mT @ centred / sites.shape[1] + GUESS_KEPT * guess.covariance[again]
        guess = Normal(sites.mean(axis=1), covariance)
    return *kept, runs  # type: ignore[return-value]


def _sample(shared: tuple[Setting, Effort, Any], inputs: tuple) -> Run:
    setting, effort, number = shared
    history, theta, prior, guess, name = inputs
    target = Target(setting.process, setting.stated, prior, setting.process.summarise(history, theta))
    return sample_product(target, guess, effort, setting.key(name, number), setting.length)
