"""Fit a `PooledModel` with priors learned from the portfolio, and calibrate it on the portfolio's own past.

A sample of products is refitted at several earlier origins, oldest first. Each refit sharpens the priors for the next,
and its forecasts, which saw nothing after their origin, are set beside what followed. Their errors weigh the model's
forecasters (`weighting`) and set the width of its intervals (`calibration`). The last refit is at the present. A
portfolio that is larger than the sample is then fitted whole under what was learned.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from wfjax.analysis.exposure.attrition import forecast_attrition
from wfjax.analysis.groups import Group, Rows, fit_groups, in_row_order, padded_lengths
from wfjax.analysis.pooling.calibration import PastForecasts, error_correlation, track_record, variance_scale
from wfjax.analysis.pooling.empirical_bayes import empirical_bayes
from wfjax.analysis.pooling.hierarchy import (
    Evidence,
    Pool,
    evidence_between,
    family_numbers,
    mixture_weights,
    pooled_variance,
)
from wfjax.analysis.pooling.past import PastTrial, past_trial, periods_back
from wfjax.analysis.pooling.sample import sample_rows
from wfjax.analysis.pooling.weighting import forecaster_weights
from wfjax.batch.job import repeat_rows
from wfjax.data.portfolio import Portfolio
from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.clumps import USUAL_WEIGHT, ClumpEvidence
from wfjax.models.drifting.outlook import Calibration
from wfjax.models.drifting.pooled import GUESSED_COHORT_VARIANCE, FitSummary, PooledModel, PooledPrior
from wfjax.models.prior import Normal

# A short history has few origins, so the present is refitted until the priors have been learned this many times.
FEWEST_ROUNDS = 4
# The precision of the guess at the variance of the factors by sale period.
COHORT_GUESS_PRECISION = 1 / 0.05**2


class Fits(NamedTuple):
    """Fits of some products, and what they say about the next priors."""

    groups: list[Group]
    evidence: Evidence
    member_scores: Float[np.ndarray, "product member"]
    cohort_variance: float
    clump_size: float


def portfolio_clock(portfolio: Portfolio) -> Clock:
    per_year = portfolio.calendar.periods_per_year
    seasonal = not portfolio.by_age and per_year > 1
    return Clock(*np.array([12 / per_year, portfolio.last_period / per_year % 1, seasonal], dtype=float))


def fit_pooled(name: str, build: Callable[[Clock, Calibration, Any], PooledModel], portfolio: Portfolio) -> list[Group]:
    """Fit every product. `build` makes the model from the three fields that are set here."""
    rows = sample_rows(portfolio)
    is_whole = len(rows) == len(portfolio.products)
    # With the sizes that the whole portfolio has today, every fit runs the same compiled programs.
    sizes = padded_lengths(portfolio)[rows]
    sample = replace(portfolio if is_whole else portfolio.select(rows), padded_lengths=sizes)
    model = build(portfolio_clock(portfolio), _as_arrays(1.0, 1.0, 1.0), None)
    months = float(model.clock.months)
    pool = Pool.guess(model.blocks, len(rows), _sample_families(portfolio, sample))
    model = replace(model, shared_covariance=np.zeros_like(pool.default.covariance))
    fits = Fits([], pool.evidence, np.zeros((len(rows), model.member_count)), GUESSED_COHORT_VARIANCE, 1.0)

    trials: dict[int, PastTrial] = {}
    for back in periods_back(sample):
        earlier = replace(sample.origin(sample.last_period - back), padded_lengths=sizes)
        known = [trial.up_to(its_back - back) for its_back, trial in trials.items()]
        model = _weighted(model, known)
        # The first origin has no priors yet, and so takes a second fit.
        pool, fits = _learn_from(name, model, earlier, pool, fits, rounds=0 if trials else 1)
        trials[back] = past_trial(fits.groups, earlier, sample)
    past = list(trials.values())
    model = _weighted(model, past)
    pool, fits = _learn_from(name, model, sample, pool, fits, rounds=max(FEWEST_ROUNDS - len(past), 1))

    record = PastForecasts.of(past, months)
    scale = variance_scale(record)
    calibration = _as_arrays(scale, error_correlation(past, scale, months), model.calibration.weights)
    model = replace(model, calibration=calibration, shared_covariance=pool.shared_covariance())
    groups = fits.groups if is_whole else _fit_beyond_sample(name, model, portfolio, pool, fits)

    held = track_record(record, scale)
    tables = {} if held is None else {"track_record": held.clone}
    groups = [
        replace(group, model=model, fitted=group.fitted._replace(summary=None), tables=tables) for group in groups
    ]
    return [group.with_columns(variance_scale=scale) for group in groups]


def _weighted(model: PooledModel, trials: list[PastTrial]) -> PooledModel:
    """Leave the variance as it is. At a correlation of 1, a trial shows all that its products could have in common."""
    weights = forecaster_weights(trials, model.forecaster_weights, float(model.clock.months))
    return replace(model, calibration=_as_arrays(1.0, 1.0, weights))


def _as_arrays(*fields: Any) -> Calibration:
    """Arrays of one type never make a program compile again."""
    return Calibration._make(np.asarray(field, float) for field in fields)


def _sample_families(portfolio: Portfolio, sample: Portfolio) -> Rows | None:
    """The pool needs its level of families if the portfolio has any, even where the sample has none."""
    if family_numbers(portfolio.families) is None:
        return None
    numbers = family_numbers(sample.families)
    return np.arange(len(sample.products)) if numbers is None else numbers


def _learn_from(
    name: str, model: PooledModel, portfolio: Portfolio, pool: Pool, fits: Fits, rounds: int
) -> tuple[Pool, Fits]:
    """Fit under what the last fits teach. Then learn from the new fits and fit again, `rounds` times."""
    refit = partial(_refit, name, replace(model, clock=portfolio_clock(portfolio)), portfolio)
    rounds += 1
    if not fits.groups:
        fits = refit(pool, fits)
        rounds -= 1
    pool, fits = empirical_bayes(pool, fits, lambda fits: fits.evidence, refit, rounds=rounds)
    return pool.given(fits.evidence), fits


def _refit(name: str, model: PooledModel, portfolio: Portfolio, pool: Pool, fits: Fits) -> Fits:
    """Fit each product under a prior from the pool and from the last `fits` of the same products."""
    weights = _member_weights(fits, pool.families)
    return _fit_under(name, model, portfolio, pool.priors(), weights, fits)


def _fit_beyond_sample(name: str, model: PooledModel, portfolio: Portfolio, pool: Pool, fits: Fits) -> list[Group]:
    """Fit every product under the prior of an outsider to the sample."""
    prior, weights = repeat_rows((pool.outsider(), _member_weights(fits, None)[0]), len(portfolio.products))
    fits = _fit_under(name, model, portfolio, prior, weights, fits)
    if pool.families is not None:
        # Every family needs the evidence of its own members.
        fits = _refit(name, model, portfolio, pool.over(fits.evidence, family_numbers(portfolio.families)), fits)
    return fits.groups


def _fit_under(
    name: str,
    model: PooledModel,
    portfolio: Portfolio,
    coefficients: Normal,
    member_weights: Float[np.ndarray, "product member"],
    last: Fits,
) -> Fits:
    count = len(portfolio.products)
    common = repeat_rows((last.cohort_variance, last.clump_size, np.int32(portfolio.lengths.max() - 1)), count)
    priors = PooledPrior(coefficients, member_weights, *common, forecast_attrition(portfolio))  # type: ignore[arg-type, call-arg]
    groups = fit_groups(name, model, portfolio, np.arange(count), priors)
    summary = _summaries(groups)
    return Fits(
        groups,
        evidence_between(coefficients, summary.posterior),
        np.asarray(summary.member_scores),
        pooled_variance(np.nan_to_num(summary.cohort_evidence), GUESSED_COHORT_VARIANCE, COHORT_GUESS_PRECISION),
        _usual_clump_size(summary.clumps),
    )


def _member_weights(fits: Fits, families: Rows | None) -> Float[np.ndarray, "product member"]:
    """The portfolio's weights start from equal ones, and each family's from the portfolio's."""
    members = fits.member_scores.shape[1]
    weights = mixture_weights(fits.member_scores, np.full(members, 1 / members))
    return weights if families is None else mixture_weights(fits.member_scores, weights[0], families)


def _summaries(groups: list[Group]) -> FitSummary:
    return in_row_order(groups, lambda fitted: fitted.summary)


def _usual_clump_size(evidence: ClumpEvidence) -> float:
    """Return the products' weighted median, in which none counts for more than a well-known one."""
    sizes, weights = np.nan_to_num(evidence)
    weights = weights / (weights + USUAL_WEIGHT)
    return float(np.quantile(sizes, 0.5, weights=weights, method="inverted_cdf")) if weights.any() else 1.0
