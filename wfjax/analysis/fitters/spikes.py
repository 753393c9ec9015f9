"""spikes.csv: the periods that `blend` left out as spikes or dips, and those in which a step began."""

import numpy as np
import polars as pl

from wfjax.analysis.groups import Group
from wfjax.data.portfolio import Portfolio
from wfjax.models.drifting.blend import BlendFit


def spikes_table(portfolio: Portfolio, groups: list[Group]) -> pl.DataFrame:
    """Return the table by row of the portfolio, and then by period."""
    table = pl.concat(_unusual_periods(group) for group in groups).sort("row", "step")
    rows = table["row"].to_numpy()
    steps, places = np.unique(table["step"].to_numpy(), return_inverse=True)
    labels = portfolio.period_labels(steps)[0][rows, places] if len(rows) else np.array([], str)
    return table.select(
        pl.Series("product", portfolio.products, pl.String).gather(rows),
        pl.Series("period", labels, pl.String),
        pl.exclude("row", "step"),
    )


def _unusual_periods(group: Group) -> pl.DataFrame:
    fitted: BlendFit = group.fitted
    spikes = fitted.spikes
    found = np.nonzero(np.asarray(spikes.left_out | (spikes.log_steps != 0)))
    members, periods = found
    claims = np.asarray(spikes.claims[found] * fitted.clump_size[members])
    expected = np.asarray(spikes.expected[found] * fitted.clump_size[members])
    log_steps = np.asarray(spikes.log_steps[found])
    kinds = np.select([log_steps > 0, log_steps < 0, claims > expected], ["step up", "step down", "spike"], "dip")
    # The model counts in clumps. Rounding gives whole claims back, in either precision.
    digits = min(np.finfo(claims.dtype).precision, 12)
    return pl.DataFrame(
        {
            "row": group.rows[members],
            "step": periods + 1 - group.size,
            "kind": pl.Series(kinds, dtype=pl.String),
            "claims": pl.Series(claims, dtype=pl.Float64).round_sig_figs(digits),
            "expected": pl.Series(expected, dtype=pl.Float64),
            "open": np.asarray(periods >= group.size - spikes.open_periods[members]),
        }
    )
