"""The ways to index cells by cohort, against loops over the cohorts."""

import numpy as np
import pytest

from wfjax.models.drifting.cohort_effects import (
    by_cohort_and_age,
    by_period_and_cohort,
    cohort_totals,
    on_cells,
    on_coming_cells,
)


@pytest.mark.parametrize("size", [1, 5])
def test_a_cohort_runs_down_a_diagonal(size):
    cells = np.arange(1.0, size**2 + 1).reshape(size, size)
    values = np.arange(10.0, 10 + size)
    by_age, by_period, spread = np.zeros((3, size, size))
    for cohort in range(size):
        for age in range(size - cohort):
            by_age[cohort, age] = by_period[cohort + age, cohort] = cells[cohort + age, age]
            spread[cohort + age, age] = values[cohort]
    np.testing.assert_array_equal(by_cohort_and_age(cells), by_age)
    np.testing.assert_array_equal(by_period_and_cohort(cells), by_period)
    np.testing.assert_array_equal(cohort_totals(cells), by_age.sum(axis=1))
    np.testing.assert_array_equal(np.tril(on_cells(values)), spread)


@pytest.mark.parametrize(("size", "horizon"), [(1, 1), (5, 3), (2, 6)])
def test_coming_cells_carry_the_diagonals_on(size, horizon):
    values = np.arange(10.0, 10 + size)
    found = np.asarray(on_coming_cells(values, horizon, planned=-1.0))
    assert found.shape == (horizon, size + horizon)
    for cohort in range(size + horizon):
        for period in range(max(cohort, size), size + horizon):
            assert found[period - size, period - cohort] == (values[cohort] if cohort < size else -1)
