"""The public call that reads a portfolio."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from typing import Any, Literal

from wfjax.analysis.exposure.adjustments import adjust
from wfjax.data.portfolio import Portfolio, Timing
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.options import Columns, DateOrder, Period, ReadOptions
from wfjax.data.reading.portfolios.reader import read_portfolio
from wfjax.data.reading.sources import Source

Lag = float | Sequence[float] | str | None


def read(
    claims: Source,
    sales: Source = None,
    *,
    retired: Source = None,
    as_of: object = None,
    warranty: int | None = None,
    repairable: bool = True,
    timing: Timing | None = None,
    columns: Columns | None = None,
    sheet: str | Sequence[str] | None = None,
    period: Period | None = None,
    date_order: DateOrder | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    cumulative: bool | None = None,
    net_reversals: bool = False,
    skip_bad_rows: str | PathLike[str] | None = None,
    mileage_limit: float | Mapping[str, float] | None = None,
    usage: float | None = None,
    usage_cv: float | None = None,
    usage_family: Literal["gamma", "lognormal"] | None = None,
    reporting_lag: Lag = None,
    sales_lag: Lag = None,
    split: bool = True,
    claims_from: object = None,
    fiscal_start: int | str | None = None,
    where: str | Sequence[str] | None = None,
) -> Portfolio:
    """Read and check a portfolio from paths, or from pandas or Polars frames.

    The portfolio's `notes` say what was left out, and every doubt. `wfjax.check` says more.

    Args:
        claims: Claims by sale and claim period, claim records, a Nevada chart, an age table, or a workbook of them.
            Here and for `sales` and `retired`, the files or frames of a list are added together.
        sales: Units sold, unless `claims` holds them. Sales after `as_of` are planned, and their claims are forecast.
        retired: Units that left without a claim.
        as_of: The last period of known claims; by default the last one in which a claim was made or reported.
        warranty: Periods of cover, where the sales have no `warranty` of their own. Unlimited by default.
        repairable: False if a unit leaves the population at its claim.
        timing: When in its sale period a unit enters service: `start`, `spread` or `end`. By default `spread` if any
            claim falls in its sale period, and otherwise `end`.
        columns: Your headers by our names, as in `{"product": "Teil"}`. A list names the headers of several tables,
            and None says that no column is to be read as this.
        sheet: The sheets of a workbook to read; by default all the visible ones that hold a table.
        period: `month`, `week`, `quarter` or `year`; by default months, unless the dates are longer or weeks.
        date_order: `dmy`, `mdy` or `ymd`, for dates such as 03/04/24 where no other date tells.
        decimal: The decimal mark, `.` or `,`, for numbers such as 1.234 where no other number tells.
        encoding: The code page of text files that are not Unicode, such as `cp1251`.
        cumulative: True if the claims are running totals, and False if they only look so.
        net_reversals: True to let a negative count cancel claims of earlier periods, and not only of its own.
        skip_bad_rows: A CSV file to list the bad rows in. They are then left out, and are no error.
        mileage_limit: The second limit of the cover: one for all, or a dict by product. Hours or cycles do as well.
        usage: Mean miles per year. By default usage is fitted to the claims' `mileage` column.
        usage_cv: The standard deviation of usage between units, over its mean. Fitted by default, or 0.53 with a
            stated `usage`.
        usage_family: `gamma` or `lognormal`. By default the likelier one, or `gamma` with a stated `usage`.
        reporting_lag: Periods from a claim to its report: a mean, or shares from lag 0. By default it is estimated
            where claims have a report date, and 0 turns that off.
        sales_lag: Likewise, from shipment to entry into service; estimated where claims have both dates.
        split: False to ignore `subsystem` and `stratum` columns.
        claims_from: The first period of known claims, where the sales have no `claims_from` of their own. Claims before
            it are unknown, not zero.
        fiscal_start: The month in which the fiscal year starts, by number or name. Periods then have fiscal labels.
        where: Conditions such as `"Claim Type=Warranty"` or `"Status!=Rejected,Void"`, which keep or drop rows in each
            table that has the column. A row must meet them all.

    Returns:
        The `Portfolio`, with its `products`, `as_of`, `timing`, `repairable` and `notes`.

    Raises:
        InputError: with the file, the row and the cause.

    Examples:
        >>> import polars as pl
        >>> import wfjax
        >>> sales = pl.DataFrame({"sale_month": ["2024-01", "2024-02"], "units": [100, 120]})
        >>> claims = pl.DataFrame({"sale_month": ["2024-01", "2024-02"], "claim_month": "2024-03", "claims": [3, 1]})
        >>> wfjax.read(claims, sales, warranty=24)
        1 product, 220 repairable units, 4 claims up to 2024-03
    """
    arguments = dict(locals())
    findings = findings_for(arguments)
    portfolio = read_portfolio(claims, sales, retired, findings)
    findings.settle()
    findings.warn()
    portfolio = replace(portfolio, grave_doubts=tuple(findings.grave))
    return adjust(portfolio.noting(*findings.remarks()), arguments)


def findings_for(arguments: Mapping[str, Any]) -> Findings:
    """Start a reading with the arguments of `read`."""
    stated = {option.name: arguments[option.name] for option in fields(ReadOptions)}
    for name in ("sales_lag", "reporting_lag"):
        # The reader needs to know only whether a stated lag is above 0.
        stated[name] = None if stated[name] is None else str(stated[name]) not in ("0", "0.0")
    return Findings(ReadOptions(**stated))
