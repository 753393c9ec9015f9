"""The public call that reads a portfolio."""

from typing import Unpack

from wfjax.analysis.adjustments import Adjustments, adjust
from wfjax.data.options import ReadOptions
from wfjax.data.portfolio import Portfolio, Timing
from wfjax.data.reader import read_portfolio
from wfjax.data.tables import Source


def read(
    claims: Source,
    sales: Source = None,
    *,
    retired: Source = None,
    as_of: object = None,
    warranty: int | None = None,
    repairable: bool = True,
    timing: Timing | None = None,
    **adjustments: Unpack[Adjustments],
) -> Portfolio:
    """Read and check a portfolio from paths, or from pandas or Polars frames.

    Args:
        claims: Claims by sale period and claim period, or an age table.
        sales: Units sold. Sales after `as_of` are planned sales, whose claims are forecast too.
        retired: Units that left without a claim.
        as_of: The last period of known claims; by default the last one in the claims.
        warranty: Periods of cover, where the sales have no `warranty` of their own. Unlimited by default.
        repairable: False if a unit leaves the population at its claim.
        timing: When in its sale period a unit enters service: `start`, `spread` or `end`.

    Raises:
        InputError: with the file, the row and the cause.
    """
    lag = adjustments.get("sales_lag")
    delayed = None if lag is None else str(lag) not in ("0", "0.0")
    options = ReadOptions(as_of=as_of, warranty=warranty, repairable=repairable, timing=timing, sales_lag=delayed)
    return adjust(read_portfolio(claims, sales, retired, options), **adjustments)
