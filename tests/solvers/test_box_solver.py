import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from wfjax.pure import BoxNewton, minimize

pytestmark = pytest.mark.usefixtures("x64")


def rosenbrock(x, floor):
    return (floor - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def bowl(x, matrix, target):
    return ((matrix @ x - target) ** 2).sum()


@jax.jit
def solve_bowl(matrix, target):
    return minimize(bowl, jnp.zeros(3), (-jnp.ones(3), jnp.ones(3)), matrix, target)


@given(st.integers(0, 10_000))
def test_least_squares_in_a_box_matches_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(5, 3)), 3 * random.normal(size=5)
    found = solve_bowl(matrix, target)
    assert found.converged
    np.testing.assert_allclose(found.params, optimize.lsq_linear(matrix, target, (-1, 1), "bvls").x, atol=1e-5)


@pytest.mark.parametrize("solver", ["newton", "lbfgsb"])
def test_both_solvers_follow_a_curved_valley_to_a_bound(solver):
    bounds = (jnp.array([-2.0, -2.0]), jnp.array([0.5, 2.0]))
    found = minimize(rosenbrock, jnp.array([-1.2, 1.0]), bounds, 1.0, solver=solver)
    assert found.converged
    np.testing.assert_allclose(found.params, [0.5, 0.25], atol=1e-4)


def test_a_run_that_stops_early_says_so():
    bounds = (jnp.full(2, -2.0), jnp.full(2, 2.0))
    assert not minimize(rosenbrock, jnp.array([-1.2, 1.0]), bounds, 1.0, max_steps=3).converged


def test_the_solution_is_differentiable_inside_the_box_and_still_at_a_bound():
    def solution(floor):
        return BoxNewton(rosenbrock).run(jnp.zeros(2), (jnp.full(2, -2.0), jnp.array([1.2, 4.0])), floor).params

    # Inside, the solution is (floor, floor^2).
    slopes = jax.jit(jax.vmap(jax.jacrev(solution)))(jnp.array([0.7, 1.5]))
    np.testing.assert_allclose(slopes, [[1, 1.4], [0, 0]], atol=1e-4)
