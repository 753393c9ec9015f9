"""A forecast of claims."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from wfjax.analysis.fitted import Fit
from wfjax.analysis.forecast.result import Forecast, total_noun
from wfjax.analysis.intervals import Band
from wfjax.report.chart import Chart, Places
from wfjax.report.claim_charts import history_chart
from wfjax.report.content import Section, interval_columns
from wfjax.report.launch_chart import reference_charts
from wfjax.report.subjects import Subjects, unknown_periods
from wfjax.report.views.claims import FitView
from wfjax.wording import counted, figure


class ForecastView(FitView):
    title = "Warranty claim forecast"
    result: Forecast

    @property
    def fit(self) -> Fit:
        return self.result.fit

    def headline(self) -> str:
        what = total_noun(self.portfolio)
        return f"Expect {figure(self.result.overall.mean[-1])} {what} in the next {self._span}."

    def summary(self) -> list[str]:
        portfolio = self.portfolio
        result = self.result
        sentences = [likely_range(self.tables["portfolio"], result.levels)]
        if not portfolio.by_age and self.periods >= result.horizon and np.isfinite(self._recent).all():
            sentences.append(f"The last {self._span} had {figure(self._recent.sum())}.")
        sentences += largest_share(self.tables["totals"], "the claims to come")
        if (planned := portfolio.sales.sale > portfolio.last_period).any() and portfolio.sales.count[planned].any():
            sentences.append("Claims on planned sales are included.")
        elif not portfolio.by_age:
            sentences.append("The forecast is for units already sold, with no later sales.")
        if "ibnr" in self.tables:
            late = counted(self.tables["ibnr"]["mean"].to_numpy().sum(), "claim")
            sentences.append(f"About {late} of past {self.unit}s are still to be reported, and are not included.")
        return sentences

    def overall_charts(self) -> dict[str, Chart]:
        band = self.result.overall.map(lambda values: values[..., None, :-1])
        fan = history_chart(Subjects.whole(self.portfolio), self.result.horizon, self.result.levels, lambda _: band)
        return super().overall_charts() | {"history": fan}

    def product_charts(self) -> dict[str, Chart]:
        def band(places: Places) -> Band:
            return self._band.map(lambda values: values[..., places, :])

        fan = history_chart(self.subjects, self.result.horizon, self.result.levels, band)
        references = {} if self.portfolio.unlinked else reference_charts(self.subjects, self.fit)
        return super().product_charts() | {"history": fan} | references

    def listing(self) -> Section:
        totals = self.tables["totals"].drop("product")
        facts = self.facts()
        if self.portfolio.parts is not None:
            totals = pl.concat([totals, pl.DataFrame(self.result.totals.columns_with_median(self.result.levels))])
        if not self.portfolio.by_age:
            facts = facts.with_columns(
                pl.Series(f"Last {self._span}", self.subjects.summed(self._recent), nan_to_null=True)
            )
        coming = totals.select(Expected="mean", **interval_columns(max(self.result.levels)))
        about = f"Expected claims and their interval are for the next {self._span}."
        return self.products_by("Expected", facts.hstack(coming).hstack(self.statuses()), about)

    @property
    def _span(self) -> str:
        return self.unit if self.result.horizon == 1 else counted(self.result.horizon, self.unit)

    @cached_property
    def _recent(self) -> np.ndarray:
        """Each row's claims in the last horizon, or NaN where some of those periods are unknown."""
        portfolio = self.portfolio
        claims = portfolio.claims
        first = portfolio.last_period + 1 - self.result.horizon
        totals = np.bincount(claims.product, claims.count * (claims.period >= first), len(portfolio.products))
        return np.where(unknown_periods(portfolio, self.result.horizon).any(axis=1), np.nan, totals)

    @cached_property
    def _band(self) -> Band:
        if self.portfolio.parts is None:
            return self.result.by_period
        products = band_of(self.tables["forecast"], self.result.levels, self.result.horizon)
        return products.map(lambda *pair: np.concatenate(pair, axis=-2), self.result.by_period)


def band_of(table: pl.DataFrame, levels: Sequence[float], horizon: int) -> Band:
    """Read a long table, whose periods run fastest, as a band by product and period."""

    def grid(column: str) -> np.ndarray:
        return table[column].to_numpy().reshape(-1, horizon)

    lo, hi = (np.stack([grid(f"{end}_{level:.10g}") for level in levels]) for end in ("lo", "hi"))
    return Band(grid("mean"), lo, hi)


def likely_range(table: pl.DataFrame, levels: Sequence[float]) -> str:
    """Put the interval of the table's last row into words."""
    lo, hi = table.select(**interval_columns(max(levels))).row(-1)
    return f"The {max(levels):g}% interval is {figure(lo)} to {figure(hi)}."


def largest_share(totals: pl.DataFrame, whole: str) -> list[str]:
    means = totals["mean"].to_numpy()
    if len(means) < 2 or means.min() < 0 or not means.any():
        return []
    name = totals["product"][int(means.argmax())]
    return [f"The largest product, {name}, has {figure(round(100 * means.max() / means.sum(), 1))}% of {whole}."]
