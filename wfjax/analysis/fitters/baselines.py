"""Fit `run-rate`, `loglog`, `chain-ladder` and `arima`."""

from dataclasses import replace

import numpy as np
from jaxtyping import PyTree

from wfjax.analysis.groups import Group, data_status, fallback_groups, fit_groups
from wfjax.analysis.options import FitOptions
from wfjax.data.portfolio import Portfolio
from wfjax.models.baselines.arima import Arima
from wfjax.models.baselines.model import Baseline
from wfjax.models.baselines.rules import ChainLadder, LogLog, Rule, RunRate
from wfjax.models.protocol import Model

# A model of a series needs some periods to learn from, and some to be judged on. A judgement.
FEWEST_PERIODS = 8


def fit_run_rate(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    return fit_or_fall_back(options.model, _baseline(RunRate, portfolio), portfolio, fewest_periods=1)


def fit_loglog(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    return fit_or_fall_back(options.model, _baseline(LogLog, portfolio), portfolio, fewest_periods=2)


def fit_chain_ladder(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    return fit_or_fall_back(options.model, _baseline(ChainLadder, portfolio), portfolio, fewest_periods=2)


def fit_arima(portfolio: Portfolio, options: FitOptions) -> list[Group]:
    if portfolio.reporting is not None or (portfolio.known_span[1] < portfolio.last_period).any():
        # ARIMA sees no exposure, so it would take immature or unknown latest periods for a fall in claims.
        groups = fit_or_fall_back("run-rate", Baseline(RunRate), portfolio, fewest_periods=1)
        reason = "unknown claims" if portfolio.reporting is None else "reporting lag"
        return [group.as_fallback(reason, group.status == "ok") for group in groups]
    return fit_or_fall_back(options.model, Arima(counts=not portfolio.rates_only), portfolio)


def fit_or_fall_back(
    name: str, model: Model, portfolio: Portfolio, *extras: PyTree, fewest_periods: int = FEWEST_PERIODS
) -> list[Group]:
    """Fit the products that have enough data. The others take the run rate, or with few claims a constant rate."""
    status = _status(portfolio, fewest_periods)
    # The constant rate's prior is in claims and units, which rates alone do not have.
    sparse = (data_status(portfolio, fewest_periods=1) != "ok") & (not portfolio.rates_only)
    run_rate = _baseline(RunRate, portfolio)
    simple = fit_groups("run-rate", run_rate, portfolio, np.flatnonzero((status != "ok") & ~sparse))
    return [
        *fit_groups(name, model, portfolio, np.flatnonzero(status == "ok"), *extras),
        # The run rate is no fallback where it is the model asked for.
        *(replace(group.marked(status[group.rows]), fell_back=model != run_rate) for group in simple),
        *fallback_groups(portfolio, np.flatnonzero(sparse), status),
    ]


def _status(portfolio: Portfolio, fewest_periods: int) -> np.ndarray:
    """Return "ok" for each product that has enough data, and for the others what they lack."""
    status = data_status(portfolio, fewest_claims=0 if portfolio.rates_only else 3, fewest_periods=fewest_periods)
    status[(status == "ok") & (portfolio.claim_totals == 0)] = "no claims"
    if portfolio.by_age and portfolio.age_share is not None:
        # An age table may start late or skip ages.
        listed = (portfolio.age_share > 0) & (np.arange(portfolio.age_share.shape[1]) < portfolio.lengths[:, None])
        status[(status == "ok") & (listed.sum(axis=1) < fewest_periods)] = "short history"
    return status


def _baseline(rule: type[Rule], portfolio: Portfolio) -> Baseline:
    return Baseline(rule, counts=not portfolio.rates_only)
