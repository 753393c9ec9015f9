"""Rolling-origin evaluation: forecast from past origins with several models, and see how each would have done.

Every model is fitted again at each origin, to what was known then. `scores` defines what is measured.

Source: Tashman (2000), "Out-of-sample tests of forecasting accuracy: an analysis and review", International Journal of
Forecasting 16(4), 437-450.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float

from wfjax.analysis.backtest import scores
from wfjax.analysis.backtest.origins import DEFAULT_ORIGINS, plan_origins
from wfjax.analysis.exposure.thinning import drawn_claims
from wfjax.analysis.fitting import fit_with
from wfjax.analysis.forecast.result import Forecast
from wfjax.analysis.groups import padded_sizes
from wfjax.analysis.options import FitOptions, check_options
from wfjax.arguments import check_horizon, check_levels, whole_number
from wfjax.batch.buckets import split_rows
from wfjax.data.frames import FrameKind, as_kind
from wfjax.data.grids import build_grids, later_claims
from wfjax.data.portfolio import DEFAULT_HORIZON, Portfolio, check_portfolio
from wfjax.errors import InputError
from wfjax.registry import find_entry
from wfjax.result import Result
from wfjax.settings import SETTINGS, read_grid
from wfjax.wording import counted

DEFAULT_MODELS = ("auto", "wmnhpp", "chain-ladder", "run-rate")
DEFAULT_RATE_MODELS = ("auto", "arima", "run-rate")
# A period is scored only once this share of its claims has been reported. A judgement.
MATURE = 0.97
# Bounds the memory of one step. A judgement.
CELLS_AT_ONCE = 4_000_000
Models = str | Sequence[str] | Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """How models would have done, from `wfjax.backtest` or `wfjax.backtest_demand`.

    `to_frame` gives the tables, and `plot`, `to_html` and `to_excel` show them. Members that are not named here
    serve the package, and may change.

    Attributes:
        horizon: The number of periods forecast from each origin.
        levels: The intervals' levels, in percent.
        notes: Sentences on what was skipped or assumed. A Python call does not print them.
    """

    horizon: int
    levels: tuple[float, ...]
    notes: tuple[str, ...]
    _frames: dict[str, pl.DataFrame]
    _kind: FrameKind
    portfolio: Portfolio | None = None  # None for demand series
    grave_doubts: tuple[str, ...] = ()  # of demand series; a portfolio has its own

    def to_frame(self, table: str = "ranking") -> Any:
        """Return one of the tables that `wfjax backtest` writes.

        A case is one product's total over the horizon, from one origin. For demand series it is one period.

        Args:
            table: `ranking` (the default), `comparisons`, `cases`, `forecasts` or `skipped`.

        Returns:
            A pandas frame if pandas came in, and otherwise a Polars frame. Shares are fractions, and N is each level.

            - `ranking`: a row for each model, the lowest `error` first. `model, cases`; `error` and `bias`, the cases'
              absolute and signed misses over their observed sum; `nrmse, mse, mape` and `wsse` (`smape` for demand), of
              single periods; `coverage_N, interval_score_N`; and `fell_back`, the cases in which a simpler model
              stood in.
            - `comparisons`: two-sided t-tests of `error` and `nrmse` for each pair of models. `model, other, metric,
              pairs, difference, paired_t, paired_p, welch_t, welch_p`. A negative difference favours `model`.
            - `cases`: `model, product, origin, observed, mean, lo_N, hi_N, fell_back`; `median` for claims, and
              `period` for demand.
            - `forecasts`: `model, product, origin, period, observed, mean, lo_N, hi_N`, and `at_risk` for claims.
            - `skipped`: `product, origin, reason`.

        Raises:
            InputError: If there is no such table.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(3, 24).portfolio()  # simulated
            >>> result = wfjax.backtest(portfolio, "run-rate", horizon=6, origins=2, level=90)
            >>> cases = result.to_frame("cases")
            >>> cases.columns
            ['model', 'product', 'origin', 'observed', 'mean', 'lo_90', 'hi_90', 'fell_back', 'median']
            >>> sorted(set(cases["origin"]))
            ['2023-03', '2023-06']
        """
        return as_kind(self.table(table), self._kind)

    def tables(self) -> dict[str, pl.DataFrame]:
        return self._frames

    def __repr__(self) -> str:
        ranking = self._frames["ranking"]
        return f"<Backtest of {counted(ranking['cases'][0], 'case')}, best first: {', '.join(ranking['model'])}>"


def backtest(
    portfolio: Portfolio,
    models: Models | None = None,
    *,
    horizon: int | None = None,
    origins: int = DEFAULT_ORIGINS,
    step: int | None = None,
    min_history: int = 3,
    level: float | Iterable[float] | None = None,
    **settings: Any,
) -> Backtest:
    """Fit each model to what was known at each origin, and score its forecast for the units sold by then.

    With a reporting lag, the latest periods are not scored until 97% of their claims are in. Of claims without a
    report date, those known at each origin are drawn from the lag.

    Args:
        portfolio: From `wfjax.read`.
        models: A model's name, a list of names, or a mapping from labels of your own to arguments of `wfjax.fit`. By
            default `auto`, `wmnhpp`, `chain-ladder` and `run-rate`; for rates alone, `auto`, `arima` and `run-rate`.
        horizon: Periods to forecast from each origin; 12 by default.
        origins: How many; 3 by default, or as many as the history allows. The latest is one horizon before the last
            period that is scored.
        step: Periods between origins; half the horizon by default.
        min_history: A product with fewer periods at an origin is skipped there; 3 by default.
        level: One interval level or several, in percent; 80 and 95 by default.
        **settings: Arguments of `wfjax.fit`, such as `curve`. Each goes to the models that take it.

    Returns:
        A `Backtest`. Its `to_frame` gives the `ranking` of the models, their `comparisons` by t-tests, the `cases` and
        `forecasts` beside their outcomes, and what was `skipped`. Read its `notes` too.

    Raises:
        InputError: If the history is too short for the horizon, an argument is not valid, or no model takes a setting.

    Examples:
        These simulated products wear out, which a Weibull curve follows and a run rate does not.

        >>> import wfjax
        >>> portfolio = wfjax.datasets.simulate(3, 24, shape=2.0).portfolio()
        >>> result = wfjax.backtest(portfolio, ["run-rate", "nhpp"], curve="weibull", horizon=6, origins=2)
        >>> result.to_frame()["model", "cases"].rows()
        [('nhpp', 6), ('run-rate', 6)]
    """
    check_portfolio(portfolio)
    horizon = check_horizon(DEFAULT_HORIZON if horizon is None else horizon)
    levels = check_levels(level)
    min_history = whole_number(min_history, "min-history", least=0)
    entrants = _entrants(portfolio, models, settings)
    immature = _immature_periods(portfolio)
    earliest = portfolio.last_period - int(portfolio.observed_periods.max()) + max(min_history, 1)
    periods, notes = plan_origins(earliest, portfolio.last_period - immature, horizon, origins, step)
    if immature:
        notes.append(f"The last {counted(immature, 'period')} are not scored, as many claims are not yet reported.")
    if drawn := drawn_claims(portfolio):
        notes.append(
            f"Of the claims with no report date ({drawn:,.0f}), those known at each origin are drawn from the "
            "reporting lag. The scores take that lag as right, so they leave out the error of a wrong one."
        )

    cases = []
    forecasts = []
    skipped = []
    for origin in periods:
        known = portfolio.origin(origin)
        observed = later_claims(portfolio, origin, horizon)
        at_risk = _units_at_risk(known, horizon)
        causes = {
            "short history": known.observed_periods < min_history,
            "no units under cover": ~at_risk.any(axis=1),
            "unknown claims": ~portfolio.in_window(origin + np.arange(1, horizon + 1)).all(axis=1),
        }
        reasons = np.select(list(causes.values()), list(causes), "")
        keys = pl.DataFrame({"product": pl.Series(known.products, dtype=pl.String), "origin": _origin_labels(known)})
        skipped.append(keys.with_columns(reason=reasons).filter(reasons != ""))
        kept = reasons == ""
        if not kept.any():
            continue
        for label, options in entrants.items():
            forecast = fit_with(known, options).forecast(horizon, levels)
            labelled = keys.select(pl.lit(label).alias("model"), pl.all())
            totals, by_period = _beside_outcomes(forecast, labelled, observed)
            cases.append(totals.filter(kept))
            forecasts.append(by_period.with_columns(at_risk=at_risk.ravel()).filter(np.repeat(kept, horizon)))
    if not cases:
        raise InputError("no product has units under cover and enough history at any origin; try a shorter horizon")
    if portfolio.unlinked:
        notes.append("Claims with no sale date cannot be told apart by cohort, so later sales are taken as known.")
    if portfolio.by_age and not portfolio.rates_only:
        notes.append("The age table's later at_risk is taken as known at each origin.")
    elif portfolio.age_share is not None and not portfolio.by_age:
        notes.append("The later units in service are taken as known at each origin.")
    frames, notes = scored(pl.concat(cases), pl.concat(forecasts), pl.concat(skipped), levels, notes)
    return Backtest(horizon, levels, tuple(notes), frames, portfolio.frame_kind, portfolio)


def scored(
    cases: pl.DataFrame, forecasts: pl.DataFrame, skipped: pl.DataFrame, levels: Sequence[float], notes: list[str]
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return a backtest's tables and its notes."""
    ranking = scores.ranking(cases, forecasts, levels)
    comparisons = scores.comparisons(cases, forecasts, ranking["model"].to_list())
    for (reason,), rows in skipped.group_by("reason", maintain_order=True):
        products = counted(rows["product"].n_unique(), "product")
        notes = [*notes, f"Skipped at one origin or more, for {reason}: {products}, such as {rows['product'][0]!r}."]
    if ranking["error"].is_null().all():
        notes = [*notes, "Every outcome was 0, so relative errors are blank, and the ranking is by squared error."]
    tables = {"ranking": ranking, "comparisons": comparisons, "cases": cases, "forecasts": forecasts}
    return tables | {"skipped": skipped}, notes


def _immature_periods(portfolio: Portfolio) -> int:
    """Count the latest periods in which too few of the claims have been reported to score a forecast."""
    if portfolio.reporting is None:
        return 0
    shares = np.average(portfolio.reporting.share, axis=0, weights=portfolio.claim_totals + 1e-9)
    return int((shares < MATURE).sum())


def _entrants(portfolio: Portfolio, models: Models | None, settings: dict[str, Any]) -> dict[str, FitOptions]:
    """Return each model's checked options, by its label. Its own arguments override the common `settings`."""
    if models is None:
        models = DEFAULT_RATE_MODELS if portfolio.rates_only else DEFAULT_MODELS
        models = [name for name in models if find_entry(name).takes_unlinked or not portfolio.unlinked]
    if not isinstance(models, Mapping):
        names = list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
        models = {str(name): {"model": name} for name in names}
    for label, own in models.items():
        if not isinstance(own, Mapping):
            raise InputError(f"model: give {label!r} the arguments of wfjax.fit, such as {{'model': 'nhpp'}}")
    if not models:
        raise InputError("model: give at least one")
    for name in {*settings, *(name for own in models.values() for name in own)}:
        if name not in [option.name for option in fields(FitOptions)]:
            raise InputError(f"{name}: this is not an argument of wfjax.fit")
    if "model" in settings:
        raise InputError("model: name the models in `models`")
    common = FitOptions(**settings)
    grid = read_grid(common.grid, SETTINGS)
    entrants = {}
    for label, own in models.items():
        entry = find_entry(own.get("model", "auto"))
        taken = {name: settings[name] for name in common.stated if name in entry.options}
        # Like the options, each setting of a common grid goes to the models that have it.
        taken["grid"] = {name: values for name, values in grid.items() if name in entry.grid} or None
        inherited = FitOptions(seed=common.seed, **taken)
        options = replace(inherited, **own)
        check_options(portfolio, options)
        suffix = " (bayes)" if "bayes" in taken else ""
        entrants[f"{label}{suffix}"] = options
    for name in (*grid, *common.stated):
        if not any(name in (*options.stated, *options.settings_grid) for options in entrants.values()):
            raise InputError(f"{name}: none of the models ({', '.join(entrants)}) takes it")
    return entrants


def _origin_labels(known: Portfolio) -> np.ndarray:
    return known.period_labels(np.zeros(1, int))[0][:, 0]


def _units_at_risk(known: Portfolio, horizon: int) -> Float[np.ndarray, "product horizon"]:
    """Return the units under cover in each coming period, as known at the origin."""
    units = np.zeros((len(known.products), horizon))
    for size, members in padded_sizes(known, np.arange(len(units))):
        for rows in split_rows(members, (size + horizon) ** 2, CELLS_AT_ONCE):
            units[rows] = build_grids(known, rows, size, horizon).future.sum(axis=2)
    return units


def _beside_outcomes(
    forecast: Forecast, keys: pl.DataFrame, observed: Float[np.ndarray, "product horizon"]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return each product's total and its periods."""
    totals = forecast.totals.columns_with_median(forecast.levels, fell_back=forecast.fit.fell_back)
    periods = forecast.portfolio.period_labels(np.arange(1, forecast.horizon + 1))[0]
    by_period = {"period": periods.ravel(), "observed": observed.ravel(), **forecast.by_period.columns(forecast.levels)}
    return (
        keys.with_columns(observed=observed.sum(axis=1), **totals),
        keys[np.repeat(np.arange(len(keys)), forecast.horizon)].hstack(pl.DataFrame(by_period)),
    )
