"""Joint posterior predictive draws of coming claims, and the forecast made from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from wfjax.analysis.forecast.moments import Moments
from wfjax.analysis.forecast.result import Forecast
from wfjax.analysis.groups import Group, Rows, load_histories
from wfjax.analysis.intervals import Band
from wfjax.analysis.posterior.matched import Paths, Scatter, matched_paths
from wfjax.batch import bucket_size, map_rows, take_rows
from wfjax.bayes.prediction import MOST_CLAIMS, Posterior
from wfjax.bayes.stack import Stack
from wfjax.data.parts import Parts
from wfjax.models.prediction import Prediction

if TYPE_CHECKING:
    from wfjax.analysis.posterior.result import PosteriorFit

Counts = Int[np.ndarray, "row period draw"]
VALUES_AT_ONCE = 2**23


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorForecast(Forecast):
    """A `wfjax.Forecast` whose intervals and medians come from joint posterior predictive draws. It adds `draws`."""

    fit: "PosteriorFit"
    moments: Moments

    def draws(self) -> Int[np.ndarray, "draw product period"]:
        """Return the simulated claims behind the intervals. They are joint, so they may be summed in any way.

        Returns:
            Whole numbers of shape `(draw, product, period)`, with products in the order of the `totals` table.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> fit.forecast(horizon=12).draws().shape
            (1000, 4, 12)
        """
        return self._sums(self.portfolio.owners).transpose(2, 0, 1)

    def _sums(self, owners: Int[np.ndarray, " row"]) -> Counts:
        sums = np.zeros((owners.max() + 1, self.horizon, self.fit.draw_count), np.int64)
        for rows, counts in _count_draws(self.fit, self.moments):
            for owner, own in zip(owners[rows], counts, strict=True):
                sums[owner] += own
        return sums

    def _split_tables(self, parts: Parts, fits: pl.DataFrame) -> dict[str, pl.DataFrame]:
        tables = super()._split_tables(parts, fits)
        return tables | {name: tables[name].with_columns(**bounds) for name, bounds in self._summed_bounds.items()}

    @cached_property
    def _summed_bounds(self) -> dict[str, dict[str, np.ndarray]]:
        """Return the intervals and medians of sums over subsystems and strata, by table."""

        def columns(draws: Float[np.ndarray, "... draw"]) -> dict[str, np.ndarray]:
            found = draws_band(draws, self.levels).columns_with_median(self.levels)
            return {name: values for name, values in found.items() if name != "mean"}

        portfolio = self.portfolio
        parts = portfolio.parts
        sums = self._sums(portfolio.owners)
        bounds = {"forecast": columns(sums), "totals": columns(sums.sum(axis=1))}
        if parts is not None and parts.stratum is not None:
            bounds["strata"] = columns(with_total(self._sums(portfolio.fleets)))
        return bounds


def forecast_from_draws(fit: "PosteriorFit", moments: Moments, levels: tuple[float, ...]) -> PosteriorForecast:
    """The means are those of the expected claims, so they are free of the draws' count noise."""
    mean = np.column_stack([moments.mean, moments.mean.sum(axis=1)])
    lo, hi = np.zeros((2, len(levels), *mean.shape))
    median = np.zeros(mean.shape)
    overall_draws = np.zeros((mean.shape[1], fit.draw_count))
    for rows, counts in _count_draws(fit, moments):
        counts = with_total(counts)
        _, lo[:, rows], hi[:, rows], median[rows] = draws_band(counts, levels)
        overall_draws += counts.sum(axis=0)
    band = Band(mean, lo, hi, median)
    by_period = band.map(lambda values: values[..., :-1])
    totals = band.map(lambda values: values[..., -1])
    overall = draws_band(overall_draws, levels)._replace(mean=mean.sum(axis=0))
    return PosteriorForecast(fit, levels, by_period, totals, overall, moments)


def with_total(counts: Counts) -> Counts:
    return np.concatenate([counts, counts.sum(axis=-2, keepdims=True)], axis=-2)


def draws_band(draws: Float[np.ndarray, "... draw"], levels: Sequence[float]) -> Band:
    """Each end is a draw, and as many draws lie below the one as above the other.

    The median is a draw too: the lower of the middle two, if their number is even.
    """
    count = draws.shape[-1]
    outside = np.maximum(np.round((count + 1) * (1 - np.array(levels) / 100) / 2).astype(int) - 1, 0)
    ordered = np.sort(draws, axis=-1)
    lo = np.moveaxis(ordered[..., outside], -1, 0)
    hi = np.moveaxis(ordered[..., count - 1 - outside], -1, 0)
    median = ordered[..., (count - 1) // 2]
    return Band(draws.mean(axis=-1), lo.astype(float), hi.astype(float), median.astype(float))


def slabs(group: Group, values_a_row: int) -> list[Rows]:
    """Split the places in a group so that their draws fit in memory."""
    return np.array_split(np.arange(len(group.rows)), -(-len(group.rows) // max(VALUES_AT_ONCE // values_a_row, 1)))


def _count_draws(fit: "PosteriorFit", moments: Moments) -> Iterator[tuple[Rows, Counts]]:
    horizon = moments.mean.shape[1]
    padded = bucket_size(horizon)
    for group in fit.groups:
        paths_of = {Posterior: _sampled_paths, Stack: _stacked_paths}.get(type(group.model), _fallback_paths)
        for places in slabs(group, padded * max(fit.draw_count, padded)):
            rows = group.rows[places]
            counts = np.empty((len(places), horizon, fit.draw_count), np.int64)
            for index, expected in enumerate(paths_of(fit, group, places, moments)):
                random = fit.random(rows[index], "forecast")
                units = int(np.ceil(moments.units[rows[index]]))
                repairable = fit.portfolio.repairable
                counts[index] = random.poisson(expected) if repairable else _failures(random, expected, units)
            yield rows, counts


def _sampled_paths(fit: "PosteriorFit", group: Group, places: Rows, moments: Moments) -> Iterator[Paths]:
    horizon = moments.mean.shape[1]
    for paths in _over_products(_expected, fit, group, places, horizon):
        yield paths[:, :horizon].T


def _stacked_paths(fit: "PosteriorFit", group: Group, places: Rows, moments: Moments) -> Iterator[Paths]:
    horizon = moments.mean.shape[1]
    common = np.random.default_rng(fit.problem.seed).standard_normal(fit.draw_count)
    covariances = _over_products(_covariance, fit, group, places, horizon)
    for row, covariance in zip(group.rows[places], covariances, strict=True):
        prediction = Prediction(moments.mean[row], covariance[:horizon, :horizon], moments.shared[row])
        units = np.inf if fit.portfolio.repairable else np.ceil(moments.units[row])
        scatter = Scatter(moments.chance[row], moments.factor[row], moments.clump_size[row], units)
        yield np.minimum(matched_paths(prediction, scatter, common, fit.random(row, "paths")), MOST_CLAIMS)


def _fallback_paths(fit: "PosteriorFit", group: Group, places: Rows, moments: Moments) -> Iterator[Paths]:
    """The fallback's constant rate has a gamma posterior."""
    shapes = (group.fitted.rate[places] / group.fitted.standard_error[places]) ** 2
    for row, shape in zip(group.rows[places], shapes, strict=True):
        yield moments.mean[row, :, None] * fit.random(row, "paths").gamma(shape, 1 / shape, fit.draw_count)


def _over_products(function: Callable, fit: "PosteriorFit", group: Group, places: Rows, horizon: int) -> np.ndarray:
    """Call `function(model, (fitted, history, future))`, with the horizon padded as it was for the moments."""

    def load(chunk: Rows) -> tuple:
        arrays = load_histories(fit.portfolio, group.rows[places[chunk]], group.size, bucket_size(horizon))
        return take_rows(group.fitted, places[chunk]), *arrays

    return map_rows(function, group.model, load, len(places), lanes=group.model.lanes, label="Drawing claims")


def _expected(model: Posterior, inputs: tuple) -> Any:
    return model.paths(*inputs)[0]


def _covariance(model: Stack, inputs: tuple) -> Any:
    return model.predict(*inputs).covariance


def _failures(random: np.random.Generator, expected: Float[np.ndarray, "period draw"], units: int) -> np.ndarray:
    """Share the units out between the periods and survival, as one multinomial."""
    counts = np.empty(expected.shape, np.int64)
    left = np.full(expected.shape[1], units)
    chances = np.clip(expected / np.maximum(units - expected.cumsum(axis=0) + expected, 1e-9), 0, 1)
    for period, chance in enumerate(chances):
        counts[period] = random.binomial(left, chance)
        left -= counts[period]
    return counts
