"""A change of design, against a dense normal model with a dummy for each period."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from wfjax.models.drifting import redesign as rule
from wfjax.models.drifting.redesign import AgeModel, Redesign, change_shapes, update_redesign

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 12
PERIODS, AGES = np.indices((SIZE, SIZE))
COHORTS = np.maximum(PERIODS - AGES, 0)
BASIS = np.column_stack([np.ones(SIZE), np.log((np.arange(SIZE) + 0.5) / 4)])
PRECISION = np.array([[1.0, 0.3], [0.3, 4]])
update = jax.jit(update_redesign)


def shapes_of(sold, months=1.0):
    return jax.tree.map(np.asarray, jax.jit(change_shapes)(np.asarray(sold, float), months))


def dense_update(last, shapes, expected, levels, claims, batch_variance, ages):
    """Take the working response of a Poisson regression as normal, and integrate the levels and the profile out."""
    periods, cell_ages = np.nonzero(expected)
    cohorts = periods - cell_ages
    means = expected[periods, cell_ages] * levels[periods]
    weights = means / (1 + batch_variance * np.bincount(cohorts, means)[cohorts])
    columns, terms, dummies = shapes.columns[cohorts], ages.basis[cell_ages], np.eye(SIZE)[periods]
    term_covariance = np.linalg.inv(ages.prior_precision)

    # The response is centred on the priors' means, at which each level is 1 and there is no change.
    response = claims[periods, cell_ages] / means - 1 + columns @ last.effects
    response -= dummies @ -np.log(levels) + terms @ term_covariance @ ages.prior_score
    level_variances = 1 / rule.LEVEL_PRECISION + np.log(levels) ** 2
    null = np.diag(1 / weights) + (dummies * level_variances) @ dummies.T + terms @ term_covariance @ terms.T

    variance = rule.CHANGE_DEVIATION**2
    log_densities, betas, variances = np.zeros((3, columns.shape[1]))
    for shape, column in enumerate(columns.T):
        covariance = null + variance * np.outer(column, column)
        log_densities[shape] = stats.multivariate_normal.logpdf(response, cov=covariance)
        gain = variance * np.linalg.solve(covariance, column)
        betas[shape], variances[shape] = gain @ response, variance * (1 - gain @ column)
    no_change = stats.multivariate_normal.logpdf(response, cov=null)

    # Each run of batches is a model of its own, and a shape must beat the likeliest among its cohorts.
    run_odds = np.zeros(len(log_densities))
    for newer, older in zip(*np.nonzero(shapes.run_odds), strict=True):
        column = columns[:, older] - columns[:, newer]
        density = stats.multivariate_normal.logpdf(response, cov=null + variance * np.outer(column, column))
        run_odds[newer] = max(run_odds[newer], shapes.run_odds[newer, older] * np.exp(density - no_change))
    log_densities = np.append(log_densities - np.log1p((shapes.rivals * run_odds).max(axis=1)), no_change)
    with np.errstate(divide="ignore"):
        chances = special.softmax(log_densities + np.log(np.append(shapes.prior_odds, 1)))[:-1]
    effects = chances * betas
    moved = term_covariance @ terms.T @ np.linalg.solve(null, columns @ (last.effects - effects))
    return Redesign(effects, chances * (betas**2 + variances)), moved


@given(
    seed=st.integers(0, 1000),
    launch=st.integers(0, 3),
    batch_variance=st.sampled_from([0.0, 0.02, 0.3]),
    change=st.sampled_from([0.5, 1, 2]),
)
def test_an_update_is_the_posterior_of_the_dense_model(seed, launch, batch_variance, change):
    random = np.random.default_rng(seed)
    sold = (np.arange(SIZE) >= launch) & (np.arange(SIZE) != 6)
    shapes = shapes_of(sold)
    expected = random.uniform(5, 30, (SIZE, SIZE)) * sold[COHORTS] * (PERIODS >= AGES)
    levels = random.uniform(0.7, 1.4, SIZE)
    claims = random.poisson(expected * levels[:, None] * np.where(COHORTS < 8, change, 1)).astype(float)
    last = Redesign(*random.uniform(0, 0.03, (2, len(shapes.prior_odds))))
    arguments = (
        last,
        shapes,
        expected,
        levels,
        claims,
        batch_variance,
        AgeModel(BASIS, random.normal(size=2), PRECISION),
    )
    found, moved = update(*arguments)
    wanted, wanted_move = dense_update(*arguments)
    np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(moved, wanted_move, rtol=1e-6, atol=1e-12)


def settle(claims, expected, batch_variance):
    """Return the log factors after some updates from no change."""
    shapes = shapes_of(np.ones(SIZE))
    found = Redesign(*np.zeros((2, len(shapes.prior_odds))))
    point = np.zeros(2)
    for _ in range(8):
        fitted = expected * np.exp(np.asarray(found.log_factors(shapes))[COHORTS] + BASIS @ point)
        levels = (claims.sum(axis=1) + 1) / (fitted.sum(axis=1) + 1)
        ages = AgeModel(BASIS, -PRECISION @ point, PRECISION)
        found, moved = update(found, shapes, fitted, levels, claims, batch_variance, ages)
        point = point + np.asarray(moved)
    return found.log_factors(shapes)


@pytest.mark.parametrize("older", [0.4, 2.5])
def test_a_clear_step_is_found_with_the_newest_cohorts_at_one(older):
    expected = 500.0 * (PERIODS >= AGES)
    factors = np.where(np.arange(SIZE) < SIZE - rule.FEWEST_COHORTS, older, 1)
    np.testing.assert_allclose(settle(expected * factors[COHORTS], expected, 0.0), np.log(factors), atol=0.02)


@pytest.mark.parametrize(
    "factors", [np.where(COHORTS == SIZE - 2, 3, 1), 1.05**PERIODS], ids=["a bad batch", "a calendar trend"]
)
def test_other_changes_are_not_taken_for_a_redesign(factors):
    expected = 500.0 * (PERIODS >= AGES)
    assert np.abs(settle(expected * factors, expected, 0.2)).max() < 0.05


@pytest.mark.parametrize("bad", [[SIZE - 2], [SIZE - 3], range(SIZE - 7, SIZE - 3)])
def test_recent_bad_batches_that_have_ended_are_not_a_redesign(bad):
    expected = 50.0 * (PERIODS >= AGES)
    assert np.abs(settle(expected * np.where(np.isin(COHORTS, bad), 6, 1), expected, 0.0)).max() < 0.05


def test_a_product_without_units_keeps_the_prior_in_single_precision():
    nothing = np.zeros((SIZE, SIZE))
    with jax.enable_x64(False):
        assert not np.any(settle(nothing, nothing, 0.02))


def test_each_shape_is_a_step_or_an_even_drift_along_the_cohorts_that_were_sold():
    sold = np.random.default_rng(0).random(40) < 0.8
    count = sold.sum()
    columns, odds, *_ = shapes_of(sold)
    kinds = set()
    for column in columns[sold].T[odds > 0]:
        latest = np.count_nonzero(column > -1)
        assert rule.FEWEST_COHORTS <= latest <= count - rule.FEWEST_COHORTS
        is_step = column[-2] == 0
        kinds.add(bool(is_step))
        np.testing.assert_allclose(column[-latest:], 0 if is_step else np.linspace(-1, 0, latest + 1)[1:], atol=1e-12)
    assert kinds == {True, False}


@pytest.mark.parametrize(("cohorts", "months"), [(156, 12 / 52), (36, 1.0), (12, 3.0)])
def test_three_years_have_about_the_same_odds_of_a_change_in_any_period(cohorts, months):
    places = cohorts - 2 * rule.FEWEST_COHORTS + 1
    odds = shapes_of(np.ones(cohorts), months).prior_odds.sum()
    assert odds == pytest.approx(rule.CHANGES_PER_MONTH * months * places, rel=0.3)


def test_padding_adds_no_shapes():
    plain, padded = shapes_of(np.ones(SIZE)), shapes_of(np.arange(40) >= 40 - SIZE)
    np.testing.assert_allclose(padded.prior_odds[padded.prior_odds > 0], plain.prior_odds[plain.prior_odds > 0])
    np.testing.assert_allclose(padded.columns[-SIZE:, padded.prior_odds > 0], plain.columns[:, plain.prior_odds > 0])


def test_deviations_are_those_of_draws_from_the_mixture():
    random = np.random.default_rng(0)
    shapes = shapes_of(np.ones(SIZE))
    count = len(shapes.prior_odds)
    chances, means = random.dirichlet(np.ones(count + 1)), random.normal(0.5, 0.5, count)
    drawn = random.choice(count + 1, 100_000, p=chances)
    draws = np.pad(shapes.columns, ((0, 0), (0, 1)))[:, drawn] * random.normal(np.append(means, 0)[drawn], 0.3)
    mixture = Redesign(chances[:-1] * means, chances[:-1] * (means**2 + 0.3**2))
    np.testing.assert_allclose(mixture.log_factors(shapes), draws.mean(axis=1), atol=0.01)
    np.testing.assert_allclose(mixture.deviations(shapes), draws.std(axis=1), atol=0.01)
