"""A demand series that was exported before its last period was over."""

import pytest

from wfjax.data.reading.series.reader import read_series

STEADY = [210, 190, 205, 195] * 6


@pytest.mark.filterwarnings("ignore::wfjax.DataWarning")
@pytest.mark.parametrize(
    ("values", "doubted"),
    [
        ([*STEADY, 35], True),
        ([*STEADY, 150], False),
        ([*STEADY[:12], 40, *STEADY[:11], 35], False),
        ([*STEADY, 140, 90, 55, 35], False),
        ([5, 3, 8, 4] * 6 + [1], False),
    ],
)
def test_a_last_period_that_is_a_small_part_of_the_usual(values, doubted):
    assert any("looks incomplete" in doubt for doubt in read_series(values).grave_doubts) == doubted
