"""Young products: the paper's simulation, the solver beside SLSQP, other models, and a large portfolio."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import wfjax
from benchmarks.launch_peer import compare_with_slsqp
from benchmarks.launch_study import (
    AGES,
    HORIZONS,
    LEVEL,
    MONTHS,
    UNITS,
    Study,
    age_table,
    held,
    name,
    nrmse,
    scores_by_age,
    true_means,
)
from benchmarks.measure import print_table, timed, timed_process
from wfjax.analysis.fitters.launch.choice import read_choice
from wfjax.analysis.fitters.launch.constrained import fit_within_bounds
from wfjax.analysis.fitters.launch.rates import age_rates
from wfjax.models.curves import inverse_weibull
from wfjax.models.launch.references import enclosing_pair

# Tables 5 and 6 in thousandths, by cut-off (None is the plain fit), age and horizon.
PUBLISHED = {
    None: "170 220 207 219 228 238 233 234  139 138 140 145 151 147 147 150  131 130 134 137 136 136 137 140",
    0.6: "143 171 159 166 171 176 173 173  141 137 138 142 148 144 144 146  126 126 131 134 133 132 133 136",
    0.7: "139 166 157 164 168 173 171 171  139 137 139 143 150 146 145 148  128 128 134 136 135 134 135 139",
    0.8: "137 164 156 163 168 173 170 170  140 138 139 145 150 147 146 149  129 128 134 136 135 135 136 139",
}
TABLE_7 = {
    None: (0.219, 0.145, 0.135),
    0.6: (0.166, 0.143, 0.131),
    0.7: (0.164, 0.143, 0.134),
    0.8: (0.163, 0.144, 0.134),
}
BY_AGE = [f"T = {age}" for age in AGES]
KNOWN_CURVE = {"curve": "inverse-weibull"}
ROUGH = {"drift": 0.04, "shared_drift": 0.01, "seasonality": 0.1, "bad_batches": 0.03, "defective": 0.003}


def rerun_paper(study):
    errors, bands = {}, {}
    for cutoff, figures in PUBLISHED.items():
        label = "plain" if cutoff is None else f"cut-off {cutoff}"
        bands[label] = study.forecast("nhpp") if cutoff is None else study.forecast("launch-cmle", cutoff=cutoff)
        errors[f"{label}, published"] = np.array(figures.split(), dtype=float).reshape(len(AGES), -1) / 1000
        errors[label] = study.errors(bands[label][0].mean)
    bands["launch"] = study.forecast("launch")
    errors |= {"launch": study.errors(bands["launch"][0].mean), "true means": study.errors(study.means)}
    rows = [[label, age, *_fixed(table[place])] for place, age in enumerate(AGES) for label, table in errors.items()]
    print_table("Tables 5 and 6: mean NRMSE by horizon", ["method", "T", *(f"K = {k}" for k in HORIZONS)], rows)

    means = {label: table.mean(axis=1) for label, table in errors.items()}
    means |= dict(zip([label for label in errors if "published" in label], TABLE_7.values(), strict=True))
    print_table("Table 7: mean over horizons", ["method", *BY_AGE], [[key, *_fixed(row)] for key, row in means.items()])

    coverage = {
        label: [
            *held(study.outcome, by_month).mean(axis=(1, 2, 3)),
            *held(study.outcome.sum(axis=-1), totals).mean(axis=(1, 2)),
            (status != "ok").mean(),
        ]
        for label, (by_month, totals, status) in bands.items()
    }
    header = ["method", *(f"{what}, {age}" for what in ("months", "totals") for age in BY_AGE), "status not ok"]
    print_table(f"Held by {LEVEL}% intervals", header, [[key, *_fixed(row)] for key, row in coverage.items()])
    return {"nrmse": {label: list(row) for label, row in means.items()}, "coverage": coverage}, bands["plain"][0].mean


def _cell_of(scores):
    return np.floor(scores), np.floor(scores) + 1


def _last(scores):
    places = np.where(np.isfinite(scores), np.arange(scores.shape[-1]), 0).max(axis=-1, keepdims=True)
    return np.take_along_axis(scores, places, axis=-1)[..., 0]


def _symmetric(scores):
    widest = np.ceil(np.fmax.reduce(np.abs(scores), axis=-1))
    return -widest, widest


READINGS = {
    "one pair that holds all T rates (kept)": enclosing_pair,
    "a pair for each age, the last carried on": lambda scores: _cell_of(_last(scores)),
    "the pair around the mean score": lambda z: _cell_of(np.nansum(z, -1) / np.maximum(np.isfinite(z).sum(-1), 1)),
    "one multiple, on both sides": _symmetric,
    "always -5 and 5": lambda scores: (np.full(scores.shape[:-1], -5.0), np.full(scores.shape[:-1], 5.0)),
}


def compare_readings(study, plain):
    """A target without a constrained fit keeps the plain one."""
    portfolio, found = study.portfolio, {}
    ages, choice = age_rates(portfolio), read_choice(portfolio, study.references, 0.7)
    for label, reading in READINGS.items():
        result = fit_within_bounds(portfolio, ages, study.rows.ravel(), inverse_weibull, choice, reading)
        rates = np.full((len(portfolio.products), MONTHS), np.nan)
        for group in result.groups:
            rates[group.rows] = group.fitted.rates[:, :MONTHS]
        coming = np.stack([rates[rows, age : age + HORIZONS[-1]] for rows, age in zip(study.rows, AGES, strict=True)])
        errors = study.errors(np.where(np.isnan(coming), plain, UNITS * coming)).mean(axis=1)
        found[label] = [*errors, (result.status[study.rows] == "bounds not met").mean()]
    rows = [[label, *_fixed(row)] for label, row in found.items()]
    print_table("Readings of step 5, at cut-off 0.7", ["reading", *BY_AGE, "bounds not met"], rows)
    return found


def compare_in_folds(draws):
    """Make a fifth of the products young at a time, and name no references, so that `auto` can take part."""
    models = {
        "nhpp, true curve": ("nhpp", KNOWN_CURVE),
        "launch-cmle, true curve": ("launch-cmle", KNOWN_CURVE),
        "launch-cmle, true curve, nearest": ("launch-cmle", KNOWN_CURVE | {"references": "nearest"}),
        "launch, true curve, nearest": ("launch", KNOWN_CURVE | {"references": "nearest"}),
        "launch": ("launch", {}),
        "auto": ("auto", {}),
    }
    scores, age, horizon = {label: [] for label in models}, AGES[0], HORIZONS[-1]
    for claims in np.random.default_rng(1).poisson(true_means(), (draws, 30, MONTHS)):
        for young in np.arange(30) % 5 == np.arange(5)[:, None]:
            portfolio, outcome = age_table(claims, np.where(young, age, MONTHS)), claims[:, age : age + horizon]
            for label, (model, options) in models.items():
                band = wfjax.fit(portfolio, model, **options).forecast(horizon, LEVEL).by_period
                scores[label].append((nrmse(outcome, band.mean)[young].mean(), held(outcome, band)[young].mean()))
    found = {label: np.mean(each, axis=0).tolist() for label, each in scores.items()}
    rows = [[label, *_fixed(row)] for label, row in found.items()]
    print_table(f"T = {age} with 24 older products, {draws} draws", ["model", "NRMSE", "months held"], rows)
    return found


def compare_on_portfolios(count):
    portfolios = [
        wfjax.datasets.simulate(300, 48, staggered=True, seed=seed, **ROUGH).portfolio() for seed in range(count)
    ]
    found = {model: scores_by_age(portfolios, model) for model in ("nhpp", "launch", "auto")}
    rows = [
        [band, found["launch"][band][0], *(f"{each[band][1]:.3f} ({each[band][2]:.0%})" for each in found.values())]
        for band in found["launch"]
    ]
    title = "Simulated portfolios with drift, seasons and bad batches: error of 12-month totals (totals held)"
    print_table(title, ["months of history", "products", *found], rows)
    return found


def follow_unlike(draws):
    """The references are the paper's products, whose claims rise for some months and then slowly fall."""
    ages, horizon, random, typical = (3, 6, 12, 24), 12, np.random.default_rng(2), true_means().mean(axis=0)
    kinds = {
        "ten times the claims": 10 * typical,
        "a tenth of the claims": typical / 10,
        "early failures": UNITS * np.diff(0.02 * np.arange(MONTHS + 1) ** 0.5),
        "wear-out": UNITS * np.diff((np.arange(MONTHS + 1) / 90) ** 1.8),
    }
    rows = []
    for kind, means in kinds.items():
        claims = random.poisson(np.concatenate([true_means(), np.tile(means, (len(ages) * draws, 1))]))
        portfolio = age_table(claims, [MONTHS] * 30 + list(np.repeat(ages, draws)))
        found = wfjax.fit(portfolio, "launch", references=list(map(name, range(30))), **KNOWN_CURVE).forecast(24)
        flagged = (found.fit.to_frame()["status"].to_numpy()[30:] == "unlike references").reshape(-1, draws).mean(1)
        due = np.array([[means[age : age + horizon].sum()] for age in ages])
        errors = np.abs(found.by_period.mean[30:, :horizon].sum(axis=1).reshape(-1, draws) / due - 1).mean(axis=1)
        rows.append([kind, *(f"{error:.0%} ({share:.0%})" for error, share in zip(errors, flagged, strict=True))])
    title = "Targets unlike their references: error of the 12-month mean (share flagged)"
    print_table(title, ["target", *(f"T = {age}" for age in ages)], rows)
    return rows


def race_slsqp(targets):
    """Both sides solve within the same bounds. Our time also covers finding them, and the references' own fits."""
    means, ages = true_means(), np.resize(AGES, targets)
    claims = np.random.default_rng(3).poisson(means[np.append(np.arange(30), np.arange(targets) // len(AGES) % 30)])
    portfolio = age_table(claims, [MONTHS] * 30 + list(ages))
    options = {"references": list(map(name, range(30))), "cutoff": 0.7, **KNOWN_CURVE}
    ours = timed(lambda: wfjax.fit(portfolio, "launch-cmle", **options))
    forecast = ours.result.forecast()
    status = forecast.to_frame("fits")["status"].to_list()
    posed = [row for row in range(30, len(claims)) if status[row] in ("ok", "bounds not met", "not converged")]
    counts = {name(row): claims[row, : ages[row - 30]] for row in posed}
    started = time.perf_counter()
    mine, theirs, excess = compare_with_slsqp(forecast, counts, UNITS)
    seconds = time.perf_counter() - started
    found = {
        "problems": len(posed),
        "solved by wfjax": int(np.isfinite(mine).sum()),
        "solved by SLSQP": int(np.isfinite(theirs).sum()),
        "solved by SLSQP alone": int((np.isnan(mine) & np.isfinite(theirs)).sum()),
        "largest difference in log-likelihood": np.nanmax(np.abs(mine - theirs)),
        "largest relative excess over a bound": np.nanmax(excess),
        "wfjax seconds": ours.seconds,
        "SLSQP seconds": seconds,
        "speedup": seconds / ours.seconds,
    }
    print_table("The constrained fit beside a loop of SciPy's SLSQP", ["", "value"], list(found.items()))
    return found


def forecast_many(model, targets, references, report):
    random, count = np.random.default_rng(4), targets + references
    claims = random.poisson(true_means()[random.integers(30, size=count)] * random.lognormal(0, 0.1, (count, 1)))
    portfolio = age_table(claims, [MONTHS] * references + [AGES[0]] * targets)
    found = timed(lambda: wfjax.fit(portfolio, model, **KNOWN_CURVE).forecast(HORIZONS[-1]).tables(), repeats=1)
    Path(report).write_text(json.dumps([found.seconds, found.compile_seconds]))


def measure_scale(targets, references):
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for model in ("launch", "launch-cmle"):
            report = Path(folder, model)
            peak = timed_process(["-m", "benchmarks.launch", model, targets, references, report])[1]
            found[model] = [*json.loads(report.read_text()), peak]
    title = f"{targets:,} targets and {references:,} references: fit, forecast and all tables"
    print_table(title, ["model", "seconds", "compile seconds", "peak GB"], [[key, *row] for key, row in found.items()])
    return found


def run(quick: bool) -> dict:
    study = Study.draw(2 if quick else 20)
    print(f"\nAll data is simulated. The paper's study has {study.outcome.shape[1]} draws here, and had one.")
    results, plain = rerun_paper(study)
    results["readings"] = compare_readings(study, plain)
    results["unlike"] = follow_unlike(20)
    if not quick:
        results |= {"folds": compare_in_folds(3), "portfolios": compare_on_portfolios(2)}
    results["slsqp"] = race_slsqp(90 if quick else 900)
    results["scale"] = measure_scale(*((100, 1000) if quick else (1000, 10_000)))
    return results | {"speedup": results["slsqp"]["speedup"]}


def _fixed(values):
    return [f"{value:.3f}" for value in values]


if __name__ == "__main__":
    forecast_many(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
