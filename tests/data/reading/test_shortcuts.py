"""The quick ways through long or plain tables give what the slow ones do."""

import numpy as np
import polars as pl
import pytest

import wfjax
from wfjax.data.reading.doubts import _largest_and_total
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.options import ReadOptions
from wfjax.data.reading.sources.sheet_xml import STEP_BYTES, _count
from wfjax.data.reading.tables import FIRST_ROWS, Table


@pytest.mark.parametrize("last", ["A", "B", None])
def test_a_text_that_first_comes_in_the_last_row(last):
    frame = pl.DataFrame({"product": ["A"] * FIRST_ROWS + [last]})
    table = Table(frame, "claims", np.arange(len(frame)), Findings(ReadOptions()))
    texts, places = table.categories("product")
    assert [texts[place] for place in places] == frame["product"].fill_null("").to_list()


def test_parquet_with_repeated_texts_is_read_as_its_frame(tmp_path):
    simulation = wfjax.datasets.simulate(5, 24, warranty=12)
    claims = simulation.claims.with_columns(pl.col("claims").cast(pl.String), cost=pl.lit("$1,200.50"))
    claims.write_parquet(tmp_path / "claims.parquet")
    read, expected = (wfjax.read(source, simulation.sales) for source in (tmp_path / "claims.parquet", claims))
    assert read.products == expected.products
    for name in ("product", "sale", "age", "count"):
        np.testing.assert_array_equal(getattr(read.claims, name), getattr(expected.claims, name))
    assert set(read.claims.details["cost"]) == {1200.5}


@pytest.mark.parametrize("shift", range(4))
def test_cells_are_counted_at_every_alignment(shift):
    assert _count(b" " * shift + b"</c> " * STEP_BYTES + b"</c>", b"</c>") == STEP_BYTES + 1


def test_a_group_may_come_in_several_runs():
    largest, total = _largest_and_total(np.repeat([2, 0, 2], 50), np.repeat([1.0, 2.0, 3.0], 50))
    assert largest.tolist() == [2, 0, 3]
    assert total.tolist() == [100, 0, 200]
