"""A forecast with its intervals, and its tables."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from wfjax.analysis.intervals import Band, moment_band
from wfjax.analysis.moments import Moments, joint_variance
from wfjax.data.frames import as_kind
from wfjax.data.portfolio import Portfolio
from wfjax.display import Displayable
from wfjax.errors import InputError

if TYPE_CHECKING:
    from wfjax.analysis.fitting import Fit

LONGEST_HORIZON = 600
TableName = Literal["forecast", "totals", "portfolio", "fits"]


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Displayable):
    """Claims to come. `portfolio`, `horizon`, `levels` and the methods are public; the rest may change."""

    fit: "Fit"
    levels: tuple[float, ...]
    by_period: Band  # product, period
    totals: Band  # product
    overall: Band  # period, then the total

    @property
    def portfolio(self) -> Portfolio:
        return self.fit.portfolio

    @property
    def horizon(self) -> int:
        return self.by_period.mean.shape[1]

    def to_frame(self, table: TableName = "forecast") -> Any:
        """Return one of the four tables that `wfjax forecast` writes, as a frame of the kind that came in."""
        tables = self._tables()
        if table not in tables:
            raise InputError(f"table: {table!r} is not one of {', '.join(tables)}")
        return as_kind(tables[table], self.portfolio.frame_kind)

    def _tables(self) -> dict[str, pl.DataFrame]:
        products = pl.Series(self.portfolio.products, dtype=pl.String)
        periods, shared_periods = self.portfolio.period_labels(np.arange(1, self.horizon + 1))
        repeated = products.gather(np.repeat(np.arange(len(products)), self.horizon))
        return {
            "forecast": pl.DataFrame(
                {"product": repeated, "period": periods.ravel(), **self.by_period.columns(self.levels)}
            ),
            "totals": pl.DataFrame({"product": products, **self.totals.columns(self.levels)}),
            "portfolio": pl.DataFrame(
                {"period": [*shared_periods.tolist(), "total"], **self.overall.columns(self.levels)}
            ),
            "fits": self.fit._table(),
        }

    def __repr__(self) -> str:
        mean, lo, hi = (values[..., -1] for values in self.overall)
        interval = f"{self.levels[-1]:g}% interval {lo[-1]:,.6g} to {hi[-1]:,.6g}"
        return f"<Forecast: {mean:,.6g} claims in {self.horizon} periods, {interval}>"


def check_horizon(horizon: int) -> int:
    if not (isinstance(horizon, Integral) and 1 <= horizon <= LONGEST_HORIZON):
        raise InputError(f"horizon: {horizon!r} is not a whole number from 1 to {LONGEST_HORIZON}")
    return int(horizon)


def forecast_from_moments(fit: "Fit", moments: Moments, levels: tuple[float, ...]) -> Forecast:
    portfolio = fit.portfolio

    def band(mean: np.ndarray, variance: np.ndarray, units: np.ndarray) -> Band:
        found = moment_band(mean, variance, levels, counts=not portfolio.rates_only)
        if portfolio.repairable or portfolio.rates_only:
            return found
        return Band(mean, *(np.minimum(bound, np.ceil(units)) for bound in found[1:]))

    mean, variance, shared, total_variance, units = moments
    overall_mean = np.append(mean.sum(axis=0), mean.sum())
    overall_variance = np.append(joint_variance(variance, shared), joint_variance(total_variance, shared.sum(axis=1)))
    return Forecast(
        fit,
        levels,
        by_period=band(mean, variance, units[:, None]),
        totals=band(mean.sum(axis=1), total_variance, units),
        overall=band(overall_mean, overall_variance, units.sum()),
    )
