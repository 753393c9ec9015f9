"""A portfolio, and a fit to it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from wfjax.analysis.fitted import Fit
from wfjax.analysis.groups import Group
from wfjax.data.portfolio import Portfolio
from wfjax.report.chart import Chart
from wfjax.report.claim_charts import cell_charts, history_chart
from wfjax.report.content import CHOOSE, PRODUCT, Section, Table
from wfjax.report.subjects import Subjects
from wfjax.report.views.base import View
from wfjax.report.views.changes import change_sections, change_sentences
from wfjax.report.views.trust import input_section, models_section, sampling_notes, track_record_section
from wfjax.result import lesser_notes
from wfjax.wording import counted

TIMINGS = {
    "start": "at the start of their sale {0}",
    "spread": "evenly through their sale {0}",
    "end": "at the end of their sale {0}",
}

BY_AGE_OR_SALE = ("age", "residuals", "references", "batches", "excess")
GUESSED_AGES = (
    "Charts by age and by sale period are left out. Many claims have no sale date, so their ages are only guesses."
)


class PortfolioView(View):
    title = "Warranty claims"

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.portfolio: Portfolio = getattr(result, "portfolio", result)
        self.periods = int(self.portfolio.lengths.max())
        self.unit = self.portfolio.calendar.period_name
        self.so_far = "Claims so far" if self.portfolio.window is None else "Known claims"
        self.dated = f"known up to {'age ' * self.portfolio.by_age}{self.portfolio.as_of}"

    @cached_property
    def subjects(self) -> Subjects:
        return Subjects.products(self.portfolio)

    @property
    def names(self) -> Sequence[str]:
        return self.subjects.names

    @property
    def groups(self) -> Sequence[Group]:
        return ()

    def headline(self) -> str:
        return f"{self.portfolio!r}."

    def overall_charts(self) -> dict[str, Chart]:
        whole = Subjects.whole(self.portfolio)
        return {"history": history_chart(whole), **cell_charts(whole, self.groups, on_page=False)}

    def product_charts(self) -> dict[str, Chart]:
        return {"history": history_chart(self.subjects), **cell_charts(self.subjects, self.groups)}

    def left_out(self) -> dict[str, str]:
        return dict.fromkeys(BY_AGE_OR_SALE, GUESSED_AGES) if self.portfolio.unlinked else {}

    def listing(self) -> Section:
        return self.products_by(self.so_far, self.facts())

    def background(self) -> list[Section]:
        return [input_section(self.notes())]

    def notes(self) -> list[str]:
        portfolio = self.portfolio
        covers = np.unique(portfolio.sales.details["cover"])
        ends = [
            "unlimited" if np.isinf(cover) else counted(cover, self.unit)
            for cover in covers[:: max(len(covers) - 1, 1)]
        ]
        terms = [
            f"Cover is {' to '.join(ends)}." if ends else "",
            "A unit stays in service after a claim." if portfolio.repairable else "A unit leaves at its claim.",
            f"Units enter service {TIMINGS[portfolio.timing].format(self.unit)} (timing '{portfolio.timing}').",
        ]
        own = () if self.result is portfolio else super().notes()
        notes = lesser_notes(self.result, dict.fromkeys([*portfolio.notes, *own]))
        return [f"Read {portfolio!r}.", " ".join(terms).strip(), *notes]

    def facts(self) -> pl.DataFrame:
        """Return what is known of each of `names`."""
        portfolio = self.portfolio
        summed = self.subjects.summed
        sold = portfolio.sales.take(portfolio.sales.sale <= portfolio.last_period).totals(len(portfolio.products))
        units = {} if portfolio.rates_only else {"Units": summed(sold, units=True).round()}
        names = pl.Series(self.names, dtype=pl.String)
        first, last = portfolio.known_span
        unknown = (first > last) & (portfolio.lengths > 0)
        claims = np.where(summed(~unknown) > 0, summed(portfolio.claim_totals), np.nan)
        return pl.DataFrame({PRODUCT: names, **units, self.so_far: pl.Series(claims, nan_to_null=True)})

    def products_by(self, column: str, frame: pl.DataFrame, *paragraphs: str, **formats: Any) -> Section:
        """The `column` that orders the table, and its interval, come first, where a narrow screen shows them."""
        if len(self.names) > 1:
            paragraphs += (CHOOSE,)
        if len(self.names) > len(self.portfolio.products):
            paragraphs += ("Subsystems and strata have rows of their own, and are also counted in their product's.",)
        ordered = frame.sort(column, descending=True, nulls_last=True, maintain_order=True)
        leading = pl.selectors.by_name(PRODUCT, column), pl.selectors.ends_with("% low", "% high")
        return Section("Products", paragraphs, Table(ordered.select(*leading, ~(leading[0] | leading[1])), formats))


class FitView(PortfolioView):
    title = "Fitted warranty model"

    @property
    def fit(self) -> Fit:
        return self.result

    @property
    def groups(self) -> Sequence[Group]:
        return self.fit.groups

    @cached_property
    def fits(self) -> pl.DataFrame:
        return self.fit.fits_table()

    def headline(self) -> str:
        return f"The {self.fit.options.model} model, fitted to {self.portfolio!r}."

    def summary(self) -> list[str]:
        return [" ".join(self.models().paragraphs)]

    def findings(self) -> list[Section]:
        return change_sections(self.fit)

    def changes(self) -> list[str]:
        return change_sentences(self.fit)

    def listing(self) -> Section:
        parameters = self.fits.select(pl.selectors.float() & ~pl.selectors.ends_with("_se"))
        columns = self.by_name(self.fits.select(Model="model", Curve="curve", Status="status").hstack(parameters))
        return self.products_by(self.so_far, self.facts().hstack(columns), **Table.precise(parameters).formats)

    def background(self) -> list[Section]:
        return [track_record_section(self.fit), self.models(), *super().background()]

    def models(self) -> Section:
        noun = "product" if self.portfolio.parts is None else "product part"
        return models_section(self.fits, self.fit.fell_back, noun, sampling_notes(self.fit.options))

    def by_name(self, by_row: pl.DataFrame) -> pl.DataFrame:
        """Leave the cells of a product blank where they belong to its parts."""
        return pl.concat([by_row.clear(len(self.names) - len(by_row)), by_row])

    def statuses(self) -> pl.DataFrame:
        model = pl.col("model")
        status = pl.col("status")
        fell_back = pl.Series(self.fit.fell_back)
        note = pl.when(fell_back).then(status + ": " + model).when(status != "ok").then(status)
        notes = self.by_name(self.fits.select(Note=note))
        return notes if notes["Note"].is_not_null().any() else notes.drop("Note")
