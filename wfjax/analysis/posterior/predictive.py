"""Joint posterior predictive draws of coming claims, and the forecast made from them."""

from collections.abc import Iterator, Sequence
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
from wfjax.batch import bucket_size, map_rows, take_rows
from wfjax.bayes.prediction import Posterior
from wfjax.data.parts import Parts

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
    portfolio = fit.portfolio
    horizon = moments.mean.shape[1]
    draws = fit.draw_count
    for group in fit.groups:
        for places in slabs(group, bucket_size(horizon) * draws):
            rows = group.rows[places]
            counts = np.empty((len(places), horizon, draws), np.int64)
            paths = _paths(fit, group, places, bucket_size(horizon)) if isinstance(group.model, Posterior) else None
            for index, row in enumerate(rows):
                random = fit.random(row, "forecast")
                if paths is not None:
                    expected = paths[index, :, :horizon].T
                else:
                    # The fallback's constant rate has a gamma posterior.
                    shape = (group.fitted.rate[places[index]] / group.fitted.standard_error[places[index]]) ** 2
                    expected = moments.mean[row, :, None] * random.gamma(shape, 1 / shape, draws)
                units = int(np.ceil(moments.units[row]))
                counts[index] = random.poisson(expected) if portfolio.repairable else _failures(random, expected, units)
            yield rows, counts


def _paths(fit: "PosteriorFit", group: Group, places: Rows, horizon: int) -> Float[np.ndarray, "row draw period"]:
    def load(chunk: Rows) -> tuple:
        rows = group.rows[places[chunk]]
        return take_rows(group.fitted, places[chunk]), *load_histories(fit.portfolio, rows, group.size, horizon)

    return map_rows(_expected, group.model, load, len(places), lanes=Posterior.lanes, label="Drawing claims")


def _expected(model: Posterior, inputs: tuple) -> Any:
    return model.paths(*inputs)[0]


def _failures(random: np.random.Generator, expected: Float[np.ndarray, "period draw"], units: int) -> np.ndarray:
    """Share the units out between the periods and survival, as one multinomial."""
    counts = np.empty(expected.shape, np.int64)
    left = np.full(expected.shape[1], units)
    chances = np.clip(expected / np.maximum(units - expected.cumsum(axis=0) + expected, 1e-9), 0, 1)
    for period, chance in enumerate(chances):
        counts[period] = random.binomial(left, chance)
        left -= counts[period]
    return counts
