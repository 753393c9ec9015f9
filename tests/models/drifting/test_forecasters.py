"""The simple forecasters and their combination, against loops."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from wfjax.models.drifting.combination import DEGREES_OF_FREEDOM, FAR, LEAST_DENSITY, NEAR, PRIOR_WEIGHTS, combine
from wfjax.models.drifting.simple import FADE, FADING, FLAT, FORECASTERS, HELD, simple_curves, simple_levels

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 10
HORIZON = 20
COUNT = len(FORECASTERS)
SEEDS = st.integers(0, 1000)
MONTHS = st.sampled_from([12 / 52, 1.0, 3.0])
curves_of, levels_of, combined = map(jax.jit, (simple_curves, simple_levels, combine))


@pytest.mark.parametrize("oldest", [0, 4, SIZE - 1])
def test_curves_are_flat_held_or_fading_beyond_the_oldest_age(oldest):
    rates = np.random.default_rng(0).uniform(0.1, 2, SIZE)
    ages = np.arange(1.0, SIZE + 1)
    found = curves_of(np.log(rates), np.maximum(np.log(ages / ages[oldest]), 0), oldest)
    for curve, forecaster in zip(np.asarray(found), FORECASTERS, strict=True):
        for age in range(SIZE):
            last = min(age, oldest)
            wanted = {FLAT: 1, HELD: rates[last], FADING: rates[last] * (ages[age] / ages[last]) ** -FADE}
            assert curve[age] == pytest.approx(wanted[forecaster.curve])


@given(seed=SEEDS, months=MONTHS, launch=st.integers(0, 4), step=st.integers(0, SIZE - 1))
def test_a_level_is_a_discounted_ratio_since_the_last_step(seed, months, launch, step):
    random = np.random.default_rng(seed)
    curves = random.uniform(0.1, 2, (COUNT, SIZE))
    time = np.tril(random.uniform(1, 9, (SIZE, SIZE)), -launch)
    claims = random.poisson(time.sum(axis=1)).astype(float)
    found = levels_of(curves, time, claims, (np.arange(SIZE) >= step).astype(float), months)

    for level, curve, forecaster in zip(np.asarray(found), curves, FORECASTERS, strict=True):
        kept = 0.5 ** (months / forecaster.half_life)
        observed = expected = 0.0
        for period in range(step, SIZE):
            observed = kept * observed + claims[period]
            expected = kept * expected + time[period] @ curve
        overall = (claims.sum() + 0.5) / (time * curve).sum()
        assert level == pytest.approx((observed + 1) / (expected + 1 / overall))


@pytest.mark.parametrize("units", [0, 1e7])
def test_levels_without_claims_are_positive_and_finite_in_single_precision(units):
    with jax.enable_x64(False):
        found = np.asarray(levels_of(np.ones((COUNT, SIZE)), units * np.tri(SIZE), np.zeros(SIZE), np.ones(SIZE), 1.0))
    assert ((found > 0) & np.isfinite(found)).all()


def test_there_is_a_prior_weight_for_each_forecaster_and_the_structural_model():
    assert len(PRIOR_WEIGHTS) == COUNT + 1
    assert PRIOR_WEIGHTS.sum() == pytest.approx(1)


@given(seed=SEEDS, months=MONTHS)
def test_each_period_is_a_geometric_mean_under_student_weights(seed, months):
    random = np.random.default_rng(seed)
    log_ratios = np.vstack([random.normal(0, 0.5, (COUNT, HORIZON)), np.zeros(HORIZON)])
    variances = random.uniform(0.01, 0.5, HORIZON)
    near, far = near_and_far = random.dirichlet(np.ones(COUNT + 1), 2)
    means, disagreement = map(np.asarray, combined(log_ratios, variances, near_and_far, months))

    for period, x in enumerate(log_ratios.T):
        farness = np.interp(np.log((period + 1) * months), np.log([NEAR, FAR]), [0, 1])
        law = stats.t(DEGREES_OF_FREEDOM, scale=variances[period] ** 0.5)
        weights = (near + farness * (far - near)) * (LEAST_DENSITY + law.pdf(x) / law.pdf(0))
        assert np.exp(means[period]) == pytest.approx(stats.gmean(np.exp(x), weights=weights))
        assert disagreement[period, period] == pytest.approx(np.cov(x, aweights=weights, ddof=0))
    assert np.linalg.eigvalsh(disagreement).min() > -1e-12


def test_with_even_weights_the_disagreement_is_the_forecasters_covariance():
    log_ratios = np.random.default_rng(0).normal(size=(COUNT + 1, HORIZON))
    found = combined(log_ratios, np.full(HORIZON, 1e12), np.ones((2, COUNT + 1)), 1.0)
    np.testing.assert_allclose(found.disagreement, np.cov(log_ratios.T, ddof=0), atol=1e-9)


@pytest.mark.parametrize(("weights", "wanted"), [(np.eye(COUNT + 1)[-1], 0), (np.eye(COUNT + 1)[0], 30)])
def test_wild_forecasters_beside_a_certain_model_are_finite_in_single_precision(weights, wanted):
    log_ratios = np.vstack([np.full((COUNT, HORIZON), 30.0), np.zeros(HORIZON)])
    with jax.enable_x64(False):
        found = combined(log_ratios, np.zeros(HORIZON), np.stack([weights, weights]), 1.0)
    np.testing.assert_allclose(found.log_ratios, wanted, atol=1e-4)
    np.testing.assert_allclose(found.disagreement, 0, atol=1e-4)
