"""The `claims` site and `wfjax.bayes.forecast`, against SciPy and a filter written out period by period."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro import distributions, handlers
from numpyro.infer import Predictive, log_likelihood
from scipy import stats

import wfjax
from wfjax import pure

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)
DRAWS = 4000
# Two periods of padding, and then a cohort in each of four.
EXPOSURE = 400.0 * np.tri(6, 5, k=-2)
CLAIMS = np.random.default_rng(0).poisson(EXPOSURE / 50)
POSITIVE = distributions.LogNormal()
WAVE = np.array([2.0, -3.0])
# The wave's coordinates are in prior standard deviations, and the last period is at phase 0.
ANGLES = np.arange(-5, 4) * np.pi / 6
SEASONS = np.exp(0.05 * 2**0.5 * WAVE @ np.array([np.cos(ANGLES), np.sin(ANGLES)]))
VALUES = {
    "nhpp": {"rate": 0.02},
    "mnhpp": {"rate": 0.02, "mixing": 8.0},
    "dynamic": {"rate": 0.02, "mixing": 8.0, "drift": 0.2},
}


def fixed(name, draws=DRAWS, **values):
    """Return a model with a constant rate, and draws that all have the same values."""
    values = VALUES[name.removeprefix("w")] | values
    model = wfjax.bayes.model(
        name, curve="constant", prior=dict.fromkeys(values, POSITIVE), theta=0.3 if name[0] == "w" else 1
    )
    samples = {site: np.full(draws, value) for site, value in values.items()}
    return model, samples | ({"deviations": np.tile(WAVE, (draws, 1))} if name == "dynamic" else {})


def slow_filter(name):
    """Return each period's log probability, and the gamma factor's shape and rate after the last."""
    values = VALUES[name]
    shape = rate = values["mixing"]
    found = [0.0, 0.0]
    for period in range(2, 6):
        means = EXPOSURE[period] * values["rate"] * (SEASONS[period] if name == "dynamic" else 1)
        total = CLAIMS[period].sum()
        split = stats.multinomial.logpmf(CLAIMS[period], total, means / means.sum())
        found.append(stats.nbinom.logpmf(total, shape, rate / (rate + means.sum())) + split)
        discount = 1 / (1 + values.get("drift", 0) ** 2 * (shape + total))
        shape = discount * (shape + total)
        rate = discount * (rate + means.sum())
    return found, shape, rate


def pointwise(model, samples, history):
    return jax.jit(lambda: log_likelihood(model, samples, history))()


@pytest.mark.parametrize(
    ("name", "repairable", "expected"),
    [
        ("nhpp", True, stats.poisson.logpmf(CLAIMS, 0.02 * EXPOSURE).sum(axis=1)),
        ("wnhpp", False, stats.binom.logpmf(CLAIMS, EXPOSURE, -np.expm1(-0.02)).sum(axis=1)),
        ("wmnhpp", True, slow_filter("mnhpp")[0]),
        ("dynamic", True, slow_filter("dynamic")[0]),
    ],
)
def test_each_period_has_its_log_probability_given_the_past_and_no_weight(name, repairable, expected):
    found = pointwise(*fixed(name, 2), pure.History(EXPOSURE, CLAIMS, repairable=repairable))
    assert list(found) == ["claims"]
    np.testing.assert_allclose(found["claims"], [expected, expected], atol=1e-8)


def simulated(model, samples, history):
    return np.asarray(jax.jit(Predictive(model, samples))(KEY, history)["claims"])


def test_simulated_drifting_claims_are_negative_binomial_given_their_past():
    claims = simulated(*fixed("dynamic"), pure.History(EXPOSURE, None))
    assert claims.shape == (DRAWS, 6, 5)
    np.testing.assert_allclose(claims.mean(axis=0), 0.02 * EXPOSURE * SEASONS[:6, None], rtol=0.05)
    totals = claims.sum(axis=2)
    shape = rate = np.full(DRAWS, 8.0)
    jitter = np.random.default_rng(0).random(DRAWS)
    for period in range(2, 6):
        mean = 0.02 * EXPOSURE[period].sum() * SEASONS[period]
        law = stats.nbinom(shape, rate / (rate + mean))
        seen = totals[:, period]
        assert stats.kstest(law.cdf(seen) - jitter * law.pmf(seen), "uniform").pvalue > 0.002
        shape, rate = np.array([shape + seen, rate + mean]) / (1 + 0.2**2 * (shape + seen))


def test_non_repairable_claims_are_binomial_and_the_papers_vectors_stay_vectors():
    units = np.array([10, 7, 2.5])
    claims = simulated(*fixed("nhpp", rate=1.0), pure.History(units, None, repairable=False))
    assert claims.max(axis=0).tolist() == [10, 7, 3]
    np.testing.assert_allclose(claims.mean(axis=0), units * -np.expm1(-1), rtol=0.03)
    assert claims[:, 0].var() == pytest.approx(stats.binom.var(10, -np.expm1(-1)), rel=0.1)


def test_a_family_simulates_scores_and_forecasts_each_member_at_its_own_rate():
    model = wfjax.bayes.family_model("wnhpp", curve="constant", prior="24% in a year", theta=0.5)
    # The second member's counts are too large for JAX's own Poisson sampler.
    exposure = np.stack([EXPOSURE, 1e8 * EXPOSURE])
    draws = jax.jit(Predictive(model, num_samples=500))(KEY, pure.History(exposure, None))
    rates = np.asarray(draws["rate"])
    means = rates * exposure.sum(axis=(1, 2))
    assert ((draws.pop("claims").sum(axis=(2, 3)) - means) / means**0.5).std() == pytest.approx(1, abs=0.1)

    histories = pure.History(exposure, np.stack([CLAIMS, 2 * CLAIMS]))
    expected = stats.poisson.logpmf(histories.claims, rates[..., None, None] * exposure).sum(axis=3)
    np.testing.assert_allclose(pointwise(model, draws, histories)["claims"], expected, rtol=1e-9, atol=1e-8)

    future = np.full((2, 3, 8), 100.0)
    coming = jax.jit(wfjax.bayes.forecast, static_argnums=0)(model, draws, histories, future, KEY)
    assert coming.shape == (500, 2, 3)
    assert ((coming - 800 * rates[..., None]) / (800 * rates[..., None]) ** 0.5).std() == pytest.approx(1, abs=0.1)


def test_a_forecast_from_own_draws_starts_from_the_filtered_factor_and_drifts():
    model, samples = fixed("dynamic")
    future = np.full((3, 8), 500.0)
    claims = jax.jit(lambda key: wfjax.bayes.forecast(model, samples, pure.History(EXPOSURE, CLAIMS), future, key))(KEY)
    _, shape, rate = slow_filter("dynamic")
    means = 0.02 * 4000 * SEASONS[6:] * shape / rate
    np.testing.assert_allclose(claims.mean(axis=0), means, rtol=0.02)
    relative_variances = (1 + 1 / shape) * (1 + 0.2**2) ** np.arange(3) - 1
    np.testing.assert_allclose(claims.var(axis=0), means + relative_variances * means**2, rtol=0.12)


def test_forecast_units_that_cannot_be_repaired_fail_once():
    model, samples = fixed("nhpp", rate=0.5)
    history = pure.History(np.array([30]), np.array([10]), repairable=False)
    claims = jax.jit(lambda key: wfjax.bayes.forecast(model, samples, history, np.full(3, 20), key))(KEY)
    chances = -np.diff(np.exp(-0.5 * np.arange(4)))
    np.testing.assert_allclose(claims.mean(axis=0), 20 * chances, rtol=0.03)
    np.testing.assert_allclose(np.cov(claims.T), stats.multinomial.cov(20, [*chances, np.exp(-1.5)])[:3, :3], atol=0.3)


def test_a_forecast_refuses_what_does_not_fit_together():
    model, samples = fixed("nhpp", 4)
    history = pure.History(EXPOSURE, CLAIMS)
    future = np.ones((3, 8))
    for arguments, message in [
        ((model, samples, history, np.ones((3, 5))), r"not \(horizon, 5 \+ horizon\)"),
        ((model, {"rate": np.ones((2, 4))}, history, future), r"rate has shape \(2, 4\)"),
        ((model, {}, history, future), "no draws of 'rate'"),
        ((model, samples, replace(history, claims=None), future), "claims are None"),
        ((print, samples, history, future), "what wfjax.bayes.model"),
    ]:
        with pytest.raises(wfjax.InputError, match=message):
            wfjax.bayes.forecast(*arguments, KEY)


@pytest.mark.parametrize(("in_model", "in_history"), [(12, 52), (52, 12), (52, 52)])
def test_a_belief_in_years_is_read_in_the_weeks_of_the_model_or_of_the_history(in_model, in_history):
    model = wfjax.bayes.model("nhpp", curve="constant", prior="26% in a year", periods_per_year=in_model)
    history = pure.History(EXPOSURE, CLAIMS, periods_per_year=in_history)

    def median_rate(history):
        return handlers.trace(handlers.substitute(model, {"deviations": np.zeros(1)})).get_trace(history)["rate"][
            "value"
        ]

    assert jax.jit(median_rate)(history) == pytest.approx(0.26 / 52)


def test_a_history_without_dates_has_no_season():
    found = pointwise(*fixed("dynamic", 2, drift=1e-9), pure.History(EXPOSURE, CLAIMS, seasonal=False))
    np.testing.assert_allclose(found["claims"][0], slow_filter("mnhpp")[0], atol=1e-8)


def test_a_history_that_a_model_would_misread_is_refused():
    history = pure.History(EXPOSURE, CLAIMS)
    quarterly = wfjax.bayes.model("nhpp", periods_per_year=4)
    for model, data, message in [
        (quarterly, replace(history, periods_per_year=52), "the model has 4, but the history 52"),
        (quarterly, replace(history, rates_only=True), "needs counts"),
        (quarterly, replace(history, claims=CLAIMS[1:]), "but claims"),
        (wfjax.bayes.family_model("nhpp"), history, "not a family's"),
    ]:
        with pytest.raises(wfjax.InputError, match=message):
            model(data)


def test_draws_made_under_another_prior_give_no_forecast():
    history = pure.History(EXPOSURE, CLAIMS)
    sampled, other = (wfjax.bayes.model("nhpp", curve="constant", prior=prior) for prior in (None, "10% in a year"))
    samples = Predictive(sampled, num_samples=20)(KEY, history)
    assert wfjax.bayes.forecast(sampled, samples, history, np.ones((1, 6)), KEY).shape == (20, 1)
    with pytest.raises(wfjax.InputError, match="give the model and prior that you sampled"):
        wfjax.bayes.forecast(other, samples, history, np.ones((1, 6)), KEY)
