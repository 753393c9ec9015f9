"""Forecast demand or sales series, and backtest those forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl

from wfjax.analysis.forecasting import check_horizon
from wfjax.analysis.intervals import check_levels
from wfjax.analysis.series.auto import forecast_auto
from wfjax.analysis.series.heuristic import forecast_heuristic
from wfjax.analysis.series.histories import Histories
from wfjax.analysis.series.intervals import bands
from wfjax.analysis.series.results import (
    DemandBacktest,
    DemandForecast,
    forecast_tables,
    period_labels,
    score_table,
)
from wfjax.batch.lapack import lapack_on_threads
from wfjax.data.series import SeriesSet, read_series
from wfjax.data.tables import Source
from wfjax.errors import InputError
from wfjax.models.demand.heuristic import Heuristic

MODELS = ("auto", "heuristic")
BASELINE = "seasonal-naive"


def demand(
    series: Source,
    *,
    season: int,
    horizon: int = 12,
    level: float | Sequence[float] | None = None,
    model: str = "auto",
    as_of: object = None,
    gaps: str = "error",
    seed: int = 0,
    lags: int | None = None,
    k: float | None = None,
    calendar: bool = False,
    holidays: Sequence[object] = (),
) -> DemandForecast:
    """Forecast each series for the `horizon` periods after its own last one, with intervals.

    `series` is a path or frame with `product, period, value` (or `unique_id, ds, y`), or one series as an array.
    `season` is the number of periods in a cycle: 12 for months, or 1 for none. Values after `as_of` are held out, and
    the `fits` table scores the forecast on them. `gaps` may be `zero` or `interpolate`, to fill missing periods.

    The rest is for `model="heuristic"`: the number of `lags` (one season by default), the tube's half-width as the mean
    over `k` (20), `calendar` attributes for the place in the season, and an attribute for the periods in `holidays`.
    """
    season, horizon = _whole(season, "season"), check_horizon(horizon)
    levels, seed = check_levels(level), _whole(seed, "seed", least=0)
    days = np.atleast_1d(np.array(holidays, object))
    _check_models([model], MODELS)
    if model != "heuristic" and (lags is not None or k is not None or calendar or len(days)):
        raise InputError("lags, k, calendar and holidays are settings of the heuristic model only")
    if k is not None and not (isinstance(k, Real) and 0 < float(k) < np.inf):
        raise InputError(f"k: {k!r} is not a positive number")
    lags = season if lags is None else _whole(lags, "lags", least=0 if calendar else 1)

    everything = read_series(series, gaps=gaps)
    known, notes = everything, list(everything.notes)
    if as_of is not None:
        known = everything.until(everything.timeline.option(as_of, "as-of"))
        begun = np.flatnonzero(known.length)
        if not len(begun):
            raise InputError(f"as-of: {as_of} is before every series begins")
        if len(begun) < len(known):
            late, example = len(known) - len(begun), known.names[int(np.argmin(known.length))]
            notes.append(f"{late:,} series begin after the as-of period and are left out, such as {example!r}.")
        everything, known = everything.take(begun), known.take(begun)

    histories = Histories.of(known)
    marked = [known.timeline.option(day, "holidays") for day in days]
    with lapack_on_threads():
        if model == "auto":
            points = forecast_auto(histories, season, horizon, seed)
        else:
            rules = Heuristic(season, horizon, lags, float(k or 20), bool(calendar), bool(marked))
            points = forecast_heuristic(histories, rules, marked)
    held_out = _following(everything, known.last, horizon)
    tables = forecast_tables(points, bands(points, levels, seed), levels, held_out)
    return DemandForecast(levels, (*notes, *_notes(known, histories.series, season)), tables, known)


def backtest_demand(
    series: Source,
    *,
    season: int,
    horizon: int = 12,
    level: float | Sequence[float] | None = None,
    models: Sequence[str] = (*MODELS, BASELINE),
    origins: int = 3,
    step: int | None = None,
    gaps: str = "error",
    seed: int = 0,
) -> DemandBacktest:
    """Forecast from `origins` past periods, `step` apart (one horizon by default), and score what followed.

    The latest origin is one horizon before the last period of all. Every series is cut at the same period, so that
    what `auto` learns across series holds nothing from after an origin. `seasonal-naive` repeats the last season.
    """
    season, horizon, levels = _whole(season, "season"), check_horizon(horizon), check_levels(level)
    origins, step = _whole(origins, "origins"), _whole(horizon if step is None else step, "step")
    models = list(dict.fromkeys([models] if isinstance(models, str) else models))
    _check_models(models, (*MODELS, BASELINE))
    everything = read_series(series, gaps=gaps)
    latest, earliest = int(everything.last.max()) - horizon, int((everything.last - everything.length).min()) + 1
    parts, tested, used = [], np.zeros(len(everything), bool), 0
    for origin in range(latest, earliest - 1, -step)[:origins][::-1]:
        known = everything.until(origin)
        begun = np.flatnonzero(known.length)
        known = known.take(begun)
        actual = _following(everything.take(begun), known.last, horizon)
        tested[begun] |= np.isfinite(actual).any(axis=1)
        used += bool(np.isfinite(actual).any())
        for model in models:
            if model == BASELINE:
                frame = _seasonal_naive(known, season, horizon)
            else:
                made = demand(known, season=season, horizon=horizon, level=levels, model=model, seed=seed)
                frame = made._tables()["forecast"]
            keys = {"model": pl.lit(model), "origin": pl.lit(period_labels(known.timeline, np.array([origin]))[0])}
            parts.append(frame.with_columns(**keys, actual=actual.ravel()).filter(pl.col("actual").is_not_nan()))
    if not used:
        raise InputError(f"horizon: the series are too short to hold out {horizon} periods")
    notes = list(everything.notes)
    if used < origins:
        notes.append(f"The series are long enough for {used} of the {origins} origins.")
    if not tested.all():
        example = everything.names[int(np.argmin(tested))]
        notes.append(f"{np.sum(~tested):,} series do not span any origin and are not scored, such as {example!r}.")
    forecasts = pl.concat(parts, how="diagonal_relaxed")
    leading = ["model", "product", "origin", "period", "actual"]
    forecasts = forecasts.select(*leading, pl.exclude(leading))
    scores = score_table(forecasts, levels if models != [BASELINE] else [])
    return DemandBacktest(levels, tuple(notes), {"scores": scores, "forecasts": forecasts}, everything)


def _following(series: SeriesSet, origins: np.ndarray, horizon: int) -> np.ndarray:
    """Return the values after each origin. What is unknown, or only interpolated, is NaN."""
    if series.filled is not None:
        series = replace(series, values=np.where(series.filled, np.nan, series.values))
    return series.at(np.arange(len(series)), (origins - series.last)[:, None] + np.arange(1, horizon + 1))


def _seasonal_naive(series: SeriesSet, season: int, horizon: int) -> pl.DataFrame:
    rows, steps = np.arange(len(series)), np.arange(horizon)
    cycle = np.where(series.length >= season, season, 1)[:, None]
    periods = period_labels(series.timeline, series.last[:, None] + steps + 1)
    means = series.at(rows, steps % cycle + 1 - cycle).ravel()
    return pl.DataFrame(
        {"product": pl.Series(series.names).gather(rows.repeat(horizon)), "period": periods, "mean": means}
    )


def _notes(given: SeriesSet, used: SeriesSet, season: int) -> list[str]:
    notes = []
    if late := int(np.sum(used.length < given.length)):
        notes.append(f"{late:,} series start with zeros, taken as periods before launch and not fitted.")
    if season > 1 and (brief := int(np.sum(used.length < 2 * season))):
        notes.append(f"{brief:,} series have under two seasons of history, too little to be sure of their pattern.")
    if given.last.min() < given.last.max():
        ends = " to ".join(given.timeline.label(int(end)) for end in (given.last.min(), given.last.max()))
        notes.append(f"The series end in different periods ({ends}). Each is forecast, and summed, from its own end.")
    return notes


def _whole(value: Any, name: str, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name}: {value!r} is not a whole number of at least {least}")
    return int(value)


def _check_models(models: Sequence[str], choices: Sequence[str]) -> None:
    for model in models or [""]:
        if model not in choices:
            raise InputError(f"model: {model!r} is not a demand model; choose from {', '.join(choices)}")
