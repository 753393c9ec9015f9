"""`auto`: a first guess, corrected by an SVR that learns across series, and combined with each series' own SVR.

The parts are in `models.demand`: `smoothing`, `pooled` and `local`. Here they are run at the present and at past
origins, and combined with weights that fall with their absolute errors there:

    weight = prior * (least error / error)^sharpness,  scaled to sum to 1

This is done first among the pooled SVR's costs, for all series together, and then among each series' members.

The model is our own. Its constants are judgements, made with the M3 competition's monthly series in view.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from wfjax.analysis.demand.histories import Histories, PointForecasts, window_width, with_fallbacks
from wfjax.analysis.demand.skew import with_means
from wfjax.batch import map_rows, take_rows
from wfjax.models.demand import local, pooled
from wfjax.models.demand.launched import SHORTEST
from wfjax.models.demand.rows import auto_members, describe_steps
from wfjax.models.demand.smoothing import Description, Outlook, Window

LONGEST_HISTORY = 288
MOST_SEASONS = 6
# Positive values are modelled as they are only where that clearly beats their logarithms. Zeros reverse the burden.
PLAIN_SCALE_MARGIN = 0.9

# Training examples come from origins up to this many periods back.
TRAINING_SPAN = 60
STEPS_PER_ORIGIN = 4
# The pool is padded to one of these numbers of origins, so that it compiles twice at most.
POOL_SIZES = (1024, 12_288)

# One weight for each of `pooled.COSTS`.
COST_PRIOR = np.array([0.2, 0.4, 0.3, 0.1])
# The pooled SVR, then the local one at its low and its high cost.
MEMBER_PRIOR = np.array([0.88, 0.09, 0.03])
# A member with half the validation error gains 2 to this power in weight.
SHARPNESS = 5.0
# As a share of the mean: even a period forecast at zero is this uncertain.
LEAST_LEVEL = 0.02


def forecast_auto(histories: Histories, season: int, horizon: int, seed: int) -> PointForecasts:
    """Forecast every series from its last period and from the past origins."""
    longest = int(histories.series.length.max())
    season = season if season < longest else 1
    lags = local.lag_count(season)
    learning = Outlook(season, histories.learned_steps)
    outlook = Outlook(season, max(horizon, histories.learned_steps))
    backs = histories.backs
    periods_read = min(longest, max(LONGEST_HISTORY, MOST_SEASONS * season))
    width = window_width(max(periods_read, lags + SHORTEST), season)
    histories = _choose_scale(histories, learning, width)
    examples = _examples(histories, learning, width, seed)
    pools = map_rows(pooled.fit_pool, examples, lambda _: backs[None], 1, chunk=1, lanes=1, label="Learning")
    pool = take_rows(pools, 0)

    def load(rows: np.ndarray) -> tuple[Window, np.ndarray]:
        series, origin = np.divmod(rows, len(backs))
        return histories.window(series, backs[origin], width), origin

    count = len(histories) * len(backs)
    members = map_rows(auto_members, (outlook, pool), load, count, chunk=128, lanes=1, label="Forecasting")
    first, shared, own = jax.tree.map(lambda leaf: leaf.reshape(-1, len(backs), *leaf.shape[1:]), members)
    outcomes = histories.outcomes(SHORTEST)

    steady = ~histories.intermittent & ~histories.constant
    learned = histories.learned
    cost_shares = _cost_shares(learned(shared)[steady], outcomes[steady], learned(first.spread)[steady])
    # The axes are series, origin, cost or member, and horizon.
    shared = np.einsum("soch,c->soh", shared, cost_shares)[:, :, None]
    has_own = np.minimum(histories.series.length[:, None] - backs, width) >= lags + local.LEAST_POINTS
    usable = has_own[:, :, None, None] & np.isfinite(own)
    candidates = np.concatenate([shared, np.where(usable, own, shared)], axis=2)
    shares = _member_shares(learned(candidates), np.where(has_own[..., None], outcomes, np.nan))
    # An SVR aims at the median, which is zero for sporadic demand. Smoothing aims at the mean.
    centre = np.where(steady[:, None, None], np.einsum("somh,sm->soh", candidates, shares), first.guess)
    details = {
        "logarithm": histories.logged.astype(float),
        "seasonal_strength": first.strength[:, 0],
        "smoothing_rate": first.rate[:, 0],
        "local_share": np.where(steady, has_own[:, 0] * (1 - shares[:, 0]), np.nan),
    }
    # Zeros that neither a season nor a shifting level explains are sporadic demand.
    resampled = histories.intermittent & (first.strength[:, 0] < 0.8) & (first.rate[:, 0] < 0.5)
    # Where zeros come from a dead season or a discontinued product, noise falls with the level, as that of counts does.
    count_like = (histories.intermittent & ~resampled)[:, None, None]
    spread = first.spread * np.where(count_like, np.sqrt(np.maximum(centre, 0) + LEAST_LEVEL), 1)
    points = PointForecasts(
        histories=histories,
        centre=centre,
        outcomes=outcomes,
        spread=spread,
        rate=first.rate[:, 0],
        resampled=resampled,
        model=np.where(steady, "auto", "smoothing"),
        status=np.where(steady, "ok", "intermittent"),
        fell_back=~steady,
        details=details,
    )
    return with_fallbacks(with_means(points, steady), SHORTEST)


def _describe(
    histories: Histories, outlook: Outlook, width: int, series: np.ndarray, backs: np.ndarray, steps: np.ndarray
) -> Description:
    """Describe each of `series` as it stood `backs` periods before its end, for its `steps` ahead."""

    def load(rows: np.ndarray) -> tuple[Window, np.ndarray]:
        return histories.window(series[rows], backs[rows], width), steps[rows]

    return map_rows(describe_steps, outlook, load, len(series), chunk=512, lanes=32, label="Reading histories")


def _choose_scale(histories: Histories, outlook: Outlook, width: int) -> Histories:
    """Take logarithms of positive series, unless their errors are clearly smaller without."""
    rows = np.arange(len(histories))
    logged = replace(histories, logged=(histories.lowest >= 0) & ~histories.intermittent & ~histories.constant)
    latest = (rows, 0 * rows, np.zeros((len(rows), STEPS_PER_ORIGIN), dtype=int))
    plain_error, log_error = (_describe(each, outlook, width, *latest).error for each in (histories, logged))
    logs, known, _ = logged.window(rows, 0, width)
    weights = known * 0.99 ** np.arange(width)[::-1]
    # The discounted geometric mean turns an error in logarithms into one on the plain scale.
    typical = np.exp(logged.logged * np.sum(weights * logs, axis=1) / np.sum(weights, axis=1))
    margin = np.where(histories.lowest > 0, PLAIN_SCALE_MARGIN, 1 / PLAIN_SCALE_MARGIN)
    return replace(histories, logged=logged.logged & (plain_error > margin * typical * log_error))


def _examples(histories: Histories, outlook: Outlook, width: int, seed: int) -> pooled.Examples:
    """Sample past origins of all series, and a few steps ahead from each whose outcome is known."""
    random = np.random.default_rng(seed)
    length = histories.series.length
    shortest = max(2 * SHORTEST, min(2 * outlook.season, outlook.season + SHORTEST))
    spans = np.clip(length - shortest, 0, TRAINING_SPAN)
    spans[histories.intermittent | histories.constant] = 0
    total = int(spans.sum())
    size = next((size for size in POOL_SIZES if total <= size), POOL_SIZES[-1])
    # The origins of all series are numbered end to end.
    available = max(total, 1)
    drawn = random.choice(available, min(available, size), replace=False)
    # A small pool takes each origin several times, with other steps.
    chosen = np.resize(drawn, min(size, 4 * total + 1))
    series = np.minimum(np.searchsorted(np.cumsum(spans), chosen, side="right"), len(spans) - 1)
    backs = np.maximum(np.cumsum(spans)[series] - chosen, 1)
    reach = np.minimum(backs, outlook.horizon)[:, None]
    # Systematic sampling spreads an origin's steps evenly over those whose outcome is known.
    strata = np.arange(STEPS_PER_ORIGIN) + random.random((len(chosen), 1))
    steps = (strata * reach / STEPS_PER_ORIGIN).astype(int)
    seen = _describe(histories, outlook, width, series, backs, steps)
    errors = histories.scaled(series, steps + 1 - backs[:, None]) - seen.guess
    # The examples overlap, so together they weigh as much as the observations behind them.
    weights = np.broadcast_to(reach * total / (STEPS_PER_ORIGIN * reach.sum()), steps.shape)
    traits = np.repeat(seen.traits[:, None], STEPS_PER_ORIGIN, axis=1)
    ages = backs[:, None] - steps - 1
    parts = (seen.signals, traits, seen.spread, steps, np.nan_to_num(errors), ages, weights)
    padded: list[Any] = [
        part[np.arange(size) % len(chosen)].reshape(size * STEPS_PER_ORIGIN, *part.shape[2:]) for part in parts
    ]
    # The padding repeats examples, with a weight of zero.
    padded[-1][len(chosen) * STEPS_PER_ORIGIN :] = 0
    return pooled.Examples(*padded)


def _cost_shares(forecasts: np.ndarray, outcomes: np.ndarray, spread: np.ndarray) -> Float[np.ndarray, " cost"]:
    """Weigh the pooled SVR's costs by their errors at past origins. More series are stronger evidence."""
    # Errors count as they do in the SVR's own loss, but are capped so that no one series decides.
    in_spreads = np.abs(forecasts - outcomes[:, :, None]) / spread[:, :, None]
    misses = np.minimum(in_spreads, 20) * np.sqrt(spread[:, :, None])
    tested = np.isfinite(outcomes).any(axis=(1, 2)).sum()
    return _shares(COST_PRIOR, np.nansum(misses, axis=(0, 1, 3)), SHARPNESS * np.sqrt(tested))


def _member_shares(forecasts: np.ndarray, outcomes: np.ndarray) -> Float[np.ndarray, "series member"]:
    """Weigh each series' members by their errors at past origins. More origins are stronger evidence."""
    misses = np.nansum(np.abs(forecasts - outcomes[:, :, None]), axis=(1, 3))
    tested: Int[np.ndarray, " series"] = np.isfinite(outcomes[:, 1:]).any(axis=2).mean(axis=1)
    return _shares(MEMBER_PRIOR, misses, SHARPNESS * tested[:, None])


def _shares(prior: np.ndarray, losses: np.ndarray, sharpness: np.ndarray) -> np.ndarray:
    """Return the combination's weights along the last axis."""
    losses = losses + 1e-12
    weights = prior * (losses.min(axis=-1, keepdims=True) / losses) ** sharpness
    return weights / weights.sum(axis=-1, keepdims=True)
