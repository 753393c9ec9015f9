"""Sample the hierarchical model of each family."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from wfjax.analysis.groups import Rows, load_histories, padded_sizes
from wfjax.analysis.pooling.hierarchy import Evidence, family_numbers, message
from wfjax.analysis.posterior.chains import ChainRecord, Sampled, Verdict, run_until_trusted, sampling_columns
from wfjax.analysis.posterior.modes import Modes, symmetric_root
from wfjax.analysis.posterior.problem import Problem, Setting
from wfjax.batch import bucket_size, map_rows, take_rows
from wfjax.batch.job import stacked
from wfjax.bayes.diagnostics import Diagnostics, diagnose
from wfjax.bayes.family import Family, Hyperprior, approximate_family, sample_family
from wfjax.bayes.nuts import CHAINS, Effort
from wfjax.bayes.product import Run, Whitening
from wfjax.data.portfolio import Portfolio
from wfjax.models.prior import Normal

METHODS = ("nuts", "svi")
# A guess at enough. The result only whitens the sampler, so it need not have converged.
GUESS_ROUNDS = 30


def family_rows(portfolio: Portfolio, sound: Bool[np.ndarray, " product"]) -> list[Rows]:
    """Return the families of two or more. Where the input names none, the portfolio is one."""
    numbers = family_numbers(portfolio.families)
    numbers = np.where(sound, 0 if numbers is None else numbers, -1)
    shared = np.flatnonzero(np.bincount(numbers[sound]) > 1)
    return [np.flatnonzero(numbers == number) for number in shared]


def sample_families(problem: Problem, modes: Modes, families: list[Rows], method: str | None) -> list[Sampled]:
    """Families are padded to a few sizes with members that have no data."""
    if not families:
        return []
    evidence = modes.evidence
    widths = np.array([bucket_size(len(rows)) for rows in families])
    batches = ([families[place] for place in np.flatnonzero(widths == width)] for width in np.unique(widths))
    return [_sample_batch(problem, evidence, batch, str(method)) for batch in batches]


def member_priors(problem: Problem, priors: Normal, families: list[Rows]) -> Normal:
    """Give the members of families the normal with the mean and the variance of their hierarchical prior."""
    mean = np.array(priors.mean)
    covariance = np.array(priors.covariance)
    for rows in families:
        hyperprior = Hyperprior.of(problem.statement, problem.portfolio.repairable)
        (centre, log_spreads), (deviations, log_spread_deviations) = (
            np.split(np.asarray(part), 2) for part in hyperprior
        )
        mean[rows] = centre
        covariance[rows] = np.diag(deviations**2 + np.exp(2 * log_spreads + 2 * log_spread_deviations**2))
    return Normal(mean, covariance)


def _sample_batch(problem: Problem, evidence: Evidence, families: list[Rows], method: str) -> Sampled:
    portfolio = problem.portfolio
    width = bucket_size(len(families[0]))
    rows = np.concatenate(families)
    counts = np.array([len(members) for members in families])
    size = max(size for size, _ in padded_sizes(portfolio, rows))
    present = np.arange(width) < counts[:, None]
    hyperprior = Hyperprior.of(problem.statement, portfolio.repairable)

    def padded(members: Rows) -> tuple:
        parts = load_histories(portfolio, members, size)[0], take_rows(evidence, members), 1 - problem.thetas[members]
        filled = jax.tree.map(lambda x: np.pad(x, [(0, width - len(x))] + [(0, 0)] * (x.ndim - 1))[None], parts)
        return *filled[:2], 1 - filled[2], problem.names[members].min(keepdims=True)

    def attempt(places: Rows, guess: Whitening, effort: Effort, number: int) -> tuple[Run, Verdict]:
        def load(chunk: Rows) -> tuple:
            return *stacked([padded(families[place]) for place in places[chunk]]), take_rows(guess, chunk)

        shared = (problem.setting, hyperprior, effort, np.uint32(number))
        function = _nuts if method == "nuts" else _svi
        run = map_rows(function, shared, load, len(places), chunk=1, lanes=1, label="Sampling families")
        members = Diagnostics(*np.full((3, len(places), width), np.nan))
        trusted = np.repeat(run.faults[:, None] == 0, width, axis=1)
        if method == "nuts":
            own = present[places]
            for whole, values in zip(members, diagnose(problem.parameters(run.coordinates[own])), strict=True):
                whole[own] = values
            # No member is trusted unless its family's centre and spreads mixed too.
            draws = CHAINS * problem.length
            trusted &= (members.mixed_well(draws) & diagnose(run.sites).mixed_well(draws)[:, None]) | ~own
        return run, Verdict(trusted, members)

    guess = stacked([_guess(hyperprior, take_rows(evidence, members)) for members in families])
    run, verdict, runs = run_until_trusted(attempt, guess)

    centres, log_spreads = np.split(np.asarray(run.sites), 2, axis=-1)
    centred = centres - centres.mean(axis=1, keepdims=True)
    # Moments know one common shock, so each family's is scaled to keep the variance of the portfolio's sum.
    centre_covariance = centred.mT @ centred / centred.shape[1] * (counts / len(portfolio.products))[:, None, None]
    prior_loadings = symmetric_root(centre_covariance) / np.exp(2 * log_spreads).mean(axis=1)[..., None]
    order = np.argsort(rows)
    cells, owners = (index[order] for index in np.nonzero(present)[::-1])
    trusted, diagnostics = jax.tree.map(lambda values: values[owners, cells], verdict)
    divergences = run.faults[owners] if method == "nuts" else np.nan
    hits = run.statistics.depth_hits.sum(axis=1, dtype=int)[owners] if method == "nuts" else np.nan
    columns = sampling_columns("family", method, diagnostics, divergences, runs[owners], hits)
    coordinates = np.asarray(run.coordinates)[owners, cells]
    record = ChainRecord(rows[order], owners, run.statistics)
    return Sampled(rows[order], coordinates, prior_loadings[owners], True, trusted, columns, record)


def _guess(hyperprior: Hyperprior, evidence: Evidence) -> Normal:
    """Approximate the hyperparameters' posterior as if the likelihoods were normal, by Fisher scoring."""
    (means, usual), (deviations, log_spread_deviations) = (np.split(np.asarray(part), 2) for part in hyperprior)
    size = len(means)
    log_spreads = usual
    for _ in range(GUESS_ROUNDS):
        variances = np.exp(2 * log_spreads)
        scores, informations = message(evidence, np.diag(variances))
        covariance = np.linalg.inv(informations.sum(axis=0) + np.diag(deviations**-2))
        centre = covariance @ (scores.sum(axis=0) + means / deviations**2)
        determined = np.diagonal(informations - informations @ covariance @ informations, axis1=1, axis2=2) * variances
        gradient = ((scores - informations @ centre) ** 2 * variances - determined).sum(axis=0)
        curvature = 2 * (determined**2).sum(axis=0) + log_spread_deviations**-2
        log_spreads = log_spreads + np.clip(
            (gradient - (log_spreads - usual) / log_spread_deviations**2) / curvature / 2, -0.5, 0.5
        )
    whole = np.diag(np.append(np.zeros(size), 1 / curvature))
    whole[:size, :size] = covariance
    return Normal(np.append(centre, log_spreads)[None], whole[None])


def _nuts(shared: tuple, inputs: tuple) -> Run:
    return sample_family(*_arguments(shared, inputs))


def _svi(shared: tuple, inputs: tuple) -> Run:
    return approximate_family(*_arguments(shared, inputs))


def _arguments(shared: tuple[Setting, Hyperprior, Effort, Any], inputs: tuple) -> tuple:
    setting, hyperprior, effort, number = shared
    histories, evidence, thetas, name, guess = inputs
    family = Family(setting.process, hyperprior, jax.vmap(setting.process.summarise)(histories, thetas), *evidence)
    return family, guess, effort, setting.key(name, number), setting.length
