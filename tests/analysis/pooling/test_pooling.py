import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from wfjax.analysis.pooling.hierarchy import Evidence, Pool
from wfjax.analysis.posterior.shared_errors import shared_variances
from wfjax.models.prior import Block

BLOCK = Block((1.0, -1.0), (2.0, 1.0), (1.0, 0.5))


def evidence_of(readings, precisions):
    return Evidence(precisions * readings, precisions[:, None] * np.eye(2))


@given(st.integers(0, 10_000))
def test_each_prior_is_the_joint_normal_given_the_other_products(seed):
    random, families = np.random.default_rng(seed), np.array([0, 0, 1, 1, 1, 2])
    readings, precisions = random.normal(size=(6, 2)), random.uniform(0.1, 9, (6, 2))
    pool = Pool.guess([BLOCK], 6, families).given(evidence_of(readings, precisions))
    priors = pool.priors()
    ties = (np.eye(6), families[:, None] == families, np.ones((6, 6)))
    joint = sum(np.kron(tie, spread) for tie, spread in zip(ties, pool.covariances, strict=True))
    gain = linalg.solve(joint[2:, 2:] + np.diag(1 / precisions[1:].ravel()), joint[2:, :2]).T
    np.testing.assert_allclose(priors.mean[0], BLOCK.mean + gain @ (readings[1:] - BLOCK.mean).ravel(), atol=1e-9)
    np.testing.assert_allclose(priors.covariance[0], joint[:2, :2] - gain @ joint[2:, :2], atol=1e-9)


def test_an_outsider_and_the_portfolios_mean_follow_from_the_joint_normal():
    random, families = np.random.default_rng(3), np.array([0, 0, 1, 1, 2])
    readings, precisions = random.normal(size=(5, 2)), random.uniform(0.1, 9, (5, 2))
    pool = Pool.guess([BLOCK], 5, families).given(evidence_of(readings, precisions))
    ties = (np.eye(5), families[:, None] == families, np.ones((5, 5)))
    joint = sum(np.kron(tie, spread) for tie, spread in zip(ties, pool.covariances, strict=True))
    with_mean = np.tile(pool.covariances[-1], 5)
    gain = linalg.solve(joint + np.diag(1 / precisions.ravel()), with_mean.T).T
    of_mean = pool.covariances[-1] - gain @ with_mean.T
    np.testing.assert_allclose(pool.shared_covariance(), of_mean, atol=1e-9)
    np.testing.assert_allclose(pool.outsider().mean, BLOCK.mean + gain @ (readings - BLOCK.mean).ravel())
    np.testing.assert_allclose(pool.outsider().covariance, of_mean + np.diag(BLOCK.between_products) ** 2, atol=1e-9)


def test_the_spread_between_products_is_learned_through_noise():
    random, spread = np.random.default_rng(0), np.array([[0.09, 0.06], [0.06, 0.16]])
    precisions = random.uniform(1, 30, (4000, 2))
    readings = random.multivariate_normal([0, 0], spread, 4000) + random.normal(size=(4000, 2)) / np.sqrt(precisions)
    learned = Pool.guess([BLOCK], 4000).given(evidence_of(readings, precisions)).learn()
    np.testing.assert_allclose(learned.covariances[0], spread, atol=0.015)


@pytest.mark.parametrize("common", [0, 0.1])
def test_errors_that_products_share_are_told_from_their_own(common):
    random = np.random.default_rng(1)
    shocks = random.normal(size=36)
    errors = random.normal(0, 0.2, (300, 36)) + common * shocks / np.sqrt((shocks**2).mean())
    assert shared_variances(errors, np.full(errors.shape, 25.0), 1.0)[0] == pytest.approx(common**2, abs=0.002)
