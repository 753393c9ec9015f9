"""The clump size, against simulated counts whose clump size is known."""

import jax
import numpy as np
import pytest

from wfjax.models.drifting.clumps import USUAL_WEIGHT, ClumpEvidence, clump_evidence

pytestmark = pytest.mark.usefixtures("x64")
SIZE = 48
PERIODS, AGES = np.indices((SIZE, SIZE))
COHORTS = np.maximum(PERIODS - AGES, 0)
# Sales are uneven, so that the middle cell's share is not always a third.
TIME = np.random.default_rng(0).uniform(500, 1500, SIZE)[COHORTS] * (PERIODS >= AGES)
evidence = jax.jit(clump_evidence)


def simulate(clump, clumps_per_cell, factors=1.0, time=TIME, seed=1):
    rates = clumps_per_cell / 1000 * ((AGES + 0.5) / 12) ** -0.3
    return clump * np.random.default_rng(seed).poisson(time * rates * factors).astype(float)


@pytest.mark.parametrize("clump", [1, 6])
@pytest.mark.parametrize("clumps_per_cell", [0.1, 2, 200])
def test_the_size_is_recovered_from_sparse_and_from_large_counts(clump, clumps_per_cell):
    sizes = [evidence(TIME, simulate(clump, clumps_per_cell, seed=seed)).size for seed in range(10)]
    assert np.mean(sizes) == pytest.approx(clump, rel=0.1)


def test_clumps_of_mixed_sizes_give_the_ratio_of_variance_to_mean():
    clumps = simulate(1, 20)
    claims = clumps + np.random.default_rng(2).poisson(3 * clumps)  # each has 1 + Poisson(3) claims
    assert evidence(TIME, claims).size == pytest.approx((3 + 4**2) / 4, rel=0.15)


def test_a_single_cohort_is_read_along_its_ages():
    time = TIME * (PERIODS == AGES)
    sizes = [evidence(time, simulate(5, 20, time=time, seed=seed)).size for seed in range(40)]
    # With so few triples, cutting outliers down takes about 15% off.
    assert np.mean(sizes) == pytest.approx(5, rel=0.2)


@pytest.mark.parametrize("multiple", [0.5, 3, 1000])
def test_the_size_goes_with_a_multiple_of_the_counts_but_not_of_the_units(multiple):
    claims = simulate(1, 2)
    size, weight = evidence(TIME, claims)
    np.testing.assert_allclose(evidence(TIME, multiple * claims), [multiple * size, weight], rtol=1e-9)
    np.testing.assert_allclose(evidence(multiple * TIME, claims), [size, weight], rtol=1e-9)


SPIKE = np.where(PERIODS == 35, 20, 1)
BATCHES = np.random.default_rng(3).gamma(2, 1 / 2, SIZE)[COHORTS]
DISTURBANCES = {
    "a spike": SPIKE,
    "calendar shocks": np.random.default_rng(4).gamma(2, 1 / 2, SIZE)[PERIODS],
    "bad batches": BATCHES,
    "one wild cell": np.where((PERIODS == 35) & (AGES == 10), 100, 1),
}


@pytest.mark.parametrize("name", DISTURBANCES)
def test_other_scatter_is_not_taken_for_clumps(name):
    assert evidence(TIME, simulate(3, 20, DISTURBANCES[name])).size == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("time", [TIME, TIME * (PERIODS == AGES)], ids=["bad batches", "a single cohort"])
def test_a_spike_does_not_decide_the_size_where_triples_across_ages_are_no_help(time):
    assert evidence(time, simulate(1, 200, SPIKE * BATCHES, time)).size < 2


def test_padding_changes_nothing():
    grids = (TIME, simulate(3, 2))
    np.testing.assert_allclose(evidence(*(np.pad(grid, ((5, 0), (0, 5))) for grid in grids)), evidence(*grids))


@pytest.mark.parametrize("units", [0, 1])
def test_a_product_without_claims_takes_the_usual_size_in_single_precision(units):
    with jax.enable_x64(False):
        assert evidence(units * TIME, 0 * TIME).shrunk_to(4.0) == pytest.approx(4)


def test_a_size_is_drawn_toward_the_usual_one_and_is_at_least_one():
    assert ClumpEvidence(8.0, 3 * USUAL_WEIGHT).shrunk_to(4.0) == pytest.approx(7)
    assert ClumpEvidence(0.2, USUAL_WEIGHT).shrunk_to(1.0) == 1
