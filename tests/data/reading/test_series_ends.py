"""Series that start late, stop early or have a stray date."""

import numpy as np
import polars as pl
import pytest

import wfjax
from wfjax import DataWarning, InputError
from wfjax.data.reading.series.reader import read_series

STEADY = [100 + 7 * period % 11 for period in range(36)]


def frame(**series):
    rows = [(name, *pair) for name, values in series.items() for pair in enumerate(values) if pair[1] is not None]
    return pl.DataFrame(rows, ["product", "period", "value"], orient="row")


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (STEADY[:30], r"stop early, with no decline: 'B' \(the first after 29, while the data runs to 35"),
        (STEADY[:30] + [0] * 6, r"stop early, with no decline: 'B' \(the first after 29"),
        ([None] * 30 + STEADY[:6], r"start late, at their full level: 'B' \(the first in 30"),
    ],
)
def test_a_cut_is_grave_in_a_large_series_only(values, doubt):
    with pytest.warns(DataWarning, match=doubt):
        read_series(frame(A=STEADY, B=values))
    small = read_series(frame(A=[50 * value for value in STEADY], B=values))
    assert not small.grave_doubts
    assert "'B'" in " ".join(note for note in small.notes if note.startswith("Doubt"))


@pytest.mark.parametrize("seed", range(20))
def test_launches_withdrawals_and_sporadic_demand_get_no_doubt(seed):
    random = np.random.default_rng(seed)
    series = {"steady": random.poisson(200, 36), "sporadic": random.poisson(0.5, 36)}
    series["withdrawn"] = random.poisson(100 * np.minimum(np.arange(30, 0, -1) / 10, 1))
    for number in range(1 + seed % 4):
        start = int(random.integers(3, 28))
        series[f"new {number}"] = [None] * start + list(
            random.poisson(100 * np.minimum(np.arange(1, 37 - start) / 6, 1))
        )
    assert not wfjax.check(frame(**series)).doubts


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (STEADY + [None] * 11 + [100], "47, in row 72, lies 12 periods after the rest of product 'B'"),
        ([100] + [None] * 11 + STEADY[:24], "0, in row 36, lies 12 periods before the rest of product 'B'"),
    ],
)
def test_a_stray_date(values, doubt):
    with pytest.raises(InputError, match=doubt):
        read_series(frame(A=STEADY, B=values))
    for gaps in ("zero", "interpolate"):
        with pytest.warns(DataWarning, match=doubt):
            assert len(read_series(frame(A=STEADY, B=values), gaps=gaps).grave_doubts) == 1
