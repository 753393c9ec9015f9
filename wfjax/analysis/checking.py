"""The public call that says how the input was understood. It needs no JAX."""

import html
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from wfjax.analysis.exposure.adjustments import adjust
from wfjax.analysis.reading import findings_for, read
from wfjax.data.frames import FrameKind, as_kind, frame_kind
from wfjax.data.portfolio import Portfolio
from wfjax.data.reading.accounts import Account, Entry
from wfjax.data.reading.findings import BadRow, Findings, some
from wfjax.data.reading.options import Reading
from wfjax.data.reading.portfolios.reader import read_portfolio
from wfjax.data.reading.series.reader import is_series, series_with
from wfjax.data.reading.sources import Source
from wfjax.data.series import SeriesSet
from wfjax.errors import InputError
from wfjax.result import Result
from wfjax.wording import counted, figure, printable

TABLES_SHOWN = 12
TIMINGS = {
    "spread": "because some claims fall in their sale period",
    "end": "because no claim falls in its sale period",
}


@dataclass(frozen=True, repr=False, eq=False)
class Check(Result):
    """How the input was understood. `wfjax.check` makes one.

    Print it for the whole account. `to_frame` gives its tables, and `to_html` and `to_excel` write them. Members that
    are not named here serve the package and may change.

    Attributes:
        ok: Whether the other calls will take this input with the same options.
        doubts: Warnings that valid data may not mean what it was read as. They do not affect `ok`.
        notes: Sentences that say how the tables were taken, and what was left out or estimated.
    """

    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    _findings: Findings
    _facts: dict[str, str]
    _products: pl.DataFrame
    _kind: FrameKind
    _error: str | None = None

    @property
    def ok(self) -> bool:
        """Whether the other calls will take this input with the same options."""
        return self._error is None and (not self._findings.faults or self._findings.options.skip_bad_rows is not None)

    def to_frame(self, table: str = "products") -> Any:
        """Return one of the check's tables.

        Args:
            table: `products` (the default), `columns`, `bad_rows` or `rows`.

        Returns:
            A frame of the kind that came in.

            - `products` has `product`, `first_sale`, and the totals `units`, `planned`, `claims` and `retired`. For
              demand series it has `product`, the `first` and `last` periods, the number of `values` and their `total`.
            - `columns` has `table`, `layout`, `header` and `read_as`, which is blank for a column that is not read.
            - `bad_rows` has `table`, `row`, `column` (in a chart), `cause` and the row's `cells`.
            - `rows` has `table`, `outcome` (`used`, `filtered` or `skipped`), `reason`, `rows`, `cells` and
              `first_row`. A table's `rows` add up to those below its header. `cells` counts what is left out of rows
              that are otherwise used, as in a chart.

        Examples:
            >>> import wfjax
            >>> world = wfjax.datasets.simulate(3, 12)  # simulated
            >>> checked = wfjax.check(world.claims, world.sales.rename({"units": "Qty"}))
            >>> dict(checked.to_frame("columns").select("header", "read_as").rows())["Qty"]
            'units'
        """
        return as_kind(self.table(table), self._kind)

    def tables(self) -> dict[str, pl.DataFrame]:
        columns = [
            (table.table, table.layout, header, name)
            for table in self._findings.tables
            for header, name in (dict.fromkeys(table.unread) | table.columns).items()
        ]
        bad_rows = dict.fromkeys(BadRow._fields, pl.String) | {"row": pl.Int64}
        entries = [tuple(entry) for account in self._findings.accounts.values() for entry in account.entries()]
        rows = dict.fromkeys(Entry._fields, pl.Int64) | dict.fromkeys(["table", "outcome", "reason"], pl.String)
        return {
            "products": self._products,
            "columns": pl.DataFrame(
                columns, dict.fromkeys(["table", "layout", "header", "read_as"], pl.String), orient="row"
            ),
            "bad_rows": pl.DataFrame(list(map(tuple, self._findings.bad_rows)), bad_rows, orient="row"),
            "rows": pl.DataFrame(entries, rows, orient="row"),
        }

    def description(self) -> Iterator[str]:
        """Yield the lines that say how the input was understood."""
        tables = self._findings.tables
        for table in tables[:TABLES_SHOWN]:
            yield f"{table.table}: {table.layout}"
            if named := [f"{header} (as {name})" if header != name else name for header, name in table.columns.items()]:
                yield f"  Columns:  {', '.join(named)}"
            if table.unread:
                yield f"  Not read: {some(table.unread, 10)}"
            yield from _account_lines(self._findings.accounts[table.table])
        if len(tables) > TABLES_SHOWN:
            yield f"and {counted(len(tables) - TABLES_SHOWN, 'more table')}"
        if self._facts:
            yield from ["", *(f"{name + ':':<12}{fact}" for name, fact in self._facts.items())]
        for title, lines in {"Notes": self.notes, "Doubts": self.doubts}.items():
            if lines:
                yield from ["", f"{title}:", *(f"  - {line}" for line in lines)]
        if self.ok and not self.doubts and not self._findings.faults:
            yield from ["", "No doubts, and no bad rows."]

    def faults(self) -> Iterator[str]:
        """Yield the lines that list the bad rows, and any error that they led to."""
        if rows := self._findings.bad_rows:
            advice = "skipped" if self.ok else self._findings.remedy
            yield from [f"{counted(len(rows), 'bad row')} ({advice}):", *(f"  {row}" for row in rows)]
        if self._error:
            yield f"Error: {self._error}"

    def __repr__(self) -> str:
        faults = list(self.faults())
        return "\n".join(map(printable, [*self.description(), *[""] * bool(faults), *faults]))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def check(claims: Source, sales: Source = None, **options: Any) -> Check:
    """Say how claims or demand series are understood, with every doubt and every bad row. No model is fitted.

    Args:
        claims: The claims, in any layout that `wfjax.read` takes, or the series that `wfjax.demand` takes.
        sales: Units sold, unless `claims` holds them.
        **options: The keywords of `wfjax.read`, and for demand series the `gaps` of `wfjax.demand`.

    Returns:
        The account, to print. It has `ok`, `doubts` and `notes`, and `to_frame` gives its tables `products`, `columns`,
        `bad_rows` and `rows`.

    Raises:
        InputError: if the input cannot be read at all. Bad rows are no error here: they make `ok` false.

    Examples:
        >>> import polars as pl
        >>> import wfjax
        >>> sales = pl.DataFrame({"sale_month": ["2024-01", "2024-02"], "units": [100, 120]})
        >>> claims = pl.DataFrame({"sale_month": "2024-02", "claim_month": ["2024-03", "2024-01"], "claims": [3, 1]})
        >>> checked = wfjax.check(claims, sales)
        >>> checked.ok, checked.to_frame("bad_rows")["row"].to_list()  # that claim came before its sale
        (False, [1])
    """
    gaps = options.pop("gaps", None)
    bound = inspect.signature(read).bind(claims, sales, **options)
    bound.apply_defaults()
    arguments = bound.arguments
    findings = findings_for(arguments)
    reading = {name: arguments[name] for name in Reading.__annotations__}
    facts: dict[str, str] = {}
    products = pl.DataFrame()
    error = None
    notes: tuple[str, ...] = ()
    try:
        if sales is None and arguments["retired"] is None and is_series(claims, **reading):
            series = series_with(claims, gaps or "error", findings)
            facts, products = _series_facts(series)
            notes = series.notes
        elif gaps is not None:
            raise InputError("gaps: it applies to demand series only")
        else:
            portfolio = read_portfolio(claims, sales, arguments["retired"], findings)
            facts, products = _portfolio_facts(portfolio, findings)
            notes = adjust(portfolio, arguments).notes
    except InputError as stop:
        if not findings.faults:
            raise
        error = str(stop.__cause__ or stop)
    if error is None and findings.options.skip_bad_rows is not None:
        findings.settle()
    every_note = tuple(dict.fromkeys([*findings.details, *findings.notes, *notes]))
    return Check(
        tuple(dict.fromkeys(findings.doubts)), every_note, findings, facts, products, frame_kind(claims), error
    )


def _account_lines(account: Account) -> Iterator[str]:
    entries = account.entries()
    totals = dict.fromkeys(["used", "filtered", "skipped"], 0)
    for entry in entries:
        totals[entry.outcome] += entry.rows
    yield f"  Rows:     {account.rows:,} read, " + ", ".join(f"{rows:,} {outcome}" for outcome, rows in totals.items())
    for entry in entries[1:]:
        amount = " and ".join(counted(n, noun) for n, noun in ((entry.rows, "row"), (entry.cells, "cell")) if n)
        yield f"            {amount} {entry.outcome}: {entry.reason} (first in row {entry.first_row})"


def _portfolio_facts(portfolio: Portfolio, findings: Findings) -> tuple[dict[str, str], pl.DataFrame]:
    label = portfolio.calendar.label
    count = len(portfolio.products)
    sales = portfolio.sales.take(portfolio.sales.count > 0)
    claims = portfolio.claims
    sold, planned = (sales.take((sales.sale > portfolio.last_period) == later) for later in (False, True))

    def between(counts: np.ndarray, periods: np.ndarray, noun: str) -> str:
        span = f", {label(periods.min())} to {label(periods.max())}" if len(periods) and not portfolio.by_age else ""
        return counted(counts.sum(), noun) + span

    covers = np.unique(sales.details["cover"])
    cover_names = ["unlimited" if np.isinf(c) else counted(c, portfolio.calendar.period_name) for c in covers]
    period = "numbered" if portfolio.calendar.unit == "number" else portfolio.calendar.unit
    timing = "as stated" if portfolio.stated_timing else TIMINGS[portfolio.timing]
    if portfolio.stated_timing and not findings.options.timing:
        timing = "as usual for such data"
    facts = {
        "Products": f"{count:,}: {some(portfolio.products)}",
        "Period": "ages" if portfolio.by_age else period,
        "Timing": f"{portfolio.timing}, {timing}",
        "As of": "age " * portfolio.by_age + portfolio.as_of,
        "Sales": "" if portfolio.rates_only else between(sold.count, sold.sale, "unit"),
        "Planned": between(planned.count, planned.sale, "unit") if len(planned) else "",
        "Claims": between(claims.count, claims.period, "claim") + " per unit" * portfolio.rates_only,
        "Retired": between(portfolio.retired.count, portfolio.retired.period, "unit") if len(portfolio.retired) else "",
        "Cover": some(cover_names).replace("'", ""),
        "Units are": "repairable" if portfolio.repairable else "non-repairable",
    }
    launches = [
        None if portfolio.by_age or first > portfolio.last_period else label(first) for first in portfolio.launches
    ]
    products = {
        "product": portfolio.products,
        "first_sale": pl.Series(launches, dtype=pl.String),
        "units": sold.totals(count),
        "planned": planned.totals(count),
        "claims": portfolio.claim_totals,
        "retired": portfolio.retired.totals(count),
    }
    return {name: fact for name, fact in facts.items() if fact}, pl.DataFrame(products)


def _series_facts(series: SeriesSet) -> tuple[dict[str, str], pl.DataFrame]:
    label = series.timeline.label
    first = series.last + 1 - series.length
    totals = [series.history(row).sum() for row in range(len(series))]
    facts = {
        "Series": f"{len(series):,}: {some(series.names)}",
        "Period": series.timeline.period_name,
        "Range": f"{label(first.min())} to {label(series.last.max())}",
        "Values": f"{series.length.sum():,}, which add up to {figure(sum(totals))}",
    }
    products = {
        "first": [*map(label, first)],
        "last": [*map(label, series.last)],
        "values": series.length,
        "total": totals,
    }
    return facts, pl.DataFrame({"product": series.names} | products)
