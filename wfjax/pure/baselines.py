"""Build `run-rate`, `loglog`, `chain-ladder` and `arima`."""

from wfjax.models.baselines.arima import Arima
from wfjax.models.baselines.model import Baseline
from wfjax.models.baselines.rules import ChainLadder, LogLog, RunRate
from wfjax.models.history import History
from wfjax.pure.building import Built
from wfjax.registry import Entry


def build_run_rate(entry: Entry, history: History) -> Built:
    return Built(Baseline(RunRate, counts=not history.rates_only), differentiable_in=("history",))


def build_loglog(entry: Entry, history: History) -> Built:
    return Built(Baseline(LogLog, counts=not history.rates_only), differentiable_in=("history",))


def build_chain_ladder(entry: Entry, history: History) -> Built:
    return Built(Baseline(ChainLadder), differentiable_in=("history",))


def build_arima(entry: Entry, history: History) -> Built:
    return Built(Arima(counts=not history.rates_only))
