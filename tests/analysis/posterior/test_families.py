import numpy as np
import polars as pl
import pytest

import wfjax


@pytest.fixture(scope="module")
def portfolio():
    """Two families of 11 with first-year rates of 1% and 10%, one member of each barely sold, and a loner."""
    sales, claims = [], []
    for family, rate, count in [("low", 0.01, 11), ("high", 0.1, 11), ("", 0.03, 1)]:
        own = wfjax.datasets.simulate(count, 24, first_year=(rate / 1.3, rate * 1.3), shape=(0.9, 1.1), units=300)
        name = (family + pl.col("product")).alias("product")
        new = pl.col("product") == "P01"
        sales.append(
            own.sales.filter(~new | (pl.col("sale_month") == own.as_of)).with_columns(name, family=pl.lit(family))
        )
        claims.append(own.claims.filter(~new | (pl.col("sale_month") == own.as_of)).with_columns(name))
    return wfjax.read(pl.concat(claims), pl.concat(sales))


@pytest.fixture(scope="module")
def fits(portfolio):
    options = {"curve": "weibull", "bayes": True}
    return {method: wfjax.fit(portfolio, "nhpp", hierarchical=method, **options) for method in ("nuts", "svi")}


def first_year(fit, product):
    return np.log(fit.draws(product).select((12 / pl.col("scale")) ** pl.col("shape")).to_series().to_numpy())


@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_a_new_member_takes_after_its_own_family(fits, method):
    for product, rate in {"lowP01": 0.01, "highP01": 0.1}.items():
        draws = first_year(fits[method], product)
        assert abs(np.median(draws) - np.log(rate)) < 0.35
        # The two families lie 2.3 apart, and the weak prior's deviation is 2.7.
        assert draws.std() < 0.6
    table = fits[method].to_frame()
    assert "not converged" not in table["status"]
    assert table.filter(prior="family")["sampler"].to_list() == [method] * 22
    assert table.filter(product="P1").select("prior", "sampler").row(0) == ("pooled", "nuts")


def test_svi_agrees_with_nuts(fits):
    exact, quick = (fits[method].to_frame() for method in ("nuts", "svi"))
    assert ((quick["shape"] - exact["shape"]) / exact["shape_se"]).abs().max() < 0.35
    np.testing.assert_allclose(quick["shape_se"], exact["shape_se"], rtol=0.25)
    assert exact["r_hat"].max() <= 1.01
    assert quick.filter(prior="family")["r_hat"].is_null().all()
    totals = [fits[method].forecast().to_frame("portfolio").row(-1)[1:] for method in ("nuts", "svi")]
    np.testing.assert_allclose(*totals, rtol=0.02)


@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_arviz_takes_families_and_loners_together(fits, method, check_arviz):
    energy = check_arviz(fits[method]).sample_stats["energy"]
    assert np.isfinite(energy.sel(product="P1")).all()
    if method == "nuts":
        assert energy.sel(product="lowP01").to_numpy().tolist() == energy.sel(product="lowP02").to_numpy().tolist()
        assert (energy.sel(product="lowP01").to_numpy() != energy.sel(product="highP01").to_numpy()).all()
    else:
        assert np.isnan(energy.sel(product="lowP01")).all()
