"""The result of `wfjax.fit`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from wfjax.analysis.forecast.moments import Moments, predict_moments
from wfjax.analysis.forecast.result import Forecast, forecast_from_moments
from wfjax.analysis.groups import Group, fallback_groups
from wfjax.analysis.options import FitOptions
from wfjax.arguments import check_horizon, check_levels
from wfjax.data.frames import as_kind
from wfjax.data.portfolio import Portfolio
from wfjax.result import Result


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A model fitted to every product. `wfjax.fit` makes one.

    Its methods are `forecast`, `to_frame`, `plot`, `to_html` and `to_excel`. Its other members serve the package.

    Attributes:
        portfolio: The data that it was fitted to.
    """

    portfolio: Portfolio
    options: FitOptions
    groups: list[Group]

    def forecast(self, horizon: int | None = None, level: float | Iterable[float] | None = None) -> Forecast:
        """Forecast the claims to come, on the units already sold and on any planned sales.

        Args:
            horizon: Periods to forecast, from 1 to 600; by default 12, or the ages that an age table lists.
            level: One or more interval levels in percent; by default 80 and 95.

        Returns:
            A `wfjax.Forecast`, with means, medians and intervals by product and period, by product, and overall.

        Examples:
            >>> import wfjax
            >>> world = wfjax.datasets.simulate(5, 24, shape=1.5)  # simulated
            >>> fit = wfjax.fit(world.portfolio(), "nhpp", curve="weibull")
            >>> totals = fit.forecast(horizon=12, level=90).to_frame("totals")
            >>> totals.columns
            ['product', 'mean', 'lo_90', 'hi_90', 'median']
            >>> round(float(totals["mean"].sum() / world.expected.sum()), 1)  # against the truth
            1.0
        """
        horizon = check_horizon(self.portfolio.default_horizon if horizon is None else horizon)
        levels = check_levels(level)
        moments, used = self.moments(np.ones(horizon))
        return forecast_from_moments(used, moments, levels)

    def to_frame(self, table: str = "fits") -> Any:
        """Return one of the fit's tables.

        Args:
            table: `fits`. `auto` and `dynamic` add `track_record` where the history allows, `auto` adds `spikes` where
                it fits `blend`, and the launch models add `references` and `bounds`. A `grid` adds `validation`, with
                each product's `validation_error` under each combination of settings, and which was `chosen`.

        Returns:
            A pandas frame if pandas came in, and otherwise a Polars one. `fits` has each product's `model` (the one
            really used), `curve` and `status`, then the parameters, with standard errors as `_se`.

            `spikes` has `product, period, kind, claims, expected, open`, and may be empty. A `spike` or `dip` was left
            out of the fit, and is `open` if the data ends on it. A `step up` or `step down` began in that period.

        Examples:
            >>> import wfjax
            >>> world = wfjax.datasets.simulate(5, 24, shape=1.5)  # simulated
            >>> fit = wfjax.fit(world.portfolio(), "nhpp", curve="weibull")
            >>> fit.to_frame().columns[:8]
            ['product', 'model', 'curve', 'status', 'scale', 'scale_se', 'shape', 'shape_se']
        """
        frame = self.fits_table() if table == "fits" else self.table(table)
        return as_kind(frame, self.portfolio.frame_kind)

    @property
    def fell_back(self) -> Bool[np.ndarray, " product"]:
        """Whether a simpler model stands in, for each row of the portfolio."""
        found = np.zeros(len(self.portfolio.products), dtype=bool)
        for group in self.groups:
            found[group.rows] = group.fell_back
        return found

    def tables(self) -> dict[str, pl.DataFrame]:
        return {"fits": self.fits_table()} | self.model_tables

    @property
    def track_record(self) -> pl.DataFrame | None:
        """How the intervals of `auto` or `dynamic` held on this portfolio's past, if it has one."""
        return self.model_tables.get("track_record")

    @cached_property
    def model_tables(self) -> dict[str, pl.DataFrame]:
        """The tables that only this model has. Groups may share one maker, which is then called once."""
        makers: dict[str, dict[Callable[[], pl.DataFrame], None]] = {}
        for group in self.groups:
            for name, make in group.tables.items():
                makers.setdefault(name, {})[make] = None
        return {name: pl.concat([make() for make in each], how="diagonal_relaxed") for name, each in makers.items()}

    def moments(self, weights: Float[np.ndarray, " horizon"]) -> tuple[Moments, "Fit"]:
        """Return the moments of the coming periods, and the fit behind them.

        `weights` has one value per period, by which it counts in totals: 1, or such as a discount factor. In the fit
        that is returned, a product whose forecast overflowed has fallen back.
        """
        moments = predict_moments(self.portfolio, self.groups, weights)
        usable = moments.usable
        if usable.all():
            return moments, self
        spare = fallback_groups(self.portfolio, np.flatnonzero(~usable), "failed")
        for array, values in zip(moments, predict_moments(self.portfolio, spare, weights), strict=True):
            array[~usable] = values[~usable]
        kept = [group.take(usable[group.rows]) for group in self.groups if usable[group.rows].any()]
        return moments, replace(self, groups=kept + spare)

    def fits_table(self) -> pl.DataFrame:
        """Return fits.csv, by row of the portfolio."""
        parts = []
        for group in self.groups:
            columns = {"curve": np.full(len(group.rows), None), "status": group.status} | group.columns
            series = [
                pl.Series(name, values.tolist(), pl.String) if values.dtype.kind in "OU" else pl.Series(name, values)
                for name, values in columns.items()
            ]
            parts.append(pl.DataFrame({"product": group.rows, "model": group.name}).with_columns(series))
        # The largest group's columns come first.
        table = pl.concat(sorted(parts, key=len, reverse=True), how="diagonal_relaxed").sort("product")
        return table.fill_nan(None).with_columns(product=pl.Series(self.portfolio.products, dtype=pl.String))

    def __repr__(self) -> str:
        return f"<Fit: {self.options.model} on {self.portfolio!r}>"
