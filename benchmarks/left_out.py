"""The `fleets` benchmark with each fleet left out of the choice of constants.

Each candidate changes one constant of the default model's weights or calibration. A fleet is scored under the candidate
that does best on the other fleets, by the product of the error ratio and the interval ratio. The model's form, and its
other constants, were chosen with all the fleets in view, and no run can undo that.
"""

from contextlib import nullcontext
from dataclasses import replace
from itertools import count
from unittest.mock import patch

import numpy as np
import polars as pl

from benchmarks import fleets
from benchmarks.fleet_data import fleet_folders, load_fleet
from benchmarks.measure import print_table
from wfjax.analysis.pooling import calibration, learning, weighting
from wfjax.models.drifting.blend import Blend
from wfjax.models.drifting.simple import CURVES, FADING


def prior_weights(structural, simple=1.0):
    """Give the structural model this share of the weight, and the simple forecasters the rest."""
    simple = np.broadcast_to(simple, len(CURVES)) + 1e-30
    return patch.object(Blend, "forecaster_weights", np.append(simple / simple.sum() * (1 - structural), structural))


# None of these is compiled into a program, so changing them in a running process is safe.
CANDIDATES = {
    "as built": nullcontext(),
    "half the sharpness": patch.object(weighting, "SHARPNESS", weighting.SHARPNESS / 2),
    "twice the sharpness": patch.object(weighting, "SHARPNESS", weighting.SHARPNESS * 2),
    "structural weight 0.2": prior_weights(0.2),
    "structural weight 0.5": prior_weights(0.5),
    "no fading curves": prior_weights(1 / 3, np.array(CURVES) != FADING),
    "a freer variance scale": patch.object(calibration, "LOG_SCALE_DEVIATION", 2 * calibration.LOG_SCALE_DEVIATION),
}


def replayed(function, results):
    """Return a stand-in whose nth call gives the nth of `results`, and adds that if it is missing."""
    calls = count()

    def stand_in(*arguments, **settings):
        place = next(calls)
        if place == len(results):
            results.append(function(*arguments, **settings))
        return results[place]

    return stand_in


def replayed_fits(results):
    """No candidate changes a product's own fit, so each is made once, and then given the candidate's weights."""
    learn_from = replayed(vars(learning)["_learn_from"], results)

    def stand_in(name, model, *arguments, **settings):
        pool, fits = learn_from(name, model, *arguments, **settings)
        groups = [replace(group, model=replace(group.model, calibration=model.calibration)) for group in fits.groups]
        return pool, fits._replace(groups=groups)

    return patch.object(learning, "_learn_from", stand_in)


def loss(table):
    overall = fleets.summary(table)
    return overall["vs run rate"] * overall["interval"]


def run(quick: bool) -> dict:
    loaded = [load_fleet(folder) for folder in fleet_folders().values()]
    if len(loaded) < 2:
        print("Set WFJAX_FLEETS to a folder of at least two fleets.")
        return {}
    origins = fleets.QUICK_ORIGINS if quick else fleets.ORIGINS
    tables, fits, standards = {}, [], []
    for name, candidate in list(CANDIDATES.items())[: 2 if quick else None]:
        replayed_standards = patch.object(fleets, "standard_forecasts", replayed(fleets.standard_forecasts, standards))
        with candidate, replayed_fits(fits), replayed_standards:
            tables[name] = fleets.scores(pl.concat(fleets.backtest(fleet, origins=origins) for fleet in loaded))

    print_table("As built", tables["as built"].columns, tables["as built"].rows())

    parts = []
    for fleet in loaded:
        is_left_out = pl.col("fleet") == fleet.name
        losses = {name: loss(table.filter(~is_left_out)) for name, table in tables.items()}
        best = min(losses, key=losses.get)
        print(f"Without {fleet.name}, the best is: {best}.")
        parts.append(tables[best].filter(is_left_out))
    tables["chosen without the fleet"] = pl.concat(parts)

    found = {name: fleets.summary(table) for name, table in tables.items()}
    rows = [[name, *(f"{value:.3f}" for value in overall.values())] for name, overall in found.items()]
    print_table("`auto` on all the fleets", ["constants", *found["as built"]], rows)
    return found
