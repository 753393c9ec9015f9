import jax
import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

import wfjax
from wfjax.data.grids import build_grids
from wfjax.models.life.population import population

pytestmark = pytest.mark.usefixtures("x64")
CARS = {"usage": 15_000, "usage_cv": 0.6, "mileage_limit": 20_000, "warranty": 24}


@pytest.mark.parametrize("timing", ["start", "spread", "end"])
@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_it_is_the_exposure_of_a_portfolio_with_a_mileage_limit(family, timing):
    claims = pl.DataFrame({"sale_month": ["2020-01"], "claim_month": ["2020-03"], "claims": [1]})
    sales = pl.DataFrame({"sale_month": ["2020-01"], "units": [1000]})
    settings = CARS | {"usage_family": family, "timing": timing}
    portfolio = wfjax.read(claims, sales, as_of="2022-06", **settings)
    exposure = np.diagonal(build_grids(portfolio, np.array([0]), 30, 0).exposure[0])
    np.testing.assert_allclose(population(1000, 30, **settings), exposure, rtol=1e-10)


def test_a_grid_of_limits_follows_scipys_gamma_distribution():
    yearly = stats.gamma(0.6**-2, scale=15_000 * 0.6**2)
    limits = np.array([20_000, 50_000, np.inf])
    found = jax.jit(jax.vmap(lambda limit: population([10, 20], 24, **CARS | {"mileage_limit": limit})))(limits)
    shares = [integrate.quad_vec(lambda age: yearly.cdf(12 * limits / age), k, k + 1)[0] for k in range(24)]
    np.testing.assert_allclose(found[:, 1], 20 * np.transpose(shares), rtol=1e-4)


def test_without_limits_the_gradient_is_zero_and_not_nan():
    settings = {"usage": 15_000, "mileage_limit": np.inf, "usage_family": "lognormal"}
    assert jax.jit(jax.grad(lambda cv: population(1000, 30, usage_cv=cv, **settings).sum()))(0.6) == 0


def test_bad_input_is_named_or_if_traced_gives_nan():
    for settings in ({"usage": [1, 2]}, {"usage_cv": 0}, {"warranty": -1}, {"usage_family": "normal"}, {"timing": 1}):
        with pytest.raises(wfjax.InputError, match=f"^{next(iter(settings))}: "):
            population(1000, 30, **CARS | settings)
    assert np.isnan(jax.jit(lambda cv: population(1000, 30, **CARS | {"usage_cv": cv}))(-0.6)).all()
