"""The default model's filters, against one joint normal of all periods built from the equations in their module."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from wfjax.models.drifting.kalman import MEMBERS, MOVING, Observations, run_filters
from wfjax.models.prior import Normal

pytestmark = pytest.mark.usefixtures("x64")
PERIODS = 9
FIXED = 2
filters = jax.jit(run_filters)


def loadings(prior, rows, step_variances, launch, member, months):
    """Write y[t] and the state after the last period as sums of independent standard normals."""
    step, trend, size = MEMBERS.step[member], MEMBERS.trend[member], MEMBERS.shock[member]
    phi, rho = MEMBERS.trend_memory**months, MEMBERS.shock_memory**months
    noises = iter(np.eye(FIXED + 5 * PERIODS))
    fixed = np.linalg.cholesky(prior.covariance) @ np.array([next(noises) for _ in range(FIXED)])
    destination = remaining = shock = 0 * fixed[0]
    ys = []
    for period, row in enumerate(rows):
        destination = destination + next(noises) * step_variances[period] ** 0.5
        ys.append(row @ fixed + destination - remaining + shock + next(noises) * size / 2**0.5)
        if period >= launch:
            push = months / (1 - phi) * next(noises) * months**0.5 * trend
            destination = destination + next(noises) * months**0.5 * step + push
            remaining = phi * (remaining + push)
            shock = rho * shock + next(noises) * size * ((1 - rho**2) / 2) ** 0.5
    return np.array(ys), np.array([*fixed, destination, remaining, shock])


@given(
    seed=st.integers(0, 1000),
    member=st.integers(0, len(MEMBERS.step) - 1),
    months=st.sampled_from([12 / 52, 1.0, 3.0]),
    launch=st.integers(0, 3),
    steps=st.sets(st.integers(4, PERIODS - 1), max_size=2),
)
def test_a_filter_is_the_conditional_normal(seed, member, months, launch, steps):
    random = np.random.default_rng(seed)
    prior = Normal(random.normal(size=FIXED), np.array([[0.5, 0.1], [0.1, 0.2]]))
    rows = random.normal(size=(PERIODS, FIXED))
    centre, score = random.normal(size=(2, PERIODS))
    # Padding comes before the launch, and one later period has no exposure.
    seen = (np.arange(PERIODS) >= launch) & (np.arange(PERIODS) != 5)
    precision = random.uniform(0.5, 50, PERIODS)
    step_variances = random.uniform(0.1, 1, PERIODS) * np.isin(np.arange(PERIODS), list(steps))
    found = filters(prior, Observations(centre, score * seen, precision * seen), rows, step_variances, months)

    # A quadratic log-likelihood is that of a normal observation at its peak.
    misses = centre + score / precision - rows @ prior.mean
    ys, state = loadings(prior, rows, step_variances, launch, member, months)

    def given_periods(wanted, known):
        covariance = ys[known] @ ys[known].T + np.diag(1 / precision[known])
        gain = np.linalg.solve(covariance, ys[known] @ wanted.T).T
        return gain @ misses[known], wanted @ wanted.T - gain @ ys[known] @ wanted.T

    mean, covariance = given_periods(state, seen)
    np.testing.assert_allclose(found.mean[:, member], mean + np.pad(prior.mean, (0, MOVING)), atol=1e-9)
    np.testing.assert_allclose(found.covariance[..., member], covariance, atol=1e-9)

    log_likelihood = 0.0
    for period in range(PERIODS):
        forecast, variance = given_periods(ys[period], seen & (np.arange(PERIODS) < period))
        density = stats.norm.logpdf(misses[period], forecast, (variance + 1 / precision[period]) ** 0.5)
        at_centre = stats.norm.logpdf(score[period] / precision[period], 0, precision[period] ** -0.5)
        log_likelihood = MEMBERS.score_memory**months * log_likelihood + seen[period] * (density - at_centre)
    assert found.log_likelihoods[member] == pytest.approx(log_likelihood)
