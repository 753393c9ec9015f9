"""`heuristic`: the algorithm in `models.demand.heuristic`, on every series and at past origins for its intervals."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from wfjax.analysis.demand.histories import Histories, PointForecasts, with_fallbacks
from wfjax.batch import map_rows, plan_buckets
from wfjax.errors import InputError
from wfjax.models.demand.heuristic import Heuristic, Tuning
from wfjax.models.demand.rows import heuristic_member
from wfjax.models.demand.smoothing import Outlook, Window
from wfjax.solvers.svr import MAX_POINTS, SVRStatus


def forecast_heuristic(
    histories: Histories, rules: Heuristic, tuning: Tuning, holidays: Sequence[int]
) -> PointForecasts:
    """Forecast every series from its last period and from the past origins. `holidays` are period numbers."""
    series = histories.series
    horizon = rules.horizon
    longest = int(series.length.max())
    shortest = rules.shortest
    if longest > MAX_POINTS:
        raise InputError(
            f"product {series.names[int(np.argmax(series.length))]!r} has {longest:,} periods, and the heuristic's "
            f"kernel matrix is limited to {MAX_POINTS:,}: use the latest ones, or the auto model"
        )
    # Series with fewer periods than lags fall back, so more lags than the longest has would only cost memory.
    rules = replace(rules, lags=min(rules.lags, longest), horizon=max(horizon, histories.learned_steps))
    buckets = plan_buckets(series.length)
    parts = [_fit_bucket(histories, rules, tuning, holidays, rows, min(size, MAX_POINTS)) for size, rows in buckets]
    order = np.argsort(np.concatenate([rows for _, rows in buckets]))
    first, fits = jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts)
    details = {
        "lags": np.full(len(series), float(rules.lags)),
        "C": fits.C[:, 0] * histories.size,
        "epsilon": fits.epsilon[:, 0] * histories.size,
        "gamma": np.full(len(series), np.nan) if fits.gamma is None else fits.gamma[:, 0],
        "fitting_accuracy": fits.fitted,
    }
    troubles = {
        "diverged": fits.diverged[:, 0, horizon - 1],
        "not-converged": fits.status[:, 0] != SVRStatus.CONVERGED,
        "intermittent": histories.intermittent,
    }
    solved = fits.status != SVRStatus.INVALID
    points = PointForecasts(
        histories=histories,
        centre=np.where(solved[..., None], fits.forecast, np.nan),
        outcomes=histories.outcomes(shortest),
        spread=first.spread,
        rate=first.rate[:, 0],
        resampled=np.zeros(len(series), bool),
        model=np.full(len(series), "heuristic"),
        status=np.select(list(troubles.values()), list(troubles), "ok"),
        fell_back=np.zeros(len(series), bool),
        details=details,
    )
    return with_fallbacks(points, shortest)


def percentage_accuracy(actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """Return 100 less the mean absolute percentage error along the last axis. Zero and NaN values don't count.

    These are the accuracies in Eqs. 25 and 26 of Levis and Papageorgiou (2005).
    """
    counted = np.abs(actual) > 0
    shares = np.where(counted, np.abs(1 - forecast / np.where(counted, actual, 1)), 0)
    count = np.where(counted.any(axis=-1), counted.sum(axis=-1), np.nan)
    return 100 - 100 * shares.sum(axis=-1) / count


def _scaled(tuning: Tuning, sizes: np.ndarray) -> Tuning:
    """Return the user's numbers for each series, whose values have been divided by `sizes`."""
    ones = np.ones(len(sizes))
    units = Tuning(k=ones, C=sizes, epsilon=sizes, gamma=ones)
    return Tuning(*(None if number is None else number / unit for number, unit in zip(tuning, units, strict=True)))


def _fit_bucket(
    histories: Histories, rules: Heuristic, tuning: Tuning, holidays: Sequence[int], members: np.ndarray, size: int
) -> tuple:
    """Return the guesses and fits by series and origin, with each series' fitting accuracy in place of `fitted`."""
    backs = histories.backs
    season = rules.season if rules.season < size else 1

    def load(rows: np.ndarray) -> tuple[Window, np.ndarray, Tuning]:
        series = members[rows // len(backs)]
        back = backs[rows % len(backs)]
        periods = (histories.series.last[series] - back)[:, None] + np.arange(1 - size, rules.horizon + 1)
        return histories.window(series, back, size), np.isin(periods, holidays), _scaled(tuning, histories.size[series])

    shared = (Outlook(season, rules.horizon), rules)
    count = len(members) * len(backs)
    found = map_rows(heuristic_member, shared, load, count, chunk=64, lanes=1, label="Forecasting")
    first, fits = jax.tree.map(lambda leaf: leaf.reshape(-1, len(backs), *leaf.shape[1:]), found)
    actual = np.asarray(histories.window(members, 0, size).values)
    return first, fits._replace(fitted=percentage_accuracy(actual, fits.fitted[:, 0]))
