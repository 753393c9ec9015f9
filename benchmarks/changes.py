"""The default model, untold, after a redesign, a spike or a step, and on claims that come in clumps. All simulated."""

from typing import NamedTuple

import numpy as np
import polars as pl

import wfjax
from benchmarks.measure import print_table
from wfjax.datasets import simulate

PRODUCTS = 40
KNOWN = 36
LEVEL = 90
# The first quarter of the products change.
CHANGED = PRODUCTS // 4


class Totals(NamedTuple):
    """Each product's claims in the next year."""

    mean: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    fit: wfjax.Fit


def month(places):
    return (np.datetime64("2021-01") + places).astype(str)


class World:
    """Products that sell steadily, for the known months and a planned year, and have Weibull claims."""

    def __init__(self, seed=0, units=1000, cover=36):
        self.random = np.random.default_rng(seed)
        self.units = units
        self.cover = cover
        self.period, self.cohort = np.indices((KNOWN + 12,) * 2)
        self.changed = (np.arange(PRODUCTS) < CHANGED)[:, None, None]
        age = self.period - self.cohort
        first_year = self.random.lognormal(np.log(0.05), 0.4, (PRODUCTS, 1, 1))
        shape = self.random.uniform(0.7, 1.5, (PRODUCTS, 1, 1))
        start, end = (np.clip(age + half, 0, cover) / 12 for half in (-0.5, 0.5))
        self.expected = units * first_year * (end**shape - start**shape)
        self.claims = self.random.poisson(self.expected)

    def times(self, factor, where):
        """Return the claims, and the next year's expected ones, if the changed products' rate is multiplied there."""
        where = self.changed & where
        expected = np.where(where, factor, 1) * self.expected
        return np.where(where, self.random.poisson(expected), self.claims), expected[:, KNOWN:].sum(axis=(1, 2))

    def forecast(self, claims):
        names = np.array([f"P{number:02d}" for number in range(PRODUCTS)])
        product, period, cohort = cells = np.nonzero(claims[:, :KNOWN])
        dates = {"sale_month": month(cohort), "claim_month": month(period)}
        table = pl.DataFrame({"product": names[product], **dates, "claims": claims[cells]})
        product, cohort = np.indices((PRODUCTS, KNOWN + 12)).reshape(2, -1)
        sales = pl.DataFrame({"product": names[product], "sale_month": month(cohort), "units": self.units})
        return totals(wfjax.read(table, sales, as_of=str(month(KNOWN - 1)), warranty=self.cover))


def totals(portfolio):
    fit = wfjax.fit(portfolio)
    table = fit.forecast(12, LEVEL).to_frame("totals").sort("product")
    return Totals(*table.select("mean", f"lo_{LEVEL}", f"hi_{LEVEL}").to_numpy().T, fit)


def after_redesign(world, factor=1 / 3, months=10, gradual=False):
    """Return the forecast over the truth, of each changed product and of each other one."""
    share = np.clip((world.cohort + 1 - KNOWN + months) / months, 0, 1) if gradual else 1
    claims, truth = world.times(factor**share, world.cohort >= KNOWN - months)
    return np.split(world.forecast(claims).mean / truth, [CHANGED])


def after_spike(world, months, ago=0, factor=8):
    """Return the changed products' means and intervals, as multiples of their usual claims, and the fit."""
    during = (world.period >= KNOWN - ago - months) & (world.period < KNOWN - ago)
    claims, usual = world.times(factor, during)
    *band, fit = world.forecast(claims)
    return Totals(*((values / usual)[:CHANGED] for values in band), fit)


def in_clumps(claims, sales, size=30, **terms):
    """Return how each product's mean and its interval's relative width change if all counts are multiplied."""
    plain = totals(wfjax.read(claims, sales, **terms))
    clumped = totals(
        wfjax.read(claims.with_columns(pl.col("claims") * size), sales.with_columns(pl.col("units") * size), **terms)
    )
    means = clumped.mean / (size * plain.mean)
    return means, (clumped.hi - clumped.lo) / (size * np.maximum(plain.hi - plain.lo, 1)) / means


def run(quick: bool) -> dict:
    worlds = [World(seed) for seed in range(1 if quick else 5)]
    redesigns = {
        "a third as many, for 10 months": {},
        "2.5 times as many, for 10 months": {"factor": 2.5},
        "falling to a third over 20 months": {"months": 20, "gradual": True},
    }
    rows = []
    for label, change in redesigns.items():
        changed, others = map(np.concatenate, zip(*(after_redesign(world, **change) for world in worlds), strict=True))
        rows.append([label, changed.mean(), np.abs(changed - 1).mean(), others.mean(), np.abs(others - 1).mean()])
    header = ["claims of the newer units", "changed: forecast / truth", "mean miss", "others: the same", "mean miss"]
    print_table("The next year, with planned sales, after a change of design", header, rows)
    found = {"redesign": rows[0][1]}

    spikes = {"the last month": (1, 0), "the last 2": (2, 0), "the last 3": (3, 0), "one month, 3 ago": (1, 3)}
    spikes |= {"4 months, until 1 ago": (4, 1)}
    rows = [
        [label, *np.median(np.hstack([after_spike(world, *when)[:3] for world in worlds]), axis=1)]
        for label, when in spikes.items()
    ]
    header = ["months at 8 times the rate", "mean", f"{LEVEL}% interval from", "to"]
    print_table("The next year's claims, as a multiple of the usual: the median product", header, rows)
    found["spike"] = rows[0][1]

    world = simulate(200, KNOWN, staggered=True, drift=0.03)
    means, widths = in_clumps(world.claims, world.sales, as_of=world.as_of)
    rows = [[(np.abs(means - 1) < 0.08).mean(), np.median(widths), np.quantile(widths, 0.9)]]
    header = ["means that moved under 8%", "relative width: median change", "ninth decile"]
    print_table("Units and claims multiplied by 30", header, rows)
    return found | {"clumps": rows[0][1]}
