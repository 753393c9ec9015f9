"""Wu and Akbarov's (2011) comparison of SVR with neural networks, with a hold-out error beside each tuned-on one."""

import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import polars as pl
from scipy import stats

import wfjax
from benchmarks.measure import print_table
from wfjax.models.regression import construction

HORIZON = 6
# The electronics counts are confidential. One cohort of this size turns the printed rates into whole claims.
ASSUMED_UNITS = 1_000_000
ELECTRONICS_REPEATS = 2
PUBLISHED_CAR_MSE = {"tsvr": 71.62, "svr": 74.11, "mlp": 77.17, "rbfn": 85.68}

NETWORKS = ("mlp", "rbfn")
GENETIC = {"tuning": "genetic"}
ON_RATES = {
    "tsvr": ("tsvr", GENETIC),
    "svr": ("svr", GENETIC | {"form": "rates"}),
    "mlp": ("mlp", GENETIC | {"form": "rates"}),
    "rbfn": ("rbfn", GENETIC | {"form": "rates"}),
    "tsvr, default grid": ("tsvr", {}),
    "mlp, default grid": ("mlp", {"form": "rates"}),
    "rbfn, default grid": ("rbfn", {"form": "rates"}),
}
ON_COUNTS = {
    "wsvr": ("wsvr", GENETIC),
    "wsvr-published": ("wsvr-published", GENETIC),
    "svr on counts": ("svr", GENETIC | {"form": "counts"}),
    "mlp on counts": ("mlp", GENETIC | {"form": "counts"}),
    "rbfn on counts": ("rbfn", GENETIC | {"form": "counts"}),
}


class Errors(NamedTuple):
    """One for each repeat."""

    tuned_on: np.ndarray
    held_out: np.ndarray


def compare_on_cars(repeats: int) -> dict[str, Errors]:
    """Return MSEs over months 31 to 36: tuned on them, as in the paper, and with only months 1 to 30 known."""
    cars = wfjax.datasets.load("car_repairs_per_1000")
    table, inputs = cars.select("age", rate="current_model_year"), cars.select("age", "prior_model_year", month="age")
    whole, known = wfjax.read(table), wfjax.read(table.head(-HORIZON))
    outcome = table["rate"].to_numpy()[-HORIZON:]

    def errors(model: str, options: dict, seed: int) -> tuple[float, float]:
        tuned, blind = (wfjax.fit(data, model, inputs=inputs, seed=seed, **options) for data in (whole, known))
        return _validation_mse(tuned), _forecast_mse(blind, outcome)

    found = {name: _repeated(errors, *entry, repeats) for name, entry in ON_RATES.items()}
    # How much of the default networks' error comes from their nodes, which level off beyond the training range.
    with mock.patch.object(construction, "WithTrend", lambda network: network):
        return found | {f"{model}, default grid, no line": _repeated(errors, model, {}, repeats) for model in NETWORKS}


def compare_on_electronics(repeats: int) -> dict[str, Errors]:
    """Return MSEs of claims per 10,000 over months 23 to 28, which tune, and over months 29 to 34, after a refit."""
    rates = wfjax.datasets.load("electronics_claim_rate")
    per_rate = ASSUMED_UNITS / 10_000
    table = rates.select("age", at_risk=ASSUMED_UNITS, claims=(pl.col("claims_per_10000") * per_rate).round())
    known, outcome = wfjax.read(table.head(-HORIZON)), table["claims"].to_numpy()[-HORIZON:]

    def errors(model: str, options: dict, seed: int) -> tuple[float, float]:
        fit = wfjax.fit(known, model, seed=seed, **options)
        return _validation_mse(fit) / per_rate**2, _forecast_mse(fit, outcome) / per_rate**2

    return {name: _repeated(errors, *entry, repeats) for name, entry in (ON_RATES | ON_COUNTS).items()}


def as_wsse(mse: float) -> float:
    """Return the paper's Eq. 18 for the assumed cohort, from an MSE of claims per 10,000."""
    return HORIZON * mse * ASSUMED_UNITS / 10_000**2


def run(quick: bool) -> dict:
    repeats = 2 if quick else 3
    cars = compare_on_cars(repeats)
    header = ["model", "tuned-on MSE", "hold-out MSE", "Welch p of hold-out against tsvr"]
    print_table(
        f"Cars: mean (standard deviation) of {repeats} seeds",
        [*header, "published tuned-on MSE"],
        [[*_row(name, cars), str(PUBLISHED_CAR_MSE.get(name, ""))] for name in cars],
    )
    results = {"cars": cars}
    if not quick:
        results["electronics"] = found = compare_on_electronics(ELECTRONICS_REPEATS)
        print_table(
            f"Electronics: mean (sd) of {ELECTRONICS_REPEATS} seeds; wSSE assumes {ASSUMED_UNITS:,} units",
            [*header, "tuned-on wSSE", "hold-out wSSE"],
            [[*_row(name, found), *(as_wsse(float(part.mean())) for part in found[name])] for name in found],
        )
    return {
        data: {name: {kind: part.mean() for kind, part in errors._asdict().items()} for name, errors in found.items()}
        for data, found in results.items()
    }


def _repeated(errors, model: str, options: dict, repeats: int) -> Errors:
    return Errors(*np.transpose([errors(model, options, seed) for seed in range(repeats)]))


def _validation_mse(fit: wfjax.Fit) -> float:
    return fit.to_frame()["validation_mse"][0]


def _forecast_mse(fit: wfjax.Fit, outcome: np.ndarray) -> float:
    return np.mean((fit.forecast(HORIZON).to_frame()["mean"].to_numpy() - outcome) ** 2)


def _row(name: str, found: dict[str, Errors]) -> list:
    # A model that draws no random numbers has no variance, which SciPy warns of.
    with warnings.catch_warnings(action="ignore"):
        p_value = stats.ttest_ind(found[name].held_out, found["tsvr"].held_out, equal_var=False).pvalue
    cells = (f"{part.mean():,.2f} ({part.std(ddof=1):,.2f})" for part in found[name])
    return [name, *cells, None if name == "tsvr" else float(p_value)]
