"""Simulation-based calibration of the posteriors, and how often their forecast intervals hold.

Parameters are drawn from a prior, and claims from the model, in NumPy alone. If the posterior is right, each true
value's rank among the draws is uniform (Talts and others, 2018).
"""

import numpy as np
import polars as pl
from numpyro import distributions
from scipy import stats

import wfjax
from benchmarks.measure import print_table
from wfjax.models.history import age_edges

PERIODS, BINS = 24, 10
# Every tenth draw is as good as independent.
THINNING = 10
BELIEF = "3% in 12 months within a factor of 3"
LAWS = {"shape": (0.0, 0.3), "mixing": (np.log(20), 0.5), "drift": (np.log(0.1), 0.5)}  # lognormal
SEASON_DEVIATION = 0.05 * 2**0.5


def draw_parameters(model, products, random):
    """Return the truth and its prior. `nhpp` keeps the default prior of the shape."""
    truth = {"first_year": 0.03 * 3 ** (random.standard_normal(products) / stats.norm.ppf(0.95))}
    names = {"nhpp": [], "mnhpp": ["shape", "mixing"], "dynamic": ["shape", "mixing", "drift"]}[model]
    truth |= {name: random.lognormal(*LAWS[name], products) for name in names}
    if model == "nhpp":
        truth["shape"] = 0.2 * np.logaddexp(0, random.normal(0.994, np.hypot(0.8, 0.3), products) / 0.2)
    return truth, {"claims": BELIEF} | {name: distributions.LogNormal(*LAWS[name]) for name in names}


def simulate_claims(truth, random):
    """Products sell from 2 to 500 units a month, so some have no claim and others hundreds."""
    products, ages = len(truth["shape"]), np.arange(PERIODS)
    units = np.round(np.exp(random.uniform(np.log(2), np.log(500), products)))
    rates = np.diff(truth["first_year"][:, None] * (age_edges(PERIODS, "spread") / 12) ** truth["shape"][:, None])
    waves = random.normal(0, SEASON_DEVIATION, (2, products)) * ("drift" in truth)
    shapes = scales = truth.get("mixing")
    claims = np.zeros((products, PERIODS, PERIODS), int)
    for period in range(PERIODS):
        season = np.exp(waves[0] * np.cos(period * np.pi / 6) + waves[1] * np.sin(period * np.pi / 6))
        expected = (units * season)[:, None] * rates * (ages <= period)
        factor = np.ones(products) if shapes is None else random.gamma(shapes) / scales
        claims[:, period] = random.poisson(factor[:, None] * expected)
        if shapes is not None:
            shapes, scales = shapes + claims[:, period].sum(axis=1), scales + expected.sum(axis=1)
            shapes, scales = np.array([shapes, scales]) / (1 + truth.get("drift", 0) ** 2 * shapes)

    names = np.array([f"P{number:05d}" for number in range(products)])
    months = np.array([f"{2022 + month // 12}-{month % 12 + 1:02d}" for month in ages])
    product, period, age = np.nonzero(claims)
    cells = {"product": names[product], "sale_month": months[period - age], "claim_month": months[period]}
    sales = {"product": names.repeat(PERIODS), "sale_month": np.tile(months, products), "units": units.repeat(PERIODS)}
    tables = pl.DataFrame(cells | {"claims": claims[product, period, age]}), pl.DataFrame(sales)
    return wfjax.read(*tables, as_of=str(months[-1]), timing="spread")


def calibration_ranks(model, products, seed=0):
    """Return the ranks of each true quantity, as shares of the draws below it, and the fit's table."""
    random = np.random.default_rng(seed)
    truth, prior = draw_parameters(model, products, random)
    fit = wfjax.fit(simulate_claims(truth, random), model, curve="weibull", bayes=True, prior=prior, seed=seed)
    # A shape near 0 takes the scale out of floating point's range, so the level is read where it is sampled.
    (group,) = fit.groups
    draws = fit.draws().with_columns(first_year=np.exp(group.fitted.coordinates[..., 0]).ravel())
    ranks = {}
    for name, values in truth.items():
        kept = draws[name].to_numpy().reshape(products, -1)[:, ::THINNING]
        ranks[name] = ((kept < values[:, None]).sum(axis=1) + random.random(products)) / (kept.shape[1] + 1)
    return ranks, fit.to_frame()


def uniformity(ranks):
    """Return the p-value of a chi-squared test."""
    return stats.chisquare(np.histogram(ranks, BINS, (0, 1))[0]).pvalue


def coverage(products, model="dynamic", *, drift=0.0, **options):
    """Return the share of 12-month totals inside their 90% intervals, and the fit's table."""
    simulated = wfjax.datasets.simulate(products, 36, staggered=True, drift=drift, seed=1)
    forecast = wfjax.fit(simulated.portfolio(), model, curve="weibull", bayes=True, **options).forecast(12, 90)
    totals, outcome = forecast.to_frame("totals"), simulated.outcome.sum(axis=1)
    return (
        (totals["lo_90"].to_numpy() <= outcome) & (totals["hi_90"].to_numpy() >= outcome)
    ).mean(), forecast.to_frame("fits")


def troubles(fits):
    return [(fits["runs"] > 1).sum(), (fits["status"] == "not converged").sum()]


def run(quick: bool) -> dict:
    rows, p_values = [], {}
    for model, products in {"nhpp": 200}.items() if quick else {"nhpp": 500, "mnhpp": 200, "dynamic": 160}.items():
        ranks, fits = calibration_ranks(model, products)
        p_values[model] = {name: uniformity(values) for name, values in ranks.items()}
        rows.append([model, products, *map(p_values[model].get, ["first_year", *LAWS]), *troubles(fits)])
    header = ["model", "products", "claims in the first year", *LAWS, "rerun", "flagged"]
    print_table("Simulation-based calibration: p-values of uniform ranks", header, rows)

    cases = {"nhpp": {"model": "nhpp"}} | ({} if quick else {"dynamic, with 5% drift a month": {"drift": 0.05}})
    found = {name: coverage(300, **options) for name, options in cases.items()}
    rows = [[name, f"{held:.1%}", *troubles(fits)] for name, (held, fits) in found.items()]
    print_table("90% intervals of the 12-month total, 300 simulated products", ["model", "held", *header[-2:]], rows)
    return {"p_values": p_values, "held": {name: held for name, (held, _) in found.items()}}
