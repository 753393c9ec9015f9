"""A pooled model's forecasts from earlier origins, beside the claims that followed."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from wfjax.analysis.groups import Group, Rows, load_histories
from wfjax.batch import bucket_size, map_rows, take_rows
from wfjax.batch.job import stacked
from wfjax.batch.programs import runs_briefly
from wfjax.data.grids import later_claims
from wfjax.data.portfolio import Portfolio
from wfjax.models.drifting.pooled import PooledModel
from wfjax.models.prior import row_variances

ByLead = Float[np.ndarray, "product lead"]

# Forecasts are tried this far ahead, where reserves are set. The limit in periods keeps weekly data quick.
LONGEST_MONTHS = 24
LONGEST_PERIODS = 48
# The origins, as shares of the way back to the earliest. A judgement: each costs a fit of the sample.
SHARES_BACK = np.array([1, 0.75, 0.5, 0.35, 0.22, 0.1])
# Errors are read in sums up to these leads.
WINDOW_MONTHS = np.array([3, 6, 12, 24])
FEWEST_PERIODS = 2


class PastTrial(NamedTuple):
    """One origin's forecasts of the periods that are known by now. Each array sums the periods up to its lead."""

    mean: ByLead
    variance: ByLead
    shared: ByLead  # the standard deviation of what would be common to all products, at a correlation of 1
    forecasters: Float[np.ndarray, "product forecaster lead"]  # the means that were combined
    outcome: ByLead
    clump_size: Float[np.ndarray, "product 1"]

    def up_to(self, lead: int) -> "PastTrial":
        return PastTrial(*(values[..., :lead] for values in self))

    def windows(self, months: float) -> np.ndarray:
        """Return the place of each window's last lead. One that is not complete yet ends at the last known period."""
        leads = np.clip(np.round(WINDOW_MONTHS / months), 1, self.mean.shape[1])
        return np.unique(leads).astype(int) - 1


def longest_lead(portfolio: Portfolio) -> int:
    return int(min(round(LONGEST_MONTHS * portfolio.calendar.periods_per_year / 12), LONGEST_PERIODS))


def periods_back(portfolio: Portfolio) -> list[int]:
    """Return how long ago each origin lies, the earliest first."""
    earliest = min(longest_lead(portfolio), portfolio.observed_periods.max() - FEWEST_PERIODS)
    if earliest < 1:
        return []
    return sorted({max(round(share * earliest), 1) for share in SHARES_BACK}, reverse=True)


def past_trial(groups: list[Group], earlier: Portfolio, now: Portfolio) -> PastTrial:
    """Set the forecasts of fits to `earlier` beside the claims that those units then made."""
    horizon = bucket_size(longest_lead(now))
    reported = now.reported_share(earlier.last_period + np.arange(1, horizon + 1))
    outcome = later_claims(now, earlier.last_period, horizon).cumsum(axis=1)
    parts = []
    for group in groups:

        def load(chunk: Rows, group: Group = group) -> tuple:
            rows = group.rows[chunk]
            return reported[rows], take_rows(group.fitted, chunk), *load_histories(earlier, rows, group.size, horizon)

        *moments, clump_size = map_rows(_running_totals, group.model, load, len(group.rows), lanes=group.model.lanes)
        trial = PastTrial(*moments, outcome[group.rows], clump_size[:, None])  # type: ignore[call-arg]
        trial = trial.up_to(now.last_period - earlier.last_period)
        finite = np.isfinite(trial.mean + trial.variance + trial.shared + trial.forecasters.sum(axis=1)).all(axis=1)
        parts.append(take_rows(trial, finite & (earlier.observed_periods[group.rows] >= FEWEST_PERIODS)))
    return stacked(parts)


@runs_briefly
def _running_totals(model: PooledModel, inputs: tuple) -> tuple[jax.Array, ...]:
    """Return the moments of the claims up to each period, thinned to the share that has been reported."""
    reported, *arguments = inputs
    (mean, covariance, shared), forecasters, clump_size = model.trial(*arguments)
    up_to = np.tri(len(mean)) * reported
    variance = row_variances(up_to, covariance) + up_to @ (mean * (1 - reported))
    return up_to @ mean, variance, up_to @ shared, forecasters @ up_to.T, clump_size
