import jax
import jax.numpy as jnp
import numpy as np
import pytest

from wfjax.errors import InputError
from wfjax.solvers.genetic import genetic_search

pytestmark = pytest.mark.usefixtures("x64")

LOWER, UPPER = np.full(4, -5.0), np.full(4, 5.0)


def rastrigin(members):
    return jnp.sum(members**2 + 10 - 10 * jnp.cos(2 * jnp.pi * members), axis=-1)


@jax.jit
def search(seed, centre, failing_above=np.inf):
    def losses(members):
        assert members.shape == (75, 4), "a generation is one batch"
        return jnp.where(members[:, 0] > failing_above, jnp.nan, rastrigin(members - centre))

    return genetic_search(losses, jax.random.key(seed), LOWER, UPPER)


def test_it_beats_random_search_of_the_same_cost():
    draws = np.random.default_rng(0).uniform(LOWER, UPPER, (10, 75 * 50, 4))
    found = [search(seed, 1.0, np.inf).loss for seed in range(10)]
    assert np.mean(found) < np.mean(jax.jit(rastrigin)(draws - 1).min(axis=1)) / 3


def test_the_result_is_the_best_member_seen_and_repeats_with_its_seed():
    result = search(0, 1.0, np.inf)
    assert np.all(np.diff(result.history) <= 0)
    assert result.loss == result.history[-1] == pytest.approx(jax.jit(rastrigin)(result.best - 1))
    np.testing.assert_array_equal(search(0, 1.0, np.inf).best, result.best)


def test_members_stay_in_the_box():
    best = search(0, 40.0, np.inf).best
    assert np.all((best > 3.5) & (best <= UPPER))


def test_nan_counts_as_the_worst_loss():
    assert search(0, 1.0, -2.0).best[0] <= -2
    assert search(0, 1.0, -9.0).loss == np.inf


@pytest.mark.parametrize("settings", [{"population": 1}, {"generations": 0}, {"crossover": 0.9}, {"survival": 0}])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError):
        genetic_search(rastrigin, jax.random.key(0), LOWER, UPPER, **settings)
