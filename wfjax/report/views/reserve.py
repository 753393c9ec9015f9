"""A reserve."""

import numpy as np
import polars as pl

from wfjax.analysis.fitted import Fit
from wfjax.analysis.forecast.jumps import largest_jumps
from wfjax.analysis.forecast.sums import product_moments
from wfjax.analysis.intervals import Band, moment_band
from wfjax.analysis.mixture import Jump
from wfjax.analysis.reserve.reserving import Reserve
from wfjax.report.chart import Chart, Places, Values
from wfjax.report.claim_charts import history_chart, period_names, with_unknown_periods
from wfjax.report.content import PRODUCT, Section, Table, formatted, interval_columns, money_format
from wfjax.report.drawing import band_values, fan_chart
from wfjax.report.subjects import Subjects
from wfjax.report.views.claims import FitView
from wfjax.report.views.forecast import band_of, largest_share, likely_range
from wfjax.wording import counted, figure

MOVEMENTS = {
    "opening": "Opening reserve",
    "claims_paid": "Less claims paid",
    "new_sales": "Accrual for new sales",
    "change_in_estimate": "Change in estimate",
    "closing": "Closing reserve",
}


class ReserveView(FitView):
    title = "Warranty reserve"
    result: Reserve

    @property
    def fit(self) -> Fit:
        return self.result.liability.fit

    @property
    def priced(self) -> bool:
        return self.result.liability.costs.known

    def headline(self) -> str:
        total = self.tables["reserve_total"].row(0, named=True)
        claims = counted(total["claims"], "claim")
        if not self.priced:
            return f"Expect {claims} still to come on units already sold."
        return f"Set aside {figure(total['mean'])} for {claims} still to come on units already sold."

    def summary(self) -> list[str]:
        total = self.tables["reserve_total"].row(0, named=True)
        inflation, discount = self.result.basis
        sentences = [likely_range(self.tables["reserve_total"], self.result.levels)]
        if self.priced and (rate := total["cost_per_unit"]) is not None:
            amount = formatted(rate, money_format([rate]))
            sentences.append(f"Over its whole cover, a unit sold costs {amount}: the accrual rate.")
        if total.get("unreported_claims"):
            sentences.append(f"Of the claims, {figure(total['unreported_claims'])} are made but not yet reported.")
        if inflation:
            sentences.append(f"Costs {'rise' if inflation > 0 else 'fall'} by {abs(inflation):g}% a year.")
        if discount:
            sentences.append(f"Coming costs are discounted at {discount:g}% a year.")
        return sentences + largest_share(self.tables["reserve"], "the reserve")

    def movements(self) -> pl.DataFrame:
        total = self.tables["roll_forward"].select(*MOVEMENTS).row(-1)
        return pl.DataFrame({"Movement": list(MOVEMENTS.values()), "Amount": total})

    def overall_charts(self) -> dict[str, Chart]:
        portfolio = self.portfolio
        runoff = self.tables["runoff"]
        levels = self.result.levels
        periods = period_names(portfolio, len(runoff))
        known = len(periods) - len(runoff)
        whole = Subjects.whole(portfolio)

        def values(places: Places) -> Values:
            paid = self.result.liability.costs.paid(portfolio, self.result.basis.inflation)
            past, partly = whole.by_period(places, paid)
            times = {"then": [np.arange(known)], "ahead": [np.arange(known, len(periods))]}
            return {"past": past, "partly": partly, **times, **band_values(band_of(runoff, levels, len(runoff)))}

        what = "Cost" if self.priced else "Claims"
        fan = fan_chart(
            f"{what} so far, and to the end of cover",
            "Later sales are not included, so the line falls as cover runs out.",
            values,
            periods=periods,
            axes=("Age" if portfolio.by_age else "", f"{what} a {self.unit}"),
            levels=levels,
            horizon=len(runoff),
        )
        fan = with_unknown_periods(fan, whole, periods)
        return {"runoff": fan} | {kind: chart for kind, chart in super().overall_charts().items() if kind != "history"}

    def findings(self) -> list[Section]:
        if (since := self.result.since) is None:
            return super().findings()
        about = (
            f"From the end of {self.portfolio.calendar.label(since)} to the end of {self.portfolio.as_of}. "
            "The opening reserve is what the same model would have set then."
        )
        return [*super().findings(), Section("Roll-forward", [about], Table(self.movements(), {"Amount": "cents"}))]

    def product_charts(self) -> dict[str, Chart]:
        claims = self.result.liability.claims
        levels = [max(self.result.levels)]
        parts = [claims] if self.portfolio.parts is None else [product_moments(self.portfolio, claims), claims]
        mean, variance = (np.concatenate([part[field] for part in parts]) for field in range(2))
        rows = np.arange(len(claims.mean))
        groupings = [rows] if self.portfolio.parts is None else [self.portfolio.owners, rows]
        jumps = [largest_jumps(claims, claims.mean, owners)[0] for owners in groupings]
        jump = Jump(*np.concatenate(jumps, axis=1))

        def band(places: Places) -> Band:
            return moment_band(mean[places], variance[places], levels, jump=jump.take(places))

        return super().product_charts() | {"history": history_chart(self.subjects, mean.shape[1], levels, band)}

    def listing(self) -> Section:
        rows = pl.concat(self.tables[name] for name in ("reserve", "reserve_parts") if name in self.tables)
        interval = interval_columns(max(self.result.levels))
        rates = ("Per claim", "Per unit")
        if self.priced:
            costs = dict(zip(rates, ("cost_per_claim", "cost_per_unit"), strict=True))
            coming = rows.select(pl.col("claims").alias("Claims to come"), Reserve="mean", **interval, **costs)
        else:
            coming = rows.select(pl.col("mean").alias("Claims to come"), **interval)
        frame = self.facts().select(PRODUCT, "Units").hstack(coming).hstack(self.statuses())
        about = ["Each interval is for that product alone, so their ends do not add up to the total's."]
        order = "Reserve" if self.priced else "Claims to come"
        formats = {name: money_format(frame[name].to_list()) for name in rates if self.priced}
        return self.products_by(order, frame, *about[: len(frame) > 1], **formats)
