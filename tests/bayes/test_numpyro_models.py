import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import distributions, handlers
from numpyro.infer import Predictive
from scipy import stats

import wfjax
from wfjax import pure
from wfjax.bayes.family import Family, place_members
from wfjax.bayes.priors import read_belief, read_prior
from wfjax.bayes.process import Process, process_type
from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.gamma_filter import filter_factor, gamma_states
from wfjax.registry import MODELS

pytestmark = pytest.mark.usefixtures("x64")
CLOCK = Clock(*np.array([1.0, 0.0, 1.0]))


def history(repairable=True):
    exposure = 400.0 * np.tri(8, k=-2)
    return pure.History(exposure, np.random.default_rng(0).poisson(exposure / 100) * 1.0, "spread", repairable)


def prior_draws(model, count=2000, data=None):
    return jax.jit(Predictive(model, num_samples=count))(jax.random.key(0), data or history())


@pytest.mark.parametrize(("name", "repairable"), [("wnhpp", False), ("wmnhpp", True), ("dynamic", False)])
def test_likelihoods_are_the_public_ones_up_to_a_constant(name, repairable):
    data, theta = history(repairable), 1.0 if name == "dynamic" else 0.2
    model, claims = wfjax.bayes.model(name, theta=theta), data.claims.sum(axis=1)
    weights = 1 - 0.8 ** np.arange(-1.0, 7).clip(0)
    weights *= weights @ claims / (weights**2 @ claims)

    def both(deviations):
        sites = handlers.trace(handlers.substitute(model, {"deviations": deviations})).get_trace(data)
        value = {site: sites[site]["value"] for site in sites}
        rates = jnp.diff(pure.CURVES["weibull"](data.edges, scale=value["scale"], shape=value["shape"]))
        if name == "wnhpp":
            public = pure.nhpp_log_likelihood(rates, data, weights)
        elif name == "wmnhpp":
            public = pure.mnhpp_log_likelihood(rates, value["mixing"], data, weights)
        else:
            angles = np.arange(-7, 1) * np.pi / 6
            season = jnp.exp(value["coordinates"][-2:] @ np.array([np.cos(angles), np.sin(angles)]))
            public = pure.dynamic_log_likelihood(rates, value["mixing"], value["drift"], data, season)
        site = sites["claims"]
        return jnp.stack([(site["scale"] * site["fn"].log_prob(site["value"])).sum(), public])

    point = np.random.default_rng(1).uniform(-0.5, 0.5, {"wnhpp": 2, "wmnhpp": 3, "dynamic": 6}[name])
    ours, public = jax.jit(jax.jacrev(both))(point)
    assert np.abs(public).min() > 1e-4
    # For non-repairable units, a model with a factor leaves out a term of the order of the squared rate.
    np.testing.assert_allclose(ours, public, rtol=2e-3 if name == "dynamic" else 1e-6)


@pytest.mark.parametrize("name", ["mnhpp", "dynamic"])
def test_a_tiny_factor_cannot_pay_for_a_huge_rate(name):
    process = read_prior(None, process_type(MODELS[name]), pure.CURVES["weibull"], CLOCK).process
    points = np.tile([0.0, 1, 0, -2, 0, 0], (3, 1))[:, : process.size]
    points[:, 0] = -2, 5, 12
    at = jax.vmap(lambda point: process.log_likelihood(point, process.summarise(history(repairable=False), 1.0)))
    assert (np.diff(jax.jit(at)(points)) < 0).all()


def test_the_filter_with_a_written_derivative_has_the_plain_filters_states():
    claims, expected = np.array([0, 3, 0, 9.0]), np.array([0, 2, 4, 5.0])
    shapes, means = filter_factor(claims, expected, 7.0, 0.3)
    ours = gamma_states(claims, expected, 7.0, 0.09 * (expected > 0))
    np.testing.assert_allclose(ours, [shapes[:-1], (shapes / means)[:-1]])


@pytest.mark.parametrize("curve", ["constant", "linear", "weibull", "inverse-weibull", "lognormal", "loglogistic"])
def test_a_belief_holds_nine_times_in_ten_under_any_curve(curve):
    statement = read_prior(
        "about 2% claim in the first 6 months, within a factor of 3", Process, pure.CURVES[curve], CLOCK
    )
    mean, covariance = statement.believed(statement.weak(), repairable=True)
    points = np.random.default_rng(0).multivariate_normal(mean, covariance, 4000)
    claims = jax.jit(jax.vmap(lambda point: statement.process.rates(point, np.array([0.0, 6]))))(points)
    assert np.median(claims) == pytest.approx(0.02, rel=0.05)
    assert ((claims > 0.02 / 3) & (claims < 0.06)).mean() == pytest.approx(0.9, abs=0.02)


@given(st.integers(1, 9999), st.integers(1, 60), st.sampled_from([("period", 1), ("Months", 1 / 3), ("years", 4)]))
def test_beliefs_are_read_in_periods(hundredths, count, unit):
    belief = read_belief(f"{hundredths / 100}% in {count} {unit[0]}  within a factor of 2.5", months=3)
    assert belief == pytest.approx((hundredths / 1e4, count * unit[1], 2.5))


def test_stated_distributions_reach_their_own_parameters_and_leave_the_belief():
    prior = {"claims": "5% in a year", "shape": distributions.Normal(1, 1), "mixing": distributions.Uniform(3, 9)}
    draws = prior_draws(wfjax.bayes.model("mnhpp", prior=prior))
    assert stats.kstest(draws["shape"], stats.truncnorm(-1, np.inf, 1).cdf).pvalue > 0.01
    np.testing.assert_allclose(np.exp(draws["coordinates"][:, 2]), draws["mixing"])
    assert np.median((12 / draws["scale"]) ** draws["shape"]) == pytest.approx(0.05, rel=0.07)


def saturating(age, height, speed):
    return height * -jnp.expm1(-speed * age)


@pytest.mark.parametrize(
    ("curve", "values"),
    [
        (pure.CURVES["lognormal"], {"scale": 300.0}),
        (pure.CURVES["linear"], {"rate": 0.01, "slope": 0.002}),
        (pure.CURVES["weibull-uniform"], {"window": 2.5, "scale": 200.0, "defective": 0.03}),
        (wfjax.custom_curve(saturating, {"height": 0.1, "speed": 0.2}, {"speed": (0, 1)}), {"speed": 0.7}),
    ],
)
def test_setting_parameters_gives_them_back(curve, values):
    statement = read_prior(None, process_type(MODELS["nhpp"]), curve, CLOCK)
    process = statement.process
    natural = jax.jit(lambda start: process.natural(process.with_parameters(start, values)))(statement.weak().mean)
    assert np.isfinite(natural).all()
    assert {name: natural[curve.parameters.index(name)] for name in values} == pytest.approx(values)


def test_members_are_placed_by_the_conditional_normal_with_its_jacobian():
    random = np.random.default_rng(0)
    roots, score, deviations = random.normal(size=(1, 3, 3)), random.normal(size=(1, 3)), random.normal(size=(1, 3))
    centre, spreads = np.array([1.0, -2, 0.5]), np.array([0.5, 2, 1])
    family = Family(
        read_prior(None, process_type(MODELS["mnhpp"]), pure.CURVES["weibull"], CLOCK).process,
        None,
        None,
        score,
        roots @ roots.mT,
    )
    place = jax.jit(lambda deviations: place_members(family, np.append(centre, np.log(spreads)), deviations))
    covariance = np.linalg.inv(family.information[0] + np.diag(spreads**-2))
    middle = place(0 * deviations)[0][0]
    np.testing.assert_allclose(middle, covariance @ (score[0] + centre / spreads**2))
    slopes = np.array([place(unit[None])[0][0] - middle for unit in np.eye(3)]).T
    np.testing.assert_allclose(slopes @ slopes.T, covariance)
    members, correction = place(deviations)
    density = stats.norm.logpdf(members[0], centre, spreads).sum() + np.linalg.slogdet(slopes)[1]
    assert correction + stats.norm.logpdf(deviations).sum() == pytest.approx(density)


def test_a_familys_members_vary_around_its_centre():
    histories = jax.tree.map(lambda grid: np.stack([grid, grid]), history())
    draws = prior_draws(wfjax.bayes.family_model("nhpp", curve="constant", prior="2% in a year"), data=histories)
    assert np.median(draws["family_rate"]) == pytest.approx(0.02 / 12, rel=0.07)
    standard = np.log(draws["rate"] / draws["family_rate"][:, None]) / draws["spreads"]
    np.testing.assert_allclose(np.cov(standard.T), np.eye(2), atol=0.1)


def test_numpyro_loads_only_when_used():
    code = "import sys, wfjax, wfjax.cli.app; wfjax.fit, wfjax.backtest, wfjax.pure; sys.exit('numpyro' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
