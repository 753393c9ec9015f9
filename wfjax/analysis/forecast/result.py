"""A forecast with its intervals, and its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from wfjax.analysis.exposure.terms import under_terms
from wfjax.analysis.forecast.jumps import largest_jumps
from wfjax.analysis.forecast.moments import Moments, joint_variance
from wfjax.analysis.forecast.sums import product_moments, sum_moments
from wfjax.analysis.forecast.unreported import unreported_moments
from wfjax.analysis.intervals import Band, moment_band
from wfjax.analysis.mixture import Jump
from wfjax.data.frames import as_kind
from wfjax.data.parts import Parts
from wfjax.data.portfolio import Portfolio
from wfjax.data.usage import Usage
from wfjax.result import Result
from wfjax.wording import counted, figure

if TYPE_CHECKING:
    from wfjax.analysis.fitted import Fit

FIT_COLUMNS = ("product", "model", "curve", "status")


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """Claims to come, with prediction intervals, from `Fit.forecast`.

    `to_frame` gives the tables, and `what_if` forecasts under other limits of cover. `plot`, `to_html` and `to_excel`
    show it. Members that are not named here serve the package, and may change.

    Attributes:
        portfolio: The `Portfolio` that is forecast.
        horizon: The number of coming periods.
        levels: The intervals' levels, in percent.
    """

    fit: "Fit"
    levels: tuple[float, ...]
    by_period: Band  # row of the portfolio, period
    totals: Band  # row of the portfolio
    overall: Band  # period, then the total
    moments: Moments | None = None  # by row; sums over subsystems ask the fit again without them

    @property
    def portfolio(self) -> Portfolio:
        return self.fit.portfolio

    @property
    def horizon(self) -> int:
        return self.by_period.mean.shape[1]

    def to_frame(self, table: str = "forecast") -> Any:
        """Return one of the tables that `wfjax forecast` writes.

        Args:
            table: `forecast` (the default), `totals`, `portfolio` or `fits`, which always exist, or one of the others
                below.

        Returns:
            A pandas frame if pandas came in, and otherwise a Polars frame. "The band" stands for `mean`, then
            `lo_N, hi_N` for each level N, and then `median`. Means add up, but intervals and medians do not.

            - `forecast`: `product, period` and the band.
            - `totals`: `product` and the band, of the sum over the horizon.
            - `portfolio`: `period` and the band, of the sum over products. The last row is `total`.
            - `fits`: `product, model, curve, status`, then the model's parameters.
            - `subsystems` and `strata`, if the data has them: `product`, the part, `period` and the band.
            - `ibnr`, with a reporting lag: `product, reported` and the band, of claims made but not yet reported.
            - `usage`, with a mileage limit: `product, family, usage, usage_cv, mileage_limit`.
            - `spikes`, from `auto`: `product`, any part, `period, kind, claims, expected, open`. See `Fit.to_frame`.
            - The model's other tables, such as `track_record`, `references` and `bounds`, as from `Fit.to_frame`.

        Raises:
            InputError: If this forecast has no such table. The message names those that it has.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(3, 24).portfolio()  # simulated
            >>> forecast = wfjax.fit(portfolio, "nhpp", curve="weibull").forecast(horizon=2, level=90)
            >>> forecast.to_frame().columns
            ['product', 'period', 'mean', 'lo_90', 'hi_90', 'median']
            >>> forecast.to_frame("portfolio")["period"].to_list()
            ['2024-01', '2024-02', 'total']
        """
        return as_kind(self.table(table), self.portfolio.frame_kind)

    def what_if(
        self,
        *,
        warranty: float | None = None,
        mileage_limit: float | Mapping[str, float] | None = None,
        horizon: int | None = None,
    ) -> "Forecast":
        """Forecast the same units as if other limits held from now on. The fit and the past stay as they are.

        A limit that is not given stays, and `math.inf` lifts one. A longer limit also brings back units whose cover had
        ended.

        Args:
            warranty: A whole number of periods of cover, counted from each unit's sale.
            mileage_limit: The mileage at which cover ends: one number, or a mapping by product. The portfolio needs a
                usage rate, stated or from its claims' mileages.
            horizon: Periods to forecast; by default as many as here. To compare the whole cost of two warranties, make
                it reach the end of the longer.

        Returns:
            A new `Forecast`, with the same levels.

        Raises:
            InputError: If a limit or the horizon is not valid, or a mileage limit has no usage rate to go with it.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(3, 24, warranty=12).portfolio()  # simulated
            >>> forecast = wfjax.fit(portfolio, "nhpp", curve="weibull").forecast(horizon=12)
            >>> longer = forecast.what_if(warranty=24)
            >>> (longer.to_frame("totals")["mean"] > forecast.to_frame("totals")["mean"]).to_list()
            [True, True, True]
        """
        fit = replace(self.fit, portfolio=under_terms(self.portfolio, warranty, mileage_limit))
        return fit.forecast(self.horizon if horizon is None else horizon, self.levels)

    def tables(self) -> dict[str, pl.DataFrame]:
        """The standard tables are by the user's products. `_row_tables` has them by row of the portfolio."""
        portfolio = self.portfolio
        tables = self._row_tables()
        if portfolio.parts is not None:
            tables |= self._split_tables(portfolio.parts, tables["fits"])
        if portfolio.reporting is not None:
            tables["ibnr"] = self._unreported_table
        if portfolio.usage is not None:
            tables["usage"] = _usage_table(portfolio, portfolio.usage)
        tables |= self.fit.model_tables
        if portfolio.parts is not None and "spikes" in tables:
            tables["spikes"] = _with_parts(tables["spikes"], portfolio.products, portfolio.parts)
        return tables

    def _row_tables(self) -> dict[str, pl.DataFrame]:
        periods, shared_periods = self.portfolio.period_labels(np.arange(1, self.horizon + 1))
        products = _texts({"product": self.portfolio.products})
        return {
            "forecast": self._by_period(products, periods, self.by_period),
            "totals": products.with_columns(**self.totals.columns_with_median(self.levels)),
            "portfolio": pl.DataFrame(
                {"period": [*shared_periods.tolist(), "total"], **self.overall.columns_with_median(self.levels)}
            ),
            "fits": self.fit.fits_table(),
        }

    def _by_period(self, labels: pl.DataFrame, periods: np.ndarray, band: Band) -> pl.DataFrame:
        repeated = labels[np.repeat(np.arange(len(labels)), periods.shape[1])]
        return repeated.hstack(pl.DataFrame({"period": periods.ravel(), **band.columns_with_median(self.levels)}))

    def _split_tables(self, parts: Parts, fits: pl.DataFrame) -> dict[str, pl.DataFrame]:
        """Return the tables of a portfolio with subsystems or strata: sums by product, and the parts' own."""
        portfolio = self.portfolio
        labels = _texts(parts.columns())
        moments = self.moments or self.fit.moments(np.ones(self.horizon))[0]
        periods = portfolio.period_labels(np.arange(1, self.horizon + 1))[1]

        def with_totals(names: pl.DataFrame, by_period: Band, totals: Band) -> pl.DataFrame:
            band = by_period.map(lambda each, total: np.concatenate([each, total[..., None]], axis=-1), totals)
            periods_and_total = np.tile([*periods, "total"], (len(names), 1))
            return self._by_period(names, periods_and_total, band)

        products = _texts({"product": portfolio.product_names})
        by_period, totals = _summed_bands(portfolio, moments, portfolio.owners, self.levels)
        tables = {
            "forecast": self._by_period(products, np.tile(periods, (len(products), 1)), by_period),
            "totals": products.with_columns(**totals.columns_with_median(self.levels)),
            "fits": fits.with_columns(labels).select(
                *FIT_COLUMNS, *labels.columns[1:], pl.exclude(*FIT_COLUMNS, *labels.columns)
            ),
        }
        if parts.subsystem is not None:
            tables["subsystems"] = with_totals(labels, self.by_period, self.totals)
        if parts.stratum is not None:
            strata = labels.select("product", "stratum").unique(maintain_order=True)
            tables["strata"] = with_totals(strata, *_summed_bands(portfolio, moments, portfolio.fleets, self.levels))
        return tables

    @cached_property
    def _unreported_table(self) -> pl.DataFrame:
        portfolio = self.portfolio
        by_row = unreported_moments(self.fit)
        moments = product_moments(portfolio, by_row)
        _, jump = largest_jumps(by_row, by_row.mean, portfolio.owners)
        reported = portfolio.sum_by_product(portfolio.claim_totals)
        band = moment_band(moments.mean[:, 0], moments.total_variance, self.levels, jump=jump)
        products = _texts({"product": portfolio.product_names})
        return products.with_columns(reported=reported, **band.columns_with_median(self.levels))

    def __repr__(self) -> str:
        total = self.overall.map(lambda values: values[..., -1])
        widest = int(np.argmax(self.levels))
        interval = f"{self.levels[widest]:g}% interval {figure(total.lo[widest])} to {figure(total.hi[widest])}"
        periods = counted(self.horizon, self.portfolio.calendar.period_name)
        return f"<Forecast: {figure(float(total.mean))} {total_noun(self.portfolio)} in {periods}, {interval}>"


def total_noun(portfolio: Portfolio) -> str:
    """Say what the sum over products counts. Rates of several products add up to the claims of one unit of each."""
    if not portfolio.rates_only:
        return "claims"
    return "claims per unit" if len(portfolio.product_names) == 1 else "claims on one unit of each product"


def forecast_from_moments(fit: "Fit", moments: Moments, levels: tuple[float, ...]) -> Forecast:
    """Put intervals on each row's periods and total, and on their sums over the portfolio."""
    portfolio = fit.portfolio
    mean = moments.mean
    shared = moments.shared
    overall_mean = np.append(mean.sum(axis=0), mean.sum())
    period_variance = joint_variance(moments.variance, shared)
    total_variance = joint_variance(moments.total_variance, shared.sum(axis=1))
    units = portfolio.count_once(moments.units).sum()
    period_jump, total_jump = _jumps(portfolio, moments, np.zeros(len(mean), dtype=int))
    jump = Jump(*map(np.append, period_jump, total_jump))
    overall = _band(portfolio, overall_mean, np.append(period_variance, total_variance), jump, units, levels)
    by_period, totals = _bands(portfolio, moments, _jumps(portfolio, moments, np.arange(len(mean))), levels)
    return Forecast(fit, levels, by_period, totals, overall, moments)


def _jumps(portfolio: Portfolio, moments: Moments, owners: np.ndarray) -> tuple[Jump, Jump]:
    noise = np.zeros_like(moments.mean) if portfolio.rates_only else moments.mean
    return largest_jumps(moments, noise, owners)


def _summed_bands(
    portfolio: Portfolio, moments: Moments, owners: np.ndarray, levels: tuple[float, ...]
) -> tuple[Band, Band]:
    return _bands(portfolio, sum_moments(portfolio, moments, owners), _jumps(portfolio, moments, owners), levels)


def _bands(
    portfolio: Portfolio, moments: Moments, jumps: tuple[Jump, Jump], levels: tuple[float, ...]
) -> tuple[Band, Band]:
    """Return the bands by period, and of the totals."""
    period_jump, total_jump = jumps
    return (
        _band(portfolio, moments.mean, moments.variance, period_jump, moments.units[:, None], levels),
        _band(portfolio, moments.mean.sum(axis=1), moments.total_variance, total_jump, moments.units, levels),
    )


def _band(
    portfolio: Portfolio,
    mean: np.ndarray,
    variance: np.ndarray,
    jump: Jump,
    units: np.ndarray,
    levels: tuple[float, ...],
) -> Band:
    found = moment_band(mean, variance, levels, counts=not portfolio.rates_only, jump=jump)
    if portfolio.repairable or portfolio.rates_only:
        return found
    # A non-repairable unit claims at most once.
    most = np.ceil(units)
    return found.map(lambda values: np.minimum(values, most))._replace(mean=mean)


def _texts(columns: Mapping[str, Sequence[str]]) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(name, texts, dtype=pl.String) for name, texts in columns.items()])


def _with_parts(table: pl.DataFrame, rows: Sequence[str], parts: Parts) -> pl.DataFrame:
    """Put the product and its part, each in a column, in place of a row's name such as `car / engine`."""
    places = {name: place for place, name in enumerate(rows)}
    labels = _texts(parts.columns())[np.array([places[name] for name in table["product"]], dtype=int)]
    return labels.hstack(table.drop("product"))


def _usage_table(portfolio: Portfolio, usage: Usage) -> pl.DataFrame:
    labels = _texts({"product": portfolio.products} if portfolio.parts is None else portfolio.parts.columns())
    table = labels.drop("subsystem", strict=False).with_columns(
        family=pl.lit(usage.family),
        usage=usage.mean * portfolio.calendar.periods_per_year,
        usage_cv=usage.cv,
        mileage_limit=pl.Series(np.where(np.isinf(usage.coming_limit), np.nan, usage.coming_limit)).fill_nan(None),
    )
    return table.unique(maintain_order=True)
