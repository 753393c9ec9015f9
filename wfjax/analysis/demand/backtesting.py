"""Backtest the demand models. Each period's forecast is a case."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from wfjax.analysis.backtest.backtesting import Backtest, scored
from wfjax.analysis.backtest.origins import DEFAULT_ORIGINS, plan_origins
from wfjax.analysis.demand.choices import MODELS
from wfjax.analysis.demand.forecasting import demand, following
from wfjax.analysis.demand.results import period_labels
from wfjax.arguments import check_horizon, check_levels, one_of, whole_number
from wfjax.data.reading.series.reader import read_series
from wfjax.data.series import SeriesSet
from wfjax.errors import InputError


def backtest_demand(
    series: Any,
    models: str | Sequence[str] | None = None,
    *,
    season: int,
    horizon: int = 12,
    origins: int = DEFAULT_ORIGINS,
    step: int | None = None,
    min_history: int = 3,
    level: float | Iterable[float] | None = None,
    seed: int = 0,
    **reading: Any,
) -> Backtest:
    """Forecast demand series from past origins with several models, and rank the models by their errors.

    Every series is cut at the same period, so that what `auto` learns across series holds nothing from after an origin.
    A case is one series' forecast for one period, from one origin.

    Args:
        series: A path, frame or array, as for `wfjax.demand`.
        models: One or more of "auto", "heuristic" and "seasonal-naive"; all three by default. The last repeats the
            latest season, and has no intervals.
        season: Periods in a cycle: 12 for months, 7 for days, or 1 for none.
        horizon: Periods to forecast from each origin; 12 by default.
        origins: How many; 3 by default. The latest is one horizon before the last known period.
        step: Periods between origins; half the horizon by default.
        min_history: A series with fewer periods at an origin is skipped there; 3 by default.
        level: One or more interval levels, in percent; 80 and 95 by default.
        seed: For the examples that `auto` samples and the draws behind the intervals; 0 by default.
        **reading: `gaps` and the keywords for reading files, as for `wfjax.demand`. Interpolated values are not scored.

    Returns:
        A `Backtest`. Its `to_frame(name)` gives these tables, with `_N` columns for each level:

        - "ranking" (the default), best first: `model, cases, error, bias, nrmse, mse, mape, smape, coverage_N,
          interval_score_N, fell_back`. `error` is the sum of absolute errors over the observed sum.
        - "comparisons": `model, other, metric, pairs, difference, paired_t, paired_p, welch_t, welch_p`.
        - "cases": `model, product, origin, period, observed, mean, lo_N, hi_N, fell_back`.
        - "forecasts": the same, without `fell_back`.
        - "skipped": `product, origin, reason`.

    Raises:
        InputError: The data or an argument is bad, or no series is long enough to hold out a horizon.

    Examples:
        Repeating last year misses the published champagne sales by about 5%:

        >>> import wfjax
        >>> sales = wfjax.datasets.load("champagne_monthly_sales")["sales"].to_numpy()
        >>> ranking = wfjax.backtest_demand(sales, "seasonal-naive", season=12, origins=1).to_frame()
        >>> ranking["cases"][0], round(ranking["error"][0], 2)
        (12, 0.05)
    """
    season = whole_number(season, "season")
    horizon = check_horizon(horizon)
    levels = check_levels(level)
    min_history = whole_number(min_history, "min-history")
    models = _check_models(models)
    everything = read_series(series, **reading)
    earliest = int((everything.last - everything.length).min()) + min_history
    periods, notes = plan_origins(earliest, int(everything.last.max()), horizon, origins, step)

    parts = []
    skipped = []
    for origin in periods:
        known = everything.until(origin)
        label = period_labels(everything.timeline, np.array([origin]))[0]
        observed = following(everything, np.minimum(everything.last, origin), horizon)
        causes = {"short history": known.length < min_history, "no later values": np.isnan(observed).all(axis=1)}
        reasons = np.select(list(causes.values()), list(causes), "")
        names = pl.DataFrame({"product": pl.Series(everything.names, dtype=pl.String)})
        skipped.append(names.with_columns(origin=pl.lit(label), reason=reasons).filter(reasons != ""))
        # Series that are not scored still teach `auto`, as they would have then.
        begun = np.flatnonzero(known.length)
        observed = np.where((reasons == "")[:, None], observed, np.nan)[begun].ravel()
        for model in models if (reasons == "").any() else ():
            frame = FORECASTERS[model](known.take(begun), season, horizon, levels, seed)
            frame = frame.with_columns(model=pl.lit(model), origin=pl.lit(label), observed=observed)
            leading = ["model", "product", "origin", "period", "observed"]
            parts.append(frame.select(*leading, pl.exclude(leading)).filter(np.isfinite(observed)))
    if not parts:
        raise InputError("no series has enough history and later values at any origin; try a shorter horizon")
    cases = pl.concat(parts)
    frames, notes = scored(cases, cases.drop("fell_back"), pl.concat(skipped), levels, [*everything.notes, *notes])
    return Backtest(horizon, levels, tuple(notes), frames, everything.kind, None, everything.grave_doubts)


def _check_models(models: str | Sequence[str] | None) -> list[str]:
    """Return the distinct names, in the order given. None stands for all."""
    if models is None:
        return list(FORECASTERS)
    names = [one_of(name, "model", FORECASTERS) for name in ([models] if isinstance(models, str) else models)]
    if not names:
        raise InputError("model: give at least one")
    return list(dict.fromkeys(names))


def _demand_model(
    model: str, series: SeriesSet, season: int, horizon: int, levels: tuple[float, ...], seed: int
) -> pl.DataFrame:
    result = demand(series, season=season, horizon=horizon, level=levels, model=model, seed=seed)
    return result.table("forecast").with_columns(fell_back=np.repeat(result.fell_back, horizon))


def _seasonal_naive(series: SeriesSet, season: int, horizon: int, levels: tuple[float, ...], seed: int) -> pl.DataFrame:
    """Repeat the last season. A series shorter than that falls back to its last value."""
    rows = np.arange(len(series))
    steps = np.arange(horizon)
    short = series.length < season
    cycle = np.where(short, 1, season)[:, None]
    columns = {
        "product": pl.Series(series.names).gather(rows.repeat(horizon)),
        "period": period_labels(series.timeline, series.last[:, None] + steps + 1),
        "mean": series.at(rows, steps % cycle + 1 - cycle).ravel(),
    }
    bounds = {f"{side}_{value:.10g}": pl.lit(None, pl.Float64) for value in levels for side in ("lo", "hi")}
    return pl.DataFrame(columns).with_columns(**bounds, fell_back=np.repeat(short, horizon))


# Each gives the `forecast` table of `demand`, with a column `fell_back`.
FORECASTERS: dict[str, Callable[[SeriesSet, int, int, tuple[float, ...], int], pl.DataFrame]] = {
    **{name: partial(_demand_model, name) for name in MODELS},
    "seasonal-naive": _seasonal_naive,
}
