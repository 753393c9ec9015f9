import warnings

import numpy as np
import polars as pl
import pytest

import wfjax


@pytest.fixture(scope="session")
def simulated():
    """From no claim to thousands, and from three months of history to three years."""
    return wfjax.datasets.simulate(24, 36, staggered=True, units=(3, 2000), seed=2)


@pytest.fixture(scope="session")
def fitted(simulated):
    prior = "3% in 12 months within a factor of 10"
    return wfjax.fit(simulated.portfolio(), "nhpp", curve="weibull", bayes=True, prior=prior)


@pytest.fixture(scope="session")
def check_arviz():
    """Return a check that ArviZ's `loo` and `summary` take a fit, and that its diagnostics are those of fits.csv."""
    arviz = pytest.importorskip("arviz")

    def check(fit):
        exported = fit.to_arviz()
        with warnings.catch_warnings(action="ignore"):
            loo = arviz.loo(exported, pointwise=True)
            summary = arviz.summary(exported, kind="diagnostics", round_to="none")
        assert np.isfinite(loo.elpd_loo)
        assert np.isfinite(loo.pareto_k).all()
        products = summary.groupby(summary.index.str.extract(r"\[(.*)\]", expand=False))
        fits = fit.to_frame().filter(pl.col("sampler") == "nuts")
        names = fits["product"].to_list()
        np.testing.assert_allclose(fits["r_hat"], products["r_hat"].max()[names], rtol=1e-9)
        np.testing.assert_allclose(fits["ess"], products["ess_bulk"].min()[names], atol=0.5)
        np.testing.assert_allclose(fits["ess_tail"], products["ess_tail"].min()[names], atol=0.5)
        statistics = exported.sample_stats.sel(product=names)
        np.testing.assert_array_equal(statistics["diverging"].any(["chain", "draw"]), fits["divergences"] > 0)
        assert (statistics["n_steps"] < 2 ** statistics["tree_depth"]).all()
        return exported

    return check
