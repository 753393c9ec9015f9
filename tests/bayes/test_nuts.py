import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from wfjax.bayes.diagnostics import diagnose
from wfjax.bayes.nuts import Effort, run_chains


@pytest.fixture(scope="module")
def sample(x64):
    """A log-gamma, a wide normal, and a normal whose mean follows the first. Past `wall` it is not a number."""

    def run(effort, wall, width):
        def potential(z):
            value = jnp.exp(z[0]) - 2 * z[0] + (z[1] / width) ** 2 / 2 + (z[2] - z[0] ** 2 / 4) ** 2 / 2
            return jnp.where(z[2] > wall, jnp.nan, value)

        return run_chains(potential, 3, effort, jax.random.key(0), 1500)

    compiled = jax.jit(run)
    return lambda effort, wall, width=6.0: compiled(effort, wall, width)


@pytest.mark.parametrize("effort", [Effort(100, 3, 0.9), Effort(100, 4, 0.97)])
def test_draws_follow_a_skewed_and_badly_scaled_density(sample, effort):
    draws, statistics = jax.tree.map(np.asarray, sample(effort, np.inf))
    standard = (
        stats.loggamma(2).cdf(draws[:, 0]),
        *stats.norm.cdf([draws[:, 1] / 6, draws[:, 2] - draws[:, 0] ** 2 / 4]),
    )
    assert min(stats.kstest(values, "uniform").pvalue for values in standard) > 0.005
    assert statistics.divergences.sum() == 0


def test_a_wall_counts_as_divergences_and_is_never_crossed(sample):
    draws, statistics = sample(Effort(100, 1, 0.8), 0.2)
    assert statistics.divergences.sum() > 100
    assert draws[:, 2].max() <= 0.2


def test_diagnostics_tell_sound_chains_from_slow_apart_and_stuck_ones():
    noise = np.random.default_rng(0).standard_normal((4, 1000, 2))
    for draw in range(1, 1000):
        noise[1, draw, 0] += 0.8 * noise[1, draw - 1, 0]
    noise[2, :250, 1] += 1
    noise[3] = 0
    r_hat, ess, _ = found = diagnose(noise)
    assert found.mixed_well(1000).tolist() == [True, False, False, False]
    assert ess[:2] == pytest.approx([1000, 1000 * 0.2 / 1.8], rel=0.3)
    assert r_hat[2] > 1.05


@pytest.mark.parametrize("length", [25, 250, 333])
def test_diagnostics_are_those_of_arviz(length):
    arviz = pytest.importorskip("arviz")
    random = np.random.default_rng(length)
    memories = np.repeat([-0.7, 0, 0.5, 0.9, 0.995], 6)
    chains = random.standard_normal((len(memories), 4, length))
    for draw in range(1, length):
        chains[..., draw] += memories[:, None] * chains[..., draw - 1]
    chains[1::6] = np.exp(3 * chains[1::6])
    chains[2::6] = np.round(chains[2::6])
    chains[3::6, 0] += 1
    # Only the folded R-hat sees a chain that differs in spread.
    chains[4::6, 0] *= 4
    ours = diagnose(chains.reshape(len(chains), -1, 1))
    theirs = [(arviz.rhat(each), arviz.ess(each), arviz.ess(each, method="tail")) for each in chains]
    np.testing.assert_allclose(np.transpose(ours), theirs, rtol=1e-9)
    assert ours.r_hat[10] > 1.05


def test_the_statistics_describe_each_draws_transition(sample):
    draws, statistics = jax.tree.map(np.asarray, sample(Effort(100, 1, 0.9), np.inf))
    first, second, third = draws.T
    potential = np.exp(first) - 2 * first + (second / 6) ** 2 / 2 + (third - first**2 / 4) ** 2 / 2
    np.testing.assert_allclose(statistics.potential, potential)
    # The energy at the start is the last draw's potential, plus half a chi-squared with three degrees of freedom.
    kinetic = statistics.energy.reshape(4, -1)[:, 1:] - potential.reshape(4, -1)[:, :-1]
    assert stats.kstest(2 * kinetic.ravel(), stats.chi2(3).cdf).pvalue > 0.005
    assert 0.88 < statistics.acceptance.mean() < 0.98
    assert len(np.unique(statistics.step_size)) == 4
    assert statistics.depth_hits.sum() == 0


def test_trajectories_that_the_depth_limit_cuts_short_are_counted(sample):
    # Steps that suit the narrow coordinates would need thousands to cross the wide one.
    statistics = jax.tree.map(np.asarray, sample(Effort(100, 1, 0.8), np.inf, width=1e4)[1])
    assert statistics.depth_hits.sum() > 20
    assert set(statistics.steps[statistics.depth_hits > 0]) == {255}
