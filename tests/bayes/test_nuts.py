import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from wfjax.bayes.diagnostics import diagnose, mixed_well
from wfjax.bayes.nuts import Effort, run_chains


@pytest.fixture(scope="module")
def sample(x64):
    """A log-gamma, a wide normal, and a normal whose mean follows the first. Past `wall` it is not a number."""

    def run(effort, wall):
        def potential(z):
            value = jnp.exp(z[0]) - 2 * z[0] + (z[1] / 6) ** 2 / 2 + (z[2] - z[0] ** 2 / 4) ** 2 / 2
            return jnp.where(z[2] > wall, jnp.nan, value)

        return run_chains(potential, 3, effort, jax.random.key(0), 1500)

    return jax.jit(run)


@pytest.mark.parametrize("effort", [Effort(100, 3, 0.9), Effort(100, 4, 0.97)])
def test_draws_follow_a_skewed_and_badly_scaled_density(sample, effort):
    draws, diverged = map(np.asarray, sample(effort, np.inf))
    standard = (
        stats.loggamma(2).cdf(draws[:, 0]),
        *stats.norm.cdf([draws[:, 1] / 6, draws[:, 2] - draws[:, 0] ** 2 / 4]),
    )
    assert min(stats.kstest(values, "uniform").pvalue for values in standard) > 0.005
    assert diverged == 0


def test_a_wall_counts_as_divergences_and_is_never_crossed(sample):
    draws, diverged = sample(Effort(100, 1, 0.8), 0.2)
    assert diverged > 100
    assert draws[:, 2].max() <= 0.2


def test_diagnostics_tell_sound_chains_from_slow_apart_and_stuck_ones():
    noise = np.random.default_rng(0).standard_normal((4, 1000, 2))
    for draw in range(1, 1000):
        noise[1, draw, 0] += 0.8 * noise[1, draw - 1, 0]
    noise[2, :250, 1] += 1
    noise[3] = 0
    r_hat, ess = diagnose(noise)
    assert mixed_well(r_hat, ess, 1000).tolist() == [True, False, False, False]
    assert ess[:2] == pytest.approx([1000, 1000 * 0.2 / 1.8], rel=0.3)
    assert r_hat[2] > 1.05
