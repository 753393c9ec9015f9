"""Flagged batches and calendar periods."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from wfjax.analysis.alerts.alerting import Alerts
from wfjax.analysis.alerts.screening import Screened
from wfjax.report.chart import Chart, Places, Slot, Values
from wfjax.report.claim_charts import period_names
from wfjax.report.content import PRODUCT, Section, Table
from wfjax.report.drawing import GREY, INK, RED, bars, line, period_axis, value_axis
from wfjax.report.subjects import Subjects, unknown_periods
from wfjax.report.views.claims import PortfolioView
from wfjax.wording import counted, figure


class AlertsView(PortfolioView):
    title = "Warranty alerts"
    result: Alerts

    @cached_property
    def subjects(self) -> Subjects:
        return Subjects.each_row(self.portfolio)

    def headline(self) -> str:
        counts = zip(map(len, self.tables.values()), ("batch", f"calendar {self.unit}"), strict=True)
        found = " and ".join(counted(count, noun) for count, noun in counts if count)
        if (unlinked := self.portfolio.claims.unlinked).any() and unlinked.all():
            periods = found or f"No calendar {self.unit}"
            return f"{periods} had more claims than chance explains. With no sale dates, no batch was tested."
        return f"{found or f'No batch or calendar {self.unit}'} had more claims than chance explains."

    def summary(self) -> list[str]:
        sentences = []
        if len(batches := self.tables["alerts"]):
            name, sold, _, observed, expected = batches.row(0)[:5]
            claims = f"{counted(observed, 'claim')} where {figure(expected)} were expected"
            sentences.append(f"The worst batch is {name}, sold in {sold}, with {claims}.")
        risk = f"The chance that a sound product is ever flagged is held to about {self.result.false_alarms:g}%."
        return [*sentences, f"A batch is one product's sales in one {self.unit}.", risk]

    def overall_charts(self) -> dict[str, Chart]:
        periods = period_names(self.portfolio)
        flags = self.result.screened[0].flags
        places = flags.period - self.portfolio.last_period + len(periods) - 1

        def values(_: Places) -> Values:
            excess = np.bincount(places, flags.observed - flags.expected, len(periods))
            return {"period": [np.arange(len(periods))], "excess": [excess]}

        layout = {"xaxis": period_axis(f"Sale {self.unit}", periods), "yaxis": value_axis("Excess claims")}
        caption = f"Several products with a bad batch in the same {self.unit} may share a cause."
        traces = [bars("Excess claims", Slot("period", periods), Slot("excess"), RED)]
        excess = {"excess": Chart("Excess claims of flagged batches", caption, traces, layout, values)}
        others = super().overall_charts()
        if not len(places) or "excess" in self.left_out():
            return others
        return excess | {kind: replace(chart, on_page=False) for kind, chart in others.items()}

    def findings(self) -> list[Section]:
        about = {
            "Flagged batches": (
                "Sold in",
                "Expected claims are what the product's other batches show at the same ages.",
            ),
            f"Flagged calendar {self.unit}s": (
                "Claimed in",
                f"Expected claims are what the product's earlier {self.unit}s and the rest of the portfolio show.",
            ),
        }
        return [
            Section(title, [text], _flag_table(table, when))
            for (title, (when, text)), table in zip(about.items(), self.tables.values(), strict=True)
            if len(table)
        ]

    def main_table(self) -> Table | None:
        return next((section.table for section in self.findings()), None)

    def product_charts(self) -> dict[str, Chart]:
        batches, periods = self.result.screened
        if self.portfolio.window is not None:
            # A batch whose whole cover lay outside the window has no count either.
            batches = _blanked(batches, (batches.observed == 0) & ~(batches.expected > 0))
            periods = _blanked(periods, unknown_periods(self.portfolio, periods.observed.shape[1]))
        charts = {
            "batches": self._flag_chart(batches, "Claims of each batch so far", f"Sale {self.unit}"),
            "periods": self._flag_chart(periods, f"Claims in each calendar {self.unit}", f"Claim {self.unit}"),
        } | {kind: replace(chart, on_page=kind != "history") for kind, chart in super().product_charts().items()}
        return {kind: chart for kind, chart in charts.items() if kind not in self.left_out()}

    def listing(self) -> Section:
        batches, periods = (part.flags for part in self.result.screened)
        count = len(self.names)
        excess = [np.bincount(flags.row, flags.observed - flags.expected, count) for flags in (batches, periods)]
        columns = {
            "Flagged batches": np.bincount(batches.row, minlength=count),
            "Excess in batches": excess[0],
            f"Flagged {self.unit}s": np.bincount(periods.row, minlength=count),
        }
        frame = self.facts().with_columns(**columns)[np.lexsort((-self.portfolio.claim_totals, -excess[1]))]
        return self.products_by("Excess in batches", frame)

    def _flag_chart(self, found: Screened, title: str, axis: str) -> Chart:
        periods = period_names(self.portfolio)
        flags = found.flags
        observed = found.observed[:, -len(periods) :]
        expected = found.expected[:, -len(periods) :]
        flagged = np.zeros(observed.shape, dtype=bool)
        flagged[flags.row, flags.period - self.portfolio.last_period - 1] = True

        def values(places: Places) -> Values:
            starts = len(periods) - np.maximum(self.portfolio.lengths[places], 0)
            columns = {
                "period": np.arange(len(periods)) - starts[:, None] * self.portfolio.by_age,
                "usual": np.where(flagged[places], np.nan, observed[places]),
                "flagged": np.where(flagged[places], observed[places], np.nan),
                "expected": expected[places],
            }
            return {
                name: [row[start:] for row, start in zip(rows, starts, strict=True)] for name, rows in columns.items()
            }

        x = Slot("period", periods)
        marks = {"symbol": "line-ew", "size": 8, "line": {"width": 2, "color": INK}}
        traces = [
            bars("Observed", x, Slot("usual"), GREY),
            bars("Flagged", x, Slot("flagged"), RED),
            line("Expected", x, Slot("expected"), INK, mode="markers", marker=marks),
        ]
        layout = {"xaxis": period_axis(axis, periods), "yaxis": value_axis("Claims"), "barmode": "overlay"}
        return Chart(title, "", traces, layout, values)


def _blanked(found: Screened, unknown: np.ndarray) -> Screened:
    observed, expected = np.where(unknown, np.nan, [found.observed, found.expected])
    return found._replace(observed=observed, expected=expected)


def _flag_table(table: pl.DataFrame, when: str) -> Table:
    headings = {
        "product": PRODUCT,
        table.columns[1]: when,
        "first_flagged": "First flagged",
        "observed": "Claims",
        "expected": "Expected",
        "excess": "Excess",
        "ratio": "Times expected",
        "excess_cost": "Excess cost",
    }
    return Table(table.select(**{title: name for name, title in headings.items() if name in table.columns}))
