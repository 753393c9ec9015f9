"""Forecast demand or sales series."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from wfjax.analysis.demand.choices import MODELS, Settings
from wfjax.analysis.demand.histories import Histories, canonical_order
from wfjax.analysis.demand.intervals import bands
from wfjax.analysis.demand.results import DemandForecast, forecast_tables
from wfjax.arguments import check_horizon, check_levels, one_of, whole_number
from wfjax.data.reading.options import Reading
from wfjax.data.reading.series.reader import read_series
from wfjax.data.reading.sources import Source
from wfjax.data.series import SeriesSet
from wfjax.errors import InputError
from wfjax.models.demand.heuristic import RANGES, Tuning, check_kernel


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
    kernel: str | None = None,
    C: float | None = None,
    gamma: float | None = None,
    epsilon: float | None = None,
    **reading: Unpack[Reading],
) -> DemandForecast:
    """Forecast each series for the `horizon` periods after its own last one, with intervals.

    Args:
        series: A path or frame with the columns `product, period, value` (or `unique_id, ds, y`), or one series as an
            array, whose periods count from 1. `period` is a date or a whole number, and `product` is optional.
        season: Periods in a cycle: 12 for months, 7 for days, or 1 for none.
        horizon: Periods to forecast; 12 by default. A period's forecast and intervals do not depend on it.
        level: One or more interval levels, in percent; 80 and 95 by default.
        model: "auto" (the default) is exponential smoothing, corrected by SVRs that learn within and across series.
            "heuristic" is the SVR of Levis and Papageorgiou (2005).
        as_of: The last period to use; by default the latest. Later values are held out, and scored in `fits`.
        gaps: What a missing period or a blank value means: "error" (the default), "zero" or "interpolate".
        seed: For the examples that "auto" samples and the draws behind the intervals; 0 by default.
        lags: For "heuristic": the number of past values used as inputs; one season by default.
        k: For "heuristic": the tube's half-width is the mean over `k`; 20 by default.
        calendar: For "heuristic": add a 0-or-1 input for each place in the season. `lags=0` then uses these alone.
        holidays: For "heuristic": add an input that is 1 in these periods, past or to come.
        kernel: For "heuristic": "rbf" (the default), "poly", "exponential", "sigmoid", "fourier", "spline" or "linear".
        C: For "heuristic": the cost of an error beyond the tube, in the units of the values. By default it is each
            series' mean plus three standard deviations.
        gamma: For "heuristic": the kernel's scale, on inputs that are divided by the series' largest value. "fourier",
            "spline" and "linear" have none. By default it is `0.35^(-2 / inputs) / 2`, but 1 for "poly" and
            `1 / inputs` for "sigmoid".
        epsilon: For "heuristic": the tube's half-width, in the units of the values, in place of `k`.
        **reading: The keywords of `wfjax.read` for any table: `columns`, `sheet`, `period`, `fiscal_start`,
            `date_order`, `decimal`, `encoding`, `cumulative`, `skip_bad_rows` and `where`.

    Returns:
        A `DemandForecast`, whose `notes` say how the input was treated. Its `to_frame(name)` gives these tables, with
        `lo_N, hi_N` for each level:

        - "forecast" (the default): `product, period, mean, lo_N, hi_N`.
        - "totals": `product, mean, lo_N, hi_N`, summed over the horizon.
        - "portfolio": `period, mean, lo_N, hi_N`, summed over the series, with a last row for the total.
        - "fits": `product, model, curve, status, periods` and the model's own columns. A series that is too short,
          constant or intermittent may get a simpler model, which is named here.

    Raises:
        InputError: The data or an argument is bad, or a setting would be ignored by the model or its kernel.

    Examples:
        The paper's champagne sales, with the last year held out. It reports an accuracy of 93.29%:

        >>> import wfjax
        >>> sales = wfjax.datasets.load("champagne_monthly_sales")["sales"].to_numpy()
        >>> result = wfjax.demand(sales, season=12, model="heuristic", k=30, as_of=93, level=90)
        >>> result.to_frame().columns
        ['product', 'period', 'mean', 'lo_90', 'hi_90']
        >>> round(result.to_frame("fits")["prediction_accuracy"][0])
        93
    """
    season = whole_number(season, "season")
    horizon = check_horizon(horizon)
    levels = check_levels(level)
    seed = whole_number(seed, "seed", least=0)
    days = np.atleast_1d(np.array(holidays, object))
    chosen = MODELS[one_of(model, "model", MODELS)]
    numbers = {"k": k, "C": C, "epsilon": epsilon, "gamma": gamma}
    rules = {"lags": lags, "calendar": calendar or None, "holidays": days if len(days) else None, "kernel": kernel}
    for name, value in (rules | numbers).items():
        if value is not None and not chosen.takes_rules:
            raise InputError(f"{name}: this is a setting of the heuristic model only")
    tuning = Tuning(**{name: RANGES[name].check(value, name) for name, value in numbers.items() if value is not None})
    kernel = check_kernel("rbf" if kernel is None else kernel, tuning)
    lags = season if lags is None else whole_number(lags, "lags", least=0 if calendar else 1)

    everything = read_series(series, gaps=gaps, **reading)
    known = everything
    notes = list(everything.notes)
    if as_of is not None:
        origin = everything.timeline.option(as_of, "as-of")
        end = int(everything.last.max())
        if origin > end:
            label = everything.timeline.label(end)
            notes.append(f"The values end in {label}, before the as-of period, so the forecast starts from there.")
        known = everything.until(min(origin, end))
        begun = np.flatnonzero(known.length)
        if not len(begun):
            raise InputError(f"as-of: {as_of} is before every series begins")
        if len(begun) < len(known):
            late = len(known) - len(begun)
            example = known.names[int(np.argmin(known.length))]
            notes.append(f"{late:,} series begin after the as-of period and are left out, such as {example!r}.")
        everything = everything.take(begun)
        known = known.take(begun)

    histories = Histories.of(known, season)
    marked = [known.timeline.option(day, "holidays") for day in days]
    settings = Settings(season, horizon, seed, lags, kernel, tuning, bool(calendar), marked)
    order = canonical_order(histories.series)
    points = chosen.forecast(histories.take(order), settings)
    intervals = bands(points, horizon, levels, seed)
    as_given = np.argsort(order)
    points = points.take(as_given)
    held_out = following(everything, known.last, horizon)
    tables = forecast_tables(points, intervals.take(as_given), levels, held_out)
    notes += _notes(known, histories.series, season)
    if diverged := int(np.sum(points.status == "diverged")):
        notes.append(f"{diverged:,} series have forecasts that ran away and should not be used. Try the rbf kernel.")
    return DemandForecast(levels, tuple(notes), tables, known, points.fell_back)


def following(series: SeriesSet, origins: np.ndarray, horizon: int) -> np.ndarray:
    """Return the values after each origin. What is unknown, or only interpolated, is NaN."""
    if series.filled is not None:
        series = replace(series, values=np.where(series.filled, np.nan, series.values))
    return series.at(np.arange(len(series)), (origins - series.last)[:, None] + np.arange(1, horizon + 1))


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
