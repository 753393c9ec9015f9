"""The data and scores of the launch benchmark: the simulation of Wu and Akbarov (2012), and whole portfolios."""

from typing import NamedTuple

import numpy as np
import polars as pl

import wfjax

UNITS, MONTHS = 20_000, 36
AGES = (6, 9, 12)
HORIZONS = np.arange(3, 25, 3)
LEVEL = 90


def true_means():
    """Return the expected claims of the paper's 30 products, by month in service."""
    parameters = wfjax.datasets.load("launch_study_parameters")
    scale, shape = (parameters[column].to_numpy()[:, None] for column in ("scale", "shape"))
    return UNITS * np.diff(-np.log1p(-np.exp(-((scale / np.arange(1, MONTHS + 1)) ** shape))), prepend=0)


def name(row):
    return f"P{row:05d}"


def age_table(claims, known, **options):
    """Read one cohort of each product, with its first `known` months of claims."""
    rows, ages = np.nonzero(np.arange(claims.shape[1]) < np.asarray(known)[:, None])
    names = pl.Series([name(row) for row in range(len(claims))]).gather(rows)
    table = pl.DataFrame({"product": names, "age": ages, "at_risk": UNITS, "claims": claims[rows, ages]})
    return wfjax.read(table, timing="start", **options)


def nrmse(outcome, forecast):
    """Return the paper's Eq. 5, with a last axis over its horizons."""
    errors, sizes = (np.cumsum(values**2, axis=-1)[..., HORIZONS - 1] for values in (outcome - forecast, outcome))
    return np.sqrt(errors / sizes)


def held(outcome, band):
    return (outcome >= band.lo[0]) & (outcome <= band.hi[0])


class Study(NamedTuple):
    """Each product stands in the portfolio whole, and again cut off at each of `AGES` as a target."""

    portfolio: wfjax.Portfolio
    references: dict[str, list[str]]  # a target's are the 29 other whole products of its draw
    rows: np.ndarray  # of the targets: age, draw, product
    outcome: np.ndarray  # age, draw, product, month
    means: np.ndarray  # the outcome's true ones

    @classmethod
    def draw(cls, draws, seed=0):
        means = true_means()
        claims = np.random.default_rng(seed).poisson(means, (draws, *means.shape))
        known = np.repeat([MONTHS, *AGES], draws * len(means))
        whole, *targets = np.arange(len(known)).reshape(-1, draws, len(means))
        references = {
            name(row): [name(other) for other in np.delete(whole[draw], product)]
            for (_, draw, product), row in np.ndenumerate(np.array(targets))
        }
        portfolio = age_table(np.tile(claims.reshape(-1, MONTHS), (1 + len(AGES), 1)), known)
        later = (np.stack([each[..., age : age + HORIZONS[-1]] for age in AGES]) for each in (claims, means[None]))
        return cls(portfolio, references, np.array(targets), *later)

    def forecast(self, model, **options):
        """Return the targets' bands by month, and of their totals, and their statuses."""
        if model != "nhpp":
            options["references"] = self.references
        found = wfjax.fit(self.portfolio, model, curve="inverse-weibull", **options).forecast(HORIZONS[-1], LEVEL)
        by_month = found.by_period.map(lambda part: part[..., self.rows, :])
        totals = found.totals.map(lambda part: part[..., self.rows])
        return by_month, totals, found.fit.to_frame()["status"].to_numpy()[self.rows]

    def errors(self, forecast):
        """Return the mean NRMSE by age and horizon."""
        return nrmse(self.outcome, forecast).mean(axis=(1, 2))


def later_claims(portfolio, back):
    """Return the claims of the last `back` periods, by product and period."""
    claims = portfolio.claims.take(portfolio.claims.period > portfolio.last_period - back)
    cells = claims.product * back + claims.period - portfolio.last_period + back - 1
    return np.bincount(cells, claims.count, len(portfolio.products) * back).reshape(-1, back)


def scores_by_age(portfolios, model, back=12):
    """Forecast from `back` periods ago with the sales that followed as planned ones, and score products by their age.

    Returns the count of products, the relative error of their totals, and how many totals the intervals held.
    """
    parts = []
    for portfolio in portfolios:
        earlier = portfolio.known_at(portfolio.last_period - back, planned_sales=True)
        totals, outcome = wfjax.fit(earlier, model).forecast(back, LEVEL).totals, later_claims(portfolio, back).sum(1)
        parts.append([earlier.observed_periods, outcome, totals.mean, held(outcome, totals)])
    ages, outcome, mean, inside = np.concatenate(parts, axis=1)
    bands = {"no history": ages == 0, "1 to 6": (ages > 0) & (ages <= 6), "7 to 12": (ages > 6) & (ages <= 12)}
    return {
        label: (int(rows.sum()), np.abs(mean - outcome)[rows].sum() / outcome[rows].sum(), inside[rows].mean())
        for label, rows in (bands | {"older": ages > 12}).items()
    }
