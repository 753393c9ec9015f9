"""The `fleets` benchmark with each fleet left out of the choice of constants.

Each candidate changes one constant of the default model's weights or calibration. A fleet is scored under the candidate
that does best on the other fleets, by the product of the error ratio and the interval ratio. The model's form, and its
other constants, were chosen with all the fleets in view, and no run can undo that.
"""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import polars as pl

from benchmarks import fleets
from benchmarks.fleet_data import fleet_folders, load_fleet
from benchmarks.measure import print_table
from wfjax.analysis.pooling import calibration, weighting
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
    "no fading curves": prior_weights(1 / 3, CURVES != FADING),
    "a freer variance scale": patch.object(calibration, "LOG_SCALE_DEVIATION", 2 * calibration.LOG_SCALE_DEVIATION),
}


def loss(table):
    overall = fleets.summary(table)
    return overall["vs run rate"] * overall["interval"]


def run(quick: bool) -> dict:
    loaded = [load_fleet(folder) for folder in fleet_folders().values()]
    if len(loaded) < 2:
        print("Set WFJAX_FLEETS to a folder of at least two fleets.")
        return {}
    origins = fleets.QUICK_ORIGINS if quick else fleets.ORIGINS
    tables = {}
    for name, candidate in list(CANDIDATES.items())[: 2 if quick else None]:
        with candidate:
            tables[name] = fleets.scores(pl.concat(fleets.backtest(fleet, origins=origins) for fleet in loaded))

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
