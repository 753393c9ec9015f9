"""The two scenarios of forecasts whose last period was a spike that may last, and of their sums.

With chance p a row's claims run at r times the usual level. Its variance, less that between the scenarios, is taken
to be count noise, which is r times as large if the spike lasts, and a remainder, which is r^2 times as large.

A sum keeps the jump that adds most to its variance, p (1 - p) d^2, and leaves the others in the variance.
"""

import numpy as np
from jaxtyping import Float, Int

from wfjax.analysis.forecast.moments import Moments
from wfjax.analysis.mixture import Jump
from wfjax.data.portfolio import sum_rows

ByPeriod = Float[np.ndarray, "row horizon"]
WithTotal = Float[np.ndarray, "row horizon+1"]


def largest_jumps(moments: Moments, noise: ByPeriod, owners: Int[np.ndarray, " row"]) -> tuple[Jump, Jump]:
    """Return the jumps of each owner's sum: by period, and of the total.

    `moments` are by row, and their total is the plain sum of their periods. `noise` is the variance that they would
    have if the claims were Poisson with a known mean.
    """
    found = np.zeros((len(Jump._fields), owners.max(initial=-1) + 1, moments.mean.shape[1] + 1))
    rows = np.flatnonzero(moments.chance > 0)
    if len(rows):
        spiked = Moments(*(values[rows] for values in moments))
        others_shared = sum_rows(moments.shared, owners)[owners[rows]] - spiked.shared
        jumps = _row_jumps(spiked, noise[rows], others_shared)
        between = jumps.chance * (1 - jumps.chance) * jumps.mean**2
        largest = np.zeros(found.shape[1:])
        np.maximum.at(largest, owners[rows], between)
        places, columns = np.nonzero((between > 0) & (between == largest[owners[rows]]))
        found[:, owners[rows[places]], columns] = np.stack(jumps)[:, places, columns]
    return Jump(*found[..., :-1]), Jump(*found[..., -1])


def _row_jumps(moments: Moments, noise: ByPeriod, others_shared: ByPeriod) -> Jump:
    """Return what each row's spike does to the sum that it is in. The last column is the total's."""
    chance = moments.chance[:, None]
    factor = moments.factor[:, None]
    # The change between the scenarios, as a share of the average, of what grows with the level and with its square.
    linear = (factor - 1) / (1 + chance * (factor - 1))
    quadratic = (factor**2 - 1) / (1 + chance * (factor**2 - 1))

    mean = _with_total(moments.mean)
    variance = np.column_stack([moments.variance, moments.total_variance])
    within = np.maximum(variance - moments.spike_variance[:, None] * mean**2, 0)
    from_counts = np.minimum(moments.clump_size[:, None] * _with_total(noise), within)
    from_others = 2 * _with_total(moments.shared) * _with_total(others_shared)
    change = linear * (from_counts + from_others) + quadratic * (within - from_counts)
    return Jump(np.broadcast_to(chance, mean.shape), linear * mean, change)


def _with_total(values: ByPeriod) -> WithTotal:
    return np.column_stack([values, values.sum(axis=1)])
