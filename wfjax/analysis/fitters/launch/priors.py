"""Learn each product's prior from its references by empirical Bayes, and fit `launch` under that prior."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from wfjax.analysis.exposure.attrition import forecast_attrition
from wfjax.analysis.fitters.launch.placement import MOST_KERNELS, place_kernels
from wfjax.analysis.groups import Group, Rows, fit_groups, in_row_order
from wfjax.analysis.pooling.empirical_bayes import empirical_bayes
from wfjax.analysis.pooling.hierarchy import Evidence, Pool, pooled_variance
from wfjax.analysis.pooling.learning import portfolio_clock
from wfjax.analysis.pooling.sample import sample_rows
from wfjax.batch import take_rows
from wfjax.batch.job import repeat_rows
from wfjax.data.portfolio import Portfolio
from wfjax.models.curves import Curve
from wfjax.models.launch.intensity import LATEST_DRIFT, Intensity
from wfjax.models.launch.kernels import no_kernels
from wfjax.models.launch.posterior import GUESSED_SHOCK, Launch, LaunchFit, LaunchPrior
from wfjax.models.prior import Normal

# These are judgements, made with the simulated study of docs/launch.md in view.
# A list this long shows how far its own members differ. A shorter one takes that from the whole portfolio.
SELF_SUFFICIENT = 15
# The pool is learned only twice, so each time it takes more steps than usual.
LEARNING_STEPS = 15
# The precision of `GUESSED_SHOCK`.
SHOCK_GUESS_PRECISION = 1 / 0.05**2
# A product's variance of shocks has a prior standard deviation of its references' variance plus this.
LEAST_SHOCK_DEVIATION = 0.005


class Summaries(NamedTuple):
    """What each product's claims say."""

    evidence: Evidence
    shocks: Float[np.ndarray, "product 2"]  # see `Update.shock_evidence`
    unlike: Float[np.ndarray, " product"]
    curves: Normal  # the posterior of the curve's own coordinates


def fit_under_priors(portfolio: Portfolio, curve: Curve, families: Rows | None, lists: dict[int, Rows]) -> list[Group]:
    """Products in `lists` learn from the rows listed, and the rest from their family and the whole portfolio."""
    intensity = Intensity(curve, portfolio_clock(portfolio))
    model = Launch(intensity, Pool.guess(intensity.blocks, 0).default.covariance)  # type: ignore[arg-type]
    pool, summaries = _summarise(model, portfolio, families)

    # A product unlike the rest must not widen or move their priors.
    alike = 1 - summaries.unlike
    score, information = summaries.evidence
    sample = sample_rows(portfolio)
    pool = pool.given(Evidence(score * alike[:, None], information * alike[:, None, None])).learn(
        LEARNING_STEPS, sample
    )
    priors = _with_kernels(_pooled_priors(pool, summaries), pool, summaries.curves, sample)

    if lists:
        # Listed references are fitted apart, so that the rest of the portfolio does not colour them.
        rows = np.unique(np.concatenate(list(lists.values())))
        _, apart = _summarise(model, portfolio.select(rows), None)
        for references, targets in _by_list(lists):
            own = take_rows(apart, np.searchsorted(rows, references))
            listed = _listed_prior(pool, own, summaries.shocks[targets])
            for whole, part in zip(jax.tree.leaves(priors), jax.tree.leaves(listed), strict=True):
                whole[targets] = part
    return [replace(group, fitted=group.fitted._replace(update=None)) for group in _fit(model, portfolio, priors)]


def _summarise(model: Launch, portfolio: Portfolio, families: Rows | None) -> tuple[Pool, Summaries]:
    """Fit under the weak default, pool, and fit again."""
    count = len(portfolio.products)
    pool = Pool.guess(model.intensity.blocks, count, families)
    weak = _prior(pool, repeat_rows(pool.default, count), np.full(count, GUESSED_SHOCK))

    def refit(pool: Pool, summaries: Summaries) -> Summaries:
        return _summaries(_fit(model, portfolio, _pooled_priors(pool, summaries)))

    first = _summaries(_fit(model, portfolio, weak))
    sample = sample_rows(portfolio)
    return empirical_bayes(pool, first, lambda fits: fits.evidence, refit, steps=LEARNING_STEPS, sample=sample)


def _fit(model: Launch, portfolio: Portfolio, priors: LaunchPrior) -> list[Group]:
    priors = priors._replace(attrition=forecast_attrition(portfolio))
    return fit_groups("launch", model, portfolio, np.arange(len(portfolio.products)), priors)


def _summaries(groups: list[Group]) -> Summaries:
    """A product whose fit failed says nothing."""
    summaries = in_row_order(groups, _summary)
    leaves = jax.tree.leaves(summaries)
    sound = np.all([np.isfinite(leaf).reshape(len(leaf), -1).all(axis=1) for leaf in leaves], axis=0)
    for leaf in leaves:
        leaf[~sound] = 0
    return summaries


def _summary(fitted: LaunchFit) -> Summaries:
    update = fitted.update
    assert update is not None
    own = slice(fitted.parameters.shape[1])
    curves = Normal(update.posterior.mean[:, own], update.posterior.covariance[:, own, own])
    return Summaries(Evidence(update.score, update.information), update.shock_evidence, fitted.unlike, curves)  # type: ignore[arg-type]


def _prior(pool: Pool, belief: Normal, shock: Float[np.ndarray, " product"]) -> LaunchPrior:
    count = len(shock)
    between_products = pool.covariances[0]
    between_portfolios = pool.covariances[-1]
    kernels = repeat_rows(no_kernels(len(pool.blocks[0].mean), MOST_KERNELS), count)
    shared_drift = np.full(count, between_portfolios[LATEST_DRIFT, LATEST_DRIFT])
    return LaunchPrior(belief, kernels, belief.covariance - between_products, shared_drift, shock, None)  # type: ignore[arg-type]


def _pooled_priors(pool: Pool, summaries: Summaries) -> LaunchPrior:
    return _prior(pool, pool.priors(), _shock_variances(summaries.shocks, summaries.shocks))


def _with_kernels(priors: LaunchPrior, pool: Pool, curves: Normal, sample: Rows) -> LaunchPrior:
    """The kernels lie where the sample's products do, measured from their own priors. No product keeps its own."""
    own = slice(curves.mean.shape[1])
    departures = Normal(curves.mean - priors.belief.mean[:, own], curves.covariance)
    kernels, rows = place_kernels(take_rows(departures, sample), pool.covariances[0][own, own])
    kernels = jax.tree.map(np.copy, repeat_rows(kernels, len(curves.mean)))
    kernels.weights[sample[rows], np.arange(len(rows))] = 0
    return priors._replace(kernels=kernels)


def _listed_prior(pool: Pool, references: Summaries, own_shocks: Float[np.ndarray, "product 2"]) -> LaunchPrior:
    """Return the prior of one more product like these references."""
    count = len(references.unlike)
    if count >= SELF_SUFFICIENT:
        pool = Pool.guess(pool.blocks, count).given(references.evidence).learn(LEARNING_STEPS)
    else:
        pool = pool.over(references.evidence)
    prior = _prior(pool, pool.outsider(), _shock_variances(own_shocks, references.shocks))
    own = slice(references.curves.mean.shape[1])
    return prior._replace(kernels=place_kernels(references.curves, pool.covariances[0][own, own])[0])


def _shock_variances(
    own: Float[np.ndarray, "product 2"], references: Float[np.ndarray, "reference 2"]
) -> Float[np.ndarray, " product"]:
    """Shrink each product's estimate toward its references'."""
    usual = pooled_variance(references, GUESSED_SHOCK, SHOCK_GUESS_PRECISION)
    prior_precision = 1 / (usual + LEAST_SHOCK_DEVIATION) ** 2
    return np.clip((own[:, 0] + prior_precision * usual) / (own[:, 1] + prior_precision), 1e-5, 2)


def _by_list(lists: dict[int, Rows]) -> list[tuple[Rows, Rows]]:
    """Return each distinct list with the targets that have it."""
    targets: dict[bytes, list[int]] = {}
    for target, references in lists.items():
        targets.setdefault(np.sort(references).tobytes(), []).append(target)
    return [(lists[rows[0]], np.array(rows)) for rows in targets.values()]
