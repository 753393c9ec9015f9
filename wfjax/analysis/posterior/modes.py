"""Each product's prior, pooled over the portfolio where that is wanted, and the posterior mode under it."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from wfjax.analysis.pooling.empirical_bayes import empirical_bayes
from wfjax.analysis.pooling.hierarchy import Evidence, Pool, evidence_between, family_numbers
from wfjax.analysis.posterior.problem import Problem
from wfjax.analysis.posterior.shared_errors import OneStepErrors
from wfjax.batch.job import repeat_rows
from wfjax.bayes.priors import Stated, free_places
from wfjax.bayes.process import Process
from wfjax.bayes.product import Target, Whitening, coordinates_at, find_mode, potential, prior_centre
from wfjax.models.prior import Normal

# A guess at enough for the pool to settle.
POOLING_ROUNDS = 8
# A flat or saddle-shaped mode is not taken for a posterior over twice as wide as the prior, whose curvature is 1.
LEAST_CURVATURE = 0.25
# Past this, the covariance would be singular in floating point.
MOST_CURVATURE = 1e12


class Modes(NamedTuple):
    """By product."""

    priors: Normal  # of the coordinates without a stated distribution
    sites: Normal  # Laplace's approximation
    sound: Bool[np.ndarray, " product"]
    one_step: OneStepErrors
    prior_loadings: Float[np.ndarray, "product n n"]  # see `Draws`
    pooled: bool = False

    @property
    def evidence(self) -> Evidence:
        centre, axes = Whitening.of(self.priors)
        free = slice(self.priors.mean.shape[1])
        mean = centre + (axes @ self.sites.mean[:, free, None])[..., 0]
        covariance = axes @ self.sites.covariance[:, free, free] @ axes.mT
        return evidence_between(self.priors, Normal(np.where(self.sound[:, None], mean, np.nan), covariance))


def find_modes(problem: Problem, *, pooled: bool) -> Modes:
    """Pooled priors rest on the other products' modes, and are learned anew as those move."""
    statement = problem.statement
    count = len(problem.portfolio.products)
    start = prior_centre(statement.process, statement.stated)
    modes = _modes_under(problem, repeat_rows(statement.weak(), count), start)
    if not pooled or count == 1 or not statement.blocks:
        return modes
    pool, modes = empirical_bayes(
        Pool.guess(statement.blocks, count, family_numbers(problem.portfolio.families)),
        modes,
        evidence_of=lambda modes: _toward_means(problem, modes).evidence,
        refit=lambda pool, _: _modes_under(problem, pool.priors(), start),
        rounds=POOLING_ROUNDS,
    )

    shared = pool.shared_covariance()
    if statement.belief:
        # The belief has replaced what the pool says of the level.
        shared[0, :] = shared[:, 0] = 0
    free = np.array(free_places(statement.process, statement.stated))
    modes.prior_loadings[:, free[:, None], free] = np.linalg.solve(modes.priors.covariance, symmetric_root(shared))
    return modes._replace(pooled=True)


def symmetric_root(covariance: Float[np.ndarray, "... n n"]) -> Float[np.ndarray, "... n n"]:
    eigenvalues, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]) @ axes.mT


def _modes_under(problem: Problem, priors: Normal, start: np.ndarray) -> Modes:
    statement = problem.statement
    rows = np.arange(len(problem.portfolio.products))
    priors = statement.believed(priors, problem.portfolio.repairable)
    shared = (statement.process, statement.stated, start)
    mode, value, curvature, one_step = problem.map(_mode, shared, rows, Whitening.of(priors), label="Finding modes")
    sound = np.isfinite(value) & np.isfinite(curvature).all(axis=(1, 2))
    eigenvalues, axes = np.linalg.eigh(np.where(sound[:, None, None], curvature, np.eye(len(start))))
    covariance = (axes / np.clip(np.abs(eigenvalues), LEAST_CURVATURE, MOST_CURVATURE)[:, None]) @ axes.mT
    return Modes(priors, Normal(mode, covariance), sound, one_step, np.zeros(covariance.shape))


def _toward_means(problem: Problem, modes: Modes) -> Modes:
    """Correct the modes for skewness. At a joint mode the curve soaks up drift, so pooling would learn too little."""
    statement = problem.statement
    mode, covariance = modes.sites
    axes = symmetric_root(np.asarray(covariance))
    extras = Whitening.of(modes.priors), Whitening(mode, axes)
    shift = problem.map(_skew, (statement.process, statement.stated), np.arange(len(mode)), *extras, label="Pooling")
    shift = np.where(np.isfinite(shift).all(axis=1, keepdims=True), shift, 0)
    # The correction is of first order, and is trusted up to one standard deviation.
    shift /= np.maximum(np.linalg.norm(shift, axis=1, keepdims=True), 1)
    return modes._replace(sites=Normal(mode + (axes @ shift[..., None])[..., 0], covariance))


def _skew(shared: tuple[Process, Stated], inputs: tuple) -> jax.Array:
    """Return the whitened mean less the mode. The potential's gradient averages 0, and at a mode it is 0 too."""
    process, stated = shared
    history, theta, prior, laplace = inputs
    target = Target(process, stated, prior, process.summarise(history, theta))
    steps = np.eye(process.size)
    gradients = jax.vmap(jax.grad(lambda white: potential(laplace.at(white), target)))(np.vstack([steps, -steps]))
    return -gradients.sum(axis=0) / 2


def _mode(shared: tuple[Process, Stated, jax.Array], inputs: tuple) -> tuple:
    process, stated, start = shared
    history, theta, prior = inputs
    target = Target(process, stated, prior, process.summarise(history, theta))
    found = find_mode(target, start)
    expected, means, relative_variances = process.filtered(coordinates_at(found.params, target), history)
    one_step = OneStepErrors.of(history.claims.sum(axis=1), expected * means[:-1], relative_variances[:-1])
    return found.params, found.value, found.curvature, one_step
