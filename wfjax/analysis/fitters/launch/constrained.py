"""Wu and Akbarov's two phases (their Table 2) for a whole portfolio, with all targets and cut-offs in one batch.

The first phase chooses each target's references (`selection`), and takes bounds from their rates (`bounds`). The second
maximises the target's likelihood within the bounds (`wfjax.models.launch.bounded`).

Source: Wu and Akbarov (2012), "Forecasting warranty claims for recently launched products", Reliability Engineering and
System Safety 106, 160-164.

Departures: the paper fixes one cut-off. Unless the user does too, each product takes the strictest that gives it a fit.
"""

from typing import Any, NamedTuple

import numpy as np

from wfjax.analysis.fitters.launch.bounds import Bounds, reference_bounds
from wfjax.analysis.fitters.launch.choice import Choice, subsystem_numbers
from wfjax.analysis.fitters.launch.rates import AgeRates
from wfjax.analysis.fitters.launch.relatives import MOST_LISTED
from wfjax.analysis.fitters.launch.selection import select_references
from wfjax.analysis.groups import Group, Rows, load_histories, padded_sizes
from wfjax.batch import map_rows, take_rows
from wfjax.data.portfolio import Portfolio
from wfjax.models.curves import Curve
from wfjax.models.launch.bounded import BoundedFit, BoundedProcess, RateBounds
from wfjax.models.launch.references import Reading, enclosing_pair

# From the furthest that an attempt can get, to the least far.
OUTCOMES = np.array(["ok", "not converged", "bounds not met", "unlike references", "too few references"], dtype=object)
OK, NOT_CONVERGED, NOT_MET, UNLIKE, TOO_FEW = range(len(OUTCOMES))


class Constrained(NamedTuple):
    """By product, at the strictest cut-off that got furthest. `groups` hold those whose status is `ok`."""

    groups: list[Group]
    status: np.ndarray
    bounds: Bounds
    cutoffs: np.ndarray
    shown: dict[int, Rows]  # the closest references


def fit_within_bounds(
    portfolio: Portfolio, ages: AgeRates, targets: Rows, curve: Curve, choice: Choice, reading: Reading = enclosing_pair
) -> Constrained:
    """Run both phases for `targets`. `reading` is how step 5 of the paper's Table 3 is understood."""
    bounds, shown = _first_phase(portfolio, ages, targets, choice, reading)
    coming = np.arange(ages.rates.shape[1]) >= ages.reach[:, None]
    limited = np.isfinite(bounds.upper) & coming
    limits = RateBounds(np.where(limited, bounds.lower, 0), np.where(limited, bounds.upper, np.inf))
    # By cut-off and product. An attempt that is OK here has yet to be solved.
    outcomes = np.select([~limited.any(axis=-1), bounds.unlike], [TOO_FEW, UNLIKE], OK)
    # A list that no cut-off filters is the same at all of them.
    unfiltered = list(choice.named) if choice.cutoff is None else []
    outcomes[1:, unfiltered] = TOO_FEW

    model = BoundedProcess(curve)
    groups = []
    for size, members in padded_sizes(portfolio, np.flatnonzero((outcomes == OK).any(axis=0))):
        # A product has one row in the batch for each cut-off that gave it bounds.
        places, cutoff_places = np.nonzero(outcomes[:, members].T == OK)
        rows = members[places]

        def load(chunk: Rows, size: int = size, rows: Rows = rows, cutoff_places: Rows = cutoff_places) -> tuple:
            cells = (cutoff_places[chunk], rows[chunk], slice(size + ages.look_ahead))
            return load_histories(portfolio, rows[chunk], size)[0], take_rows(limits, cells)

        fitted = map_rows(_fit, model, load, len(rows), chunk=64, lanes=model.lanes, label="Fitting launch-cmle")
        outcomes[cutoff_places, rows] = np.select(
            [~fitted.feasible, ~fitted.process.converged], [NOT_MET, NOT_CONVERGED], OK
        )
        strictest = cutoff_places == outcomes.argmin(axis=0)[rows]
        kept = (outcomes[cutoff_places, rows] == OK) & strictest
        group = Group("launch-cmle", model, rows, size, fitted, np.full(len(rows), "ok", dtype=object), {})
        if kept.any():
            groups.append(group.with_columns(curve=curve.name, **model.describe(fitted)).take(kept))

    best_cutoff = outcomes.argmin(axis=0)
    best = (best_cutoff, np.arange(len(portfolio.products)))
    cutoffs = np.array(choice.cutoffs)[best_cutoff]
    cutoffs[unfiltered] = np.nan
    closest = {row: each[best_cutoff[row]] for row, each in shown.items() if outcomes[best_cutoff[row], row] != TOO_FEW}
    return Constrained(groups, OUTCOMES[outcomes[best]], take_rows(bounds, best), cutoffs, closest)


def _first_phase(
    portfolio: Portfolio, ages: AgeRates, targets: Rows, choice: Choice, reading: Reading
) -> tuple[Bounds, dict[int, Any]]:
    """Return the bounds by cut-off and product, and the closest references by product and cut-off."""
    shape = (len(choice.cutoffs), *ages.rates.shape)
    shown: dict[int, Any] = {}
    whole = Bounds(
        typical=np.full(shape, np.nan),
        lower=np.full(shape, np.nan),
        upper=np.full(shape, np.nan),
        references=np.zeros(shape[:2], int),
        unlike=np.zeros(shape[:2], bool),
    )
    for selection in select_references(ages, targets, choice, subsystem_numbers(portfolio)):
        for array, part in zip(whole, reference_bounds(ages, selection, reading), strict=True):
            array[:, selection.targets] = part
        by_cutoff = [selection.closest(place, MOST_LISTED) for place in range(len(choice.cutoffs))]
        by_target = zip(*by_cutoff, strict=True)
        shown |= dict(zip(selection.targets.tolist(), by_target, strict=True))
    return whole, shown


def _fit(model: BoundedProcess, inputs: tuple) -> BoundedFit:
    return model.fit(*inputs)
