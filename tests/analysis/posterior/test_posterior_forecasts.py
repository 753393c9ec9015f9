import sys
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import polars as pl
import pytest
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import wfjax
from wfjax.analysis.forecast.moments import joint_variance
from wfjax.analysis.groups import load_histories
from wfjax.analysis.posterior import chains, modes, predictive, problem
from wfjax.bayes.nuts import Effort
from wfjax.bayes.prediction import _first_claims
from wfjax.models.prediction import expected_cells
from wfjax.report.views import view_of


def refit(fitted, portfolio=None, **changes):
    options = {"curve": "weibull", "bayes": True, "prior": fitted.options.prior} | changes
    return wfjax.fit(portfolio or fitted.portfolio, "nhpp", **options)


def test_intervals_are_quantiles_of_the_joint_draws(fitted):
    forecast = fitted.forecast(9, 90)
    draws = forecast.draws()
    assert draws.shape == (1000, 24, 9)
    overall = np.column_stack([draws.sum(axis=1), draws.sum(axis=(1, 2))])
    for table, values in {
        "forecast": draws.reshape(1000, -1),
        "totals": draws.sum(axis=2),
        "portfolio": overall,
    }.items():
        found = forecast.to_frame(table)
        quantiles = found.select("lo_90", "median", "hi_90").to_numpy().T
        np.testing.assert_array_equal(quantiles, np.sort(values, axis=0)[[49, 499, 950]])
        assert (np.abs(found["mean"] - values.mean(axis=0)) < 5 * (found["mean"] / 1000) ** 0.5 + 0.002).all()
    np.testing.assert_array_equal(fitted.forecast(4).draws(), draws[..., :4])


def test_moments_agree_with_the_draws(fitted):
    worth = 0.9 ** np.arange(12)
    moments, draws = fitted.moments(worth)[0], fitted.forecast().draws()
    large = moments.mean.sum(axis=1) > 50
    np.testing.assert_allclose(moments.total_variance[large], (draws @ worth).var(axis=0)[large], rtol=0.2)


def test_draws_follow_the_seed_and_not_the_batch(fitted, monkeypatch):
    rows = np.array([20, 3, 11])
    with wfjax.running(threads=1):
        few = refit(fitted, fitted.portfolio.select(rows))
    np.testing.assert_array_equal(few.forecast().draws(), fitted.forecast().draws()[:, rows])
    monkeypatch.setattr(chains, "PRODUCTS_AT_ONCE", 17)
    monkeypatch.setattr(predictive, "VALUES_AT_ONCE", 50_000)
    assert refit(fitted).forecast().to_frame("portfolio").equals(fitted.forecast().to_frame("portfolio"))
    assert not refit(fitted, few.portfolio, seed=1).draws().equals(few.draws())


def test_chains_that_fail_are_rerun_and_flagged_if_they_still_fail(fitted, monkeypatch):
    # Aiming to accept one step in 50 makes the steps far too long.
    careless, few = Effort(60, 1, 0.02), fitted.portfolio.select(np.arange(8))
    monkeypatch.setattr(chains, "EFFORTS", (careless, chains.EFFORTS[1]))
    fits = refit(fitted, few).to_frame()
    assert set(fits["runs"]) == {2}
    assert (fits["status"] != "not converged").sum() >= 6
    monkeypatch.setattr(chains, "EFFORTS", (careless, careless))
    forecast = refit(fitted, few).forecast()
    assert set(forecast.to_frame("fits")["status"]) == {"not converged"}
    assert forecast.to_frame("totals")["hi_95"].is_finite().all()
    assert all("sampler failed" in meaning for meaning in view_of(forecast).models().table.frame["Meaning"])


def test_the_report_states_the_method_and_the_prior(fitted):
    assert "Bayesian, by MCMC. The stated prior is '3% in 12 months within" in view_of(fitted).summary()[0]
    assert f"<td>{fitted.to_frame()['r_hat'][int(fitted.portfolio.claim_totals.argmax())]:.4g}<" in fitted._repr_html_()


def test_a_product_may_be_named_by_a_number(fitted):
    numbered = replace(fitted, portfolio=replace(fitted.portfolio, products=tuple(map(str, range(24)))))
    assert numbered.draws(7)["shape"].equals(fitted.draws(fitted.portfolio.products[7])["shape"])


def test_a_product_without_a_mode_falls_back_and_the_rest_go_on(fitted, monkeypatch):
    def spoiled(self, function, *arguments, real=problem.Problem.map, **keywords):
        found = real(self, function, *arguments, **keywords)
        if function is modes._mode:
            found[1][1] = np.nan
        return found

    monkeypatch.setattr(problem.Problem, "map", spoiled)
    few = fitted.portfolio.select(np.argsort(fitted.portfolio.claim_totals)[-3:])
    fit = refit(fitted, few)
    assert fit.to_frame().select("model", "status").rows() == [
        ("nhpp", "ok"),
        ("constant-rate", "failed"),
        ("nhpp", "ok"),
    ]
    forecast = fit.forecast()
    assert forecast.draws()[:, 1].sum(axis=1).var() == pytest.approx(forecast.moments.total_variance[1], rel=0.15)
    with pytest.raises(wfjax.InputError, match="fell back"):
        fit.draws(few.products[1])


def test_checks_pass_on_sound_data_and_expose_a_wrong_prior(fitted):
    posterior = fitted.predictive_check().filter(pl.col("period") != "total", pl.col("mean") > 5)
    assert posterior["p_value"].is_between(0.1, 0.9).mean() == pytest.approx(0.8, abs=0.07)
    largest = fitted.portfolio.select(np.argsort(fitted.portfolio.claim_totals)[-2:])
    sound = fitted.predictive_check("prior", largest.products).filter(period="total")
    assert sound["p_value"].is_between(0.02, 0.98).all()
    wrong = refit(fitted, largest, prior="0.01% in a year within a factor of 2").predictive_check("prior")
    assert wrong.filter(period="total")["p_value"].max() < 0.005
    assert wrong.filter(period="total")["observed"].to_list() == largest.claim_totals.tolist()


def test_arviz_finds_the_same_diagnostics(fitted, check_arviz):
    exported = check_arviz(fitted)
    np.testing.assert_allclose(
        exported.posterior["shape"].median(["chain", "draw"]), fitted.to_frame()["shape"], rtol=0.01
    )
    np.testing.assert_array_equal(exported.observed_data["claims"].sum("period"), fitted.portfolio.claim_totals)


@pytest.mark.parametrize(("model", "theta"), [("wnhpp", 0.1), ("mnhpp", None), ("wmnhpp", 0.1)])
def test_arviz_takes_the_other_poisson_processes(simulated, check_arviz, model, theta):
    check_arviz(wfjax.fit(simulated.portfolio(), model, curve="weibull", theta=theta, bayes=True))


def test_arviz_has_a_log_probability_for_each_period_of_each_product_and_none_for_padding(fitted):
    pytest.importorskip("arviz")
    portfolio = fitted.portfolio
    rows = np.array([portfolio.lengths.argmin(), portfolio.claim_totals.argmax()])
    exported = fitted.to_arviz([portfolio.products[row] for row in rows])
    found = exported.log_likelihood["claims"].isel(chain=2, draw=7)
    assert len(found) == portfolio.lengths[rows].sum() < 2 * portfolio.lengths[rows].max()
    histories = load_histories(portfolio, rows, 48)[0]
    for row, exposure, claims in zip(rows, histories.exposure, histories.claims, strict=True):
        name = portfolio.products[row]
        draw = fitted.draws(name).row(2 * 250 + 7, named=True)
        rates = np.diff((histories.edges / draw["scale"]) ** draw["shape"])
        by_period = stats.poisson.logpmf(claims, exposure * rates).sum(axis=1)[-portfolio.lengths[row] :]
        own = found[found["product"] == name]
        np.testing.assert_allclose(own, by_period, rtol=1e-8)
        assert own["period"][-1] == exported.observed_data["period"][-1]


def test_a_users_draws_of_a_fits_model_give_its_forecast(fitted):
    portfolio = fitted.portfolio
    row = int(portfolio.claim_totals.argmax())
    model = fitted.numpyro_model(portfolio.products[row])
    history, future = jax.tree.map(lambda leaf: leaf[row], portfolio.to_arrays(12))
    with jax.enable_x64():
        sampler = MCMC(NUTS(model, dense_mass=True), num_warmup=200, num_samples=300, progress_bar=False)
        sampler.run(jax.random.key(0))
        claims = jax.jit(partial(wfjax.bayes.forecast, model))(
            sampler.get_samples(), history, future, jax.random.key(1)
        )
    expected = fitted.forecast(12).to_frame("totals")["mean"][row]
    assert np.asarray(claims).sum(axis=1).mean() == pytest.approx(expected, rel=0.02)


def test_a_missing_arviz_names_the_extra(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(wfjax.InputError, match=r"wfjax\[arviz\]"):
        fitted.to_arviz()


def test_a_products_own_numpyro_model_has_its_peak_among_the_draws(fitted, x64):
    row = fitted.portfolio.claim_totals.argmax()
    model = fitted.numpyro_model(fitted.portfolio.products[row])
    draws = (fitted.groups[0].fitted.coordinates[row] - fitted.priors.mean[row]) / np.diag(
        fitted.priors.covariance[row]
    ) ** 0.5
    densities = jax.jit(jax.vmap(lambda x: log_density(model, (), {}, {"deviations": x})[0]))(draws)
    # Twice the drop from the peak is chi-squared with two degrees of freedom.
    assert densities.max() - densities.mean() == pytest.approx(1, abs=0.2)
    # A total simulated from the posterior has its own count noise, and as much again from the observed one's.
    totals = np.asarray(jax.jit(Predictive(model, {"deviations": draws}))(jax.random.key(0))["claims"]).sum(axis=(1, 2))
    assert totals.mean() == pytest.approx(fitted.portfolio.claim_totals[row], rel=0.01)
    assert totals.var() == pytest.approx(2 * totals.mean(), rel=0.2)


def test_non_repairable_units_claim_once(x64):
    steps, ages = np.indices((4, 7))
    rates, future = np.linspace(0.2, 0.9, 7), 10.0 * (ages - steps >= -1) * (ages - steps <= 3)
    expected = np.asarray(jax.jit(_first_claims)(rates[None], np.ones((1, 4)), future))[0]
    np.testing.assert_allclose(expected, jax.jit(expected_cells, static_argnums=2)(rates, future, False).sum(axis=1))
    counts = predictive._failures(np.random.default_rng(0), np.tile(expected[:, None], 20_000), 50)
    assert counts.sum(axis=0).max() <= 50
    np.testing.assert_allclose(counts.mean(axis=1), expected, rtol=0.02)
    np.testing.assert_allclose(np.cov(counts), np.diag(expected) - np.outer(expected, expected) / 50, atol=0.25)


def test_subsystems_add_up_draw_by_draw(fitted, simulated):
    claims = simulated.claims.with_columns(
        subsystem=pl.Series(["fan", "pump"]).gather(np.arange(len(simulated.claims)) % 2)
    )
    chosen = pl.col("product").is_in(simulated.claims["product"].mode().implode())
    forecast = refit(fitted, wfjax.read(claims.filter(chosen), simulated.sales.filter(chosen))).forecast(level=90)
    totals, parts = forecast.to_frame("totals"), forecast.to_frame("subsystems").filter(period="total")
    assert len(parts) == 2 * len(totals)
    np.testing.assert_array_equal(totals["hi_90"], np.sort(forecast.draws().sum(axis=2), axis=0)[950])
    np.testing.assert_array_equal(totals["median"], np.sort(forecast.draws().sum(axis=2), axis=0)[499])
    assert totals["hi_90"].sum() < parts["hi_90"].sum()


def test_reserves_and_other_terms_use_the_posterior(fitted):
    shorter = fitted.forecast().what_if(warranty=12)
    assert 0 < shorter.draws().sum() < fitted.forecast().draws().sum()
    reserve = wfjax.reserve(shorter.fit, cost=10).to_frame()
    np.testing.assert_allclose(reserve["mean"], 10 * shorter.to_frame("totals")["mean"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "mostly fine"}, "not a belief such as"),
        ({"prior": "2% in a year within a factor of 1"}, "factor above 1"),
        ({"prior": distributions.Normal()}, "by parameter name"),
        ({"prior": {"mixing": distributions.HalfNormal()}}, "not one of claims, scale, shape"),
        ({"prior": {"shape": 2.0}}, "continuous NumPyro distribution"),
        ({"prior": {"shape": distributions.Poisson(2)}}, "continuous NumPyro distribution"),
        ({"prior": {"shape": distributions.Uniform(-1, 3)}}, "reaches outside"),
        ({"prior": {"claims": "2% in a year", "scale": distributions.HalfNormal()}}, "give one"),
        ({"prior": {"rate": distributions.HalfNormal()}, "curve": "linear"}, "both rate and slope"),
        ({"prior": "2% in a year", "curve": "weibull-uniform"}, "give distributions"),
        ({"prior": {"shape": distributions.HalfNormal()}, "hierarchical": "svi"}, "only a belief"),
        ({"hierarchical": "gibbs"}, "nuts, svi"),
        ({"draws": 10}, "from 100"),
        ({"solver": "lbfgsb"}, "no choice of solver"),
    ],
)
def test_bad_options_are_refused(fitted, options, message):
    with pytest.raises(wfjax.InputError, match=message):
        refit(fitted, **options)


def test_data_that_a_posterior_cannot_use_is_refused(fitted):
    with pytest.raises(wfjax.InputError, match="below 100%"):
        refit(fitted, replace(fitted.portfolio, repairable=False), prior="120% in a year")
    with pytest.raises(wfjax.InputError, match="needs counts"):
        wfjax.fit(replace(fitted.portfolio, rates_only=True), bayes=True)


def test_the_command_writes_the_usual_files_from_the_pooled_dynamic_model(command, tmp_path, check_arviz):
    simulated = wfjax.datasets.simulate(16, 36, staggered=True, drift=0.05, shared_drift=0.08, units=(300, 2000))
    simulated.claims.write_csv(tmp_path / "claims.csv")
    simulated.sales.write_csv(tmp_path / "sales.csv")
    inputs = tmp_path / "claims.csv", "--sales", tmp_path / "sales.csv", "--curve", "weibull"
    assert command("forecast", *inputs, "--bayes", "--prior", "soon", "--out", tmp_path / "out").exit_code == 2
    assert command("forecast", *inputs, "--bayes", "--out", tmp_path / "out").exit_code == 0
    fits, totals = (pl.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("fits", "totals"))
    assert set(fits.select("model", "prior", "sampler", "status").rows()) == {("dynamic", "pooled", "nuts", "ok")}
    assert (
        fits.select((pl.col("r_hat") <= 1.01) & (pl.col("ess") >= 400) & (pl.col("divergences") == 0)).to_series().all()
    )
    assert 0.05 < fits["drift"].median() < 0.14
    outcome = simulated.outcome.sum(axis=1)
    assert ((totals["lo_95"].to_numpy() <= outcome) & (totals["hi_95"].to_numpy() >= outcome)).sum() >= 12

    forecast = wfjax.fit(simulated.portfolio(), bayes=True, curve="weibull").forecast()
    np.testing.assert_array_equal(forecast.to_frame("totals")["hi_95"], totals["hi_95"])
    check_arviz(forecast.fit)
    # The drift that products share widens the portfolio's interval, in the draws as in the moments.
    draws, moments = forecast.draws().sum(axis=2), forecast.moments
    assert draws.sum(axis=1).var() > 1.2 * draws.var(axis=0).sum()
    whole = joint_variance(moments.total_variance, moments.shared.sum(axis=1))
    assert draws.sum(axis=1).std() == pytest.approx(whole**0.5, rel=0.15)
