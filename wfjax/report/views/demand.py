"""A forecast of demand series."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from wfjax.analysis.demand.results import DemandForecast
from wfjax.report.chart import Chart, Places, Values
from wfjax.report.content import CHOOSE, PRODUCT, Section, Table, interval_columns
from wfjax.report.drawing import band_values, fan_chart
from wfjax.report.views.base import View
from wfjax.report.views.forecast import band_of, largest_share, likely_range
from wfjax.report.views.trust import input_section, models_section
from wfjax.wording import counted, figure

MOST_PERIODS_DRAWN = 400


class DemandView(View):
    title = "Demand forecast"

    def __init__(self, result: DemandForecast) -> None:
        super().__init__(result)
        self.series = result.series
        self.horizon = len(self.tables["forecast"]) // len(self.series)
        self.lengths = np.minimum(self.series.length, max(MOST_PERIODS_DRAWN, 3 * self.horizon))

    @property
    def names(self) -> Sequence[str]:
        return self.series.names

    def headline(self) -> str:
        total = figure(self.tables["portfolio"]["mean"][-1])
        span = counted(self.horizon, "period")
        over = f" over {len(self.series):,} series" * (len(self.series) > 1)
        return f"Expect a demand of {total}{over} in the next {span}."

    def summary(self) -> list[str]:
        return [likely_range(self.tables["portfolio"], self.result.levels), *largest_share(self.tables["totals"], "it")]

    def overall_charts(self) -> dict[str, Chart]:
        series = self.series
        summed = self.tables["portfolio"].head(-1)
        known = int(series.last.min()) - np.arange(self.lengths.max())[::-1]
        known = known[known > (series.last - series.length).min()]
        periods = [*map(series.timeline.label, known.tolist()), *summed["period"]]

        def values(_: Places) -> Values:
            past = np.nansum(series.at(np.arange(len(series)), known - series.last[:, None]), axis=0)
            times = {"then": [np.arange(len(known))], "ahead": [np.arange(len(known), len(periods))]}
            return {"past": [past], **times, **band_values(band_of(summed, self.result.levels, len(summed)))}

        caption = "The series end in different periods, so a coming period sums only those forecast for it."
        return {"history": self._fan(caption * bool(np.ptp(series.last)), values, periods)}

    def product_charts(self) -> dict[str, Chart]:
        series = self.series
        band = band_of(self.tables["forecast"], self.result.levels, self.horizon)
        spans = np.unique(np.stack([series.last - self.lengths + 1, series.last + self.horizon + 1], axis=1), axis=0)
        periods = np.unique(np.concatenate([np.arange(*span) for span in spans]))

        def values(places: Places) -> Values:
            ends = np.searchsorted(periods, series.last[places]) + 1
            lengths = self.lengths[places]
            return {
                "then": [np.arange(end - length, end) for end, length in zip(ends, lengths, strict=True)],
                "past": [series.history(place)[-length:] for place, length in zip(places, lengths, strict=True)],
                "ahead": ends[:, None] + np.arange(self.horizon),
                **band_values(band.map(lambda part: part[..., places, :])),
            }

        return {"history": self._fan("", values, list(map(series.timeline.label, periods.tolist())))}

    def listing(self) -> Section:
        frame = self.tables["totals"].select(
            pl.col("product").alias(PRODUCT),
            Expected="mean",
            **interval_columns(max(self.result.levels)),
            Periods=self.tables["fits"]["periods"],
            Model=self.tables["fits"]["model"],
        )
        return Section(
            "Products", [CHOOSE] * (len(frame) > 1), Table(frame.sort("Expected", descending=True, maintain_order=True))
        )

    def background(self) -> list[Section]:
        untested = "This run did not test its intervals. The command wfjax backtest --season does that."
        return [
            Section("How past intervals held", [untested]),
            models_section(self.tables["fits"], self.result.fell_back),
            input_section(self.notes()),
        ]

    def notes(self) -> list[str]:
        series = self.series
        label = series.timeline.label
        span = f"from {label(int((series.last - series.length).min()) + 1)} to {label(int(series.last.max()))}"
        return [f"Read {len(series):,} series, {span}.", *super().notes()]

    def _fan(self, caption: str, values: Callable[[Places], Values], periods: Sequence[str]) -> Chart:
        settings = {"periods": periods, "axes": ("", "Demand"), "levels": self.result.levels, "horizon": self.horizon}
        return fan_chart("Demand so far, and to come", caption, values, **settings)
