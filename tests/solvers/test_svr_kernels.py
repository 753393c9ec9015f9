"""The kernels, against scikit-learn and their defining formulas."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import pairwise_kernels

from wfjax.errors import InputError
from wfjax.solvers.svr import KERNELS, MAX_POINTS

pytestmark = pytest.mark.usefixtures("x64")

LEFT, RIGHT = np.random.default_rng(0).uniform(size=(2, 5, 2))


def kernel(name, left=LEFT, right=RIGHT, **settings):
    return jax.jit(lambda x, z: KERNELS[name](x, z, **settings))(left, right)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("linear", {}),
        ("poly", {"degree": 2, "gamma": 0.5, "coef0": 2.0}),
        ("rbf", {"gamma": 0.7}),
        ("sigmoid", {"gamma": 0.7, "coef0": -1.0}),
    ],
)
def test_kernels_match_scikit_learn(name, settings):
    np.testing.assert_allclose(kernel(name, **settings), pairwise_kernels(LEFT, RIGHT, name, **settings))


def test_the_gaussian_kernel_keeps_its_digits_far_from_the_origin():
    np.testing.assert_allclose(kernel("rbf", LEFT + 1e8, RIGHT + 1e8), kernel("rbf"), atol=1e-7)


def test_the_exponential_kernel_has_a_gradient_at_zero_distance():
    np.testing.assert_allclose(kernel("exponential", gamma=2.0), np.exp(-2 * cdist(LEFT, RIGHT)))
    assert np.isfinite(jax.jit(jax.grad(lambda x: KERNELS["exponential"](x, x).sum()))(LEFT)).all()


def test_the_fourier_kernel_is_a_product_of_dirichlet_kernels():
    apart = LEFT[:, None] - RIGHT
    np.testing.assert_allclose(kernel("fourier"), np.prod(np.sin(3.5 * apart) / np.sin(apart / 2), axis=-1))


def test_the_spline_kernel_integrates_over_knots():
    def spline(a, b):
        return 1 + a * b + quad(lambda knot: (a - knot) * (b - knot), 0, min(a, b))[0]

    np.testing.assert_allclose(kernel("spline"), np.vectorize(spline)(LEFT[:, None], RIGHT).prod(axis=-1))


@pytest.mark.parametrize("name", KERNELS)
def test_too_many_points_are_refused_before_the_matrix_is_made(name):
    points = jax.ShapeDtypeStruct((MAX_POINTS + 1, 2), float)
    with pytest.raises(InputError, match="10,001 points"):
        jax.eval_shape(KERNELS[name], points, points)
