"""Five standard methods, in NumPy and SciPy alone, that the `fleets` benchmark sets beside wfjax.

Each gives every product a claim rate by age, which is applied to the units that remain.

    weibull            a power law by maximum likelihood, with a Poisson interval as in Minitab
    run rate           the last six months' claims per unit, at every age
    age rates          each age's claims per unit, over the whole history
    recent age rates   the same over the last year
    shared curve       the whole fleet's age rates, scaled to the product's last six months

All but the first have quasi-Poisson intervals, as actuaries make them, from the last year's totals.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import optimize, stats

from benchmarks.fleet_data import Cells, Fleet

ByProduct = Float[np.ndarray, " product"]
ByAge = Float[np.ndarray, " age"]
Rates = Float[np.ndarray, "product age"]
Periods = Bool[np.ndarray, " period"]
# Above this mean, a gamma's quantiles stand in for the negative binomial's.
LARGE_COUNT = 1e4


class Origin(NamedTuple):
    """What is known after `known` periods. The period axis runs on to the end of the horizon."""

    known: int
    claims: Cells
    units: Cells  # at risk; in coming periods, those that remain at the origin
    age: Int[np.ndarray, "sale period"]  # negative before the sale

    def last(self, periods: int) -> Periods:
        """Mark the latest known periods."""
        period = np.arange(self.age.shape[1])
        return (self.known - periods <= period) & (period < self.known)

    def by_age(self, periods: Periods) -> tuple[Rates, Rates]:
        """Return the claims and the exposure of these periods."""
        ages = np.maximum(self.age, 0).ravel()

        def summed(cells: Cells) -> Rates:
            return np.array([np.bincount(ages, (own * periods).ravel(), len(periods)) for own in cells])

        return summed(self.claims), summed(self.units)


def at_origin(fleet: Fleet, known: int, horizon: int) -> Origin:
    period = np.arange(known + horizon)
    cells = {name: values[:, :known, : len(period)] * (period < known) for name, values in fleet.cells.items()}
    age = period - np.arange(known)[:, None]
    leaving = cells.get("retired", 0) + cells["claims"] * (not fleet.repairable)
    # A unit is at risk through the period in which it leaves.
    units = cells["sales"].cumsum(axis=2) - leaving.cumsum(axis=2) + leaving
    return Origin(known, cells["claims"], np.maximum(units, 0) * (age >= 0), age)


def age_rates(claims: ByAge, exposure: ByAge) -> ByAge:
    """Ages not yet seen take the rate of the last three that were."""
    oldest = np.flatnonzero(exposure > 0)[-3:]
    tail = claims[oldest].sum() / max(exposure[oldest].sum(), 1)
    return np.where(exposure > 0, claims / np.maximum(exposure, 1e-9), tail)


def weibull_rates(claims: ByAge, exposure: ByAge, years: Float[np.ndarray, " edge"]) -> ByAge:
    """Fit a power law to the claims between these edges of age."""

    def rates(point: Float[np.ndarray, " 2"]) -> ByAge:
        cumulative = np.exp(point[0]) * years ** np.exp(point[1])
        return np.maximum(np.diff(cumulative), 1e-14)

    def loss(point: Float[np.ndarray, " 2"]) -> float:
        return (exposure * rates(point) - claims * np.log(rates(point))).sum()

    return rates(optimize.minimize(loss, [-3, 0], method="Nelder-Mead").x)


def standard_rates(origin: Origin, per_year: int) -> dict[str, Rates]:
    claims, exposure = origin.by_age(origin.last(origin.known))
    year_claims, year_exposure = origin.by_age(origin.last(max(per_year, 2)))
    recent_claims, recent_exposure = origin.by_age(origin.last(max(per_year // 2, 1)))
    recent_total = recent_claims.sum(axis=1)
    ages = claims.shape[1]

    # Service starts in the middle of the sale period if any claim falls in it, and otherwise at its end.
    lead = 0.5 if claims[:, 0].sum() > 0 else 1
    years = np.maximum(np.arange(ages + 1) - lead, 1e-12) / per_year
    widths = np.where(np.arange(ages) == 0, 0.5, 1)
    run_rate = recent_total / np.maximum(recent_exposure @ widths, 1)
    shared = age_rates(claims.sum(axis=0), exposure.sum(axis=0))
    level = (recent_total + 1) / (recent_exposure @ shared + 1)
    return {
        "weibull": np.array([weibull_rates(*own, years) for own in zip(claims, exposure, strict=True)]),
        "run rate": run_rate[:, None] * widths,
        "age rates": np.array(list(map(age_rates, claims, exposure))),
        "recent age rates": np.array(list(map(age_rates, year_claims, year_exposure))),
        "shared curve": level[:, None] * shared,
    }


def standard_forecasts(fleet: Fleet, known: int, horizon: int) -> dict[str, tuple[ByProduct, ByProduct]]:
    """Return each method's mean and variance of every product's total, on the units already sold."""
    origin = at_origin(fleet, known, horizon)
    window = origin.last(max(fleet.per_year, 3))
    forecasts = {}
    for method, rates in standard_rates(origin, fleet.per_year).items():
        hazard = rates[:, np.maximum(origin.age, 0)] * (origin.age >= 0)
        coming = hazard * ~origin.last(known)
        surviving = 1 if fleet.repairable else np.exp(coming - coming.cumsum(axis=2))
        mean = (origin.units * coming * surviving).sum(axis=(1, 2))
        fitted = (origin.units * hazard).sum(axis=1)[:, window]
        seen = origin.claims.sum(axis=1)[:, window]
        variance = mean if method == "weibull" else quasi_poisson_variance(mean, fitted, seen)
        forecasts[method] = (mean, variance)
    return forecasts


def quasi_poisson_variance(
    mean: ByProduct, fitted: Float[np.ndarray, "product period"], seen: Float[np.ndarray, "product period"]
) -> ByProduct:
    """Return Pearson's dispersion, times the variance of the count and of a rate estimated from the claims seen."""
    pearson = ((seen - fitted) ** 2 / np.maximum(fitted, 0.5)).sum(axis=1)
    freedom = np.maximum((fitted > 0).sum(axis=1) - 1, 1)
    dispersion = np.maximum(pearson / freedom, 1)
    return dispersion * mean * (1 + mean / np.maximum(seen.sum(axis=1), 1))


def with_interval(mean: ByProduct, variance: ByProduct) -> tuple[ByProduct, ByProduct, ByProduct]:
    """Return the mean and the ends of its 90% interval."""
    tails = [[0.05], [0.95]]
    mean = np.clip(mean, 1e-9, 1e12)
    variance = np.maximum(variance, mean * (1 + 1e-6))
    small = mean < LARGE_COUNT
    # The negative binomial's quantiles are slow for large counts, so those get a placeholder.
    small_mean = np.where(small, mean, 1)
    small_variance = np.where(small, variance, 2)
    exact = stats.nbinom.ppf(tails, small_mean**2 / (small_variance - small_mean), small_mean / small_variance)
    continuous = stats.gamma.ppf(tails, mean**2 / variance, scale=variance / mean)
    low, high = np.where(small, exact, continuous)
    return mean, low, high
