import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfjax.solvers.logarithm import log, log1p
from wfjax.solvers.small_linalg import invert, solve_free

pytestmark = pytest.mark.usefixtures("x64")


def test_logarithms_match_numpy_over_the_whole_range():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 4001), 1 + np.linspace(-1e-6, 1e-6, 11)])
    np.testing.assert_allclose(log(x), np.log(x), rtol=1e-14)
    np.testing.assert_allclose(log1p(x), np.log1p(x), rtol=1e-14)
    np.testing.assert_array_equal(log(np.array([0, np.inf, -1, np.nan])), [-np.inf, np.inf, np.nan, np.nan])


@given(st.integers(0, 10_000), st.lists(st.booleans(), min_size=4, max_size=4))
def test_small_systems_match_numpy(seed, free):
    random, free = np.random.default_rng(seed), np.array(free)
    root, vector = random.normal(size=(4, 6)), random.normal(size=4)
    matrix, expected = root @ root.T, np.zeros(4)
    expected[free] = np.linalg.solve(matrix[free][:, free], vector[free])
    np.testing.assert_allclose(solve_free(matrix, vector, free), expected, atol=1e-9)
    np.testing.assert_allclose(jax.jit(invert)(matrix), np.linalg.inv(matrix), atol=1e-9)
