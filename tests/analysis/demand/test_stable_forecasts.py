"""A period's forecast and intervals depend on neither the horizon nor the order of the input. The data is simulated."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import wfjax
from wfjax.analysis.demand import auto, intervals

MONTHS = 48


def sales(count):
    """Steady series of several lengths, and after the first a sporadic, a short and a constant one."""
    random = np.random.default_rng(0)
    wave = 1 + 0.3 * np.sin(np.arange(MONTHS) * np.pi / 6)
    shocks = random.normal(size=(2, count, MONTHS))
    steady = 100 * wave * np.exp(0.03 * shocks[0].cumsum(axis=1) + 0.1 * shocks[1])
    series = [values[number % 7 :] for number, values in enumerate(steady)]
    series[1:4] = [random.poisson(0.4, MONTHS) * random.integers(1, 9, MONTHS), [4, 8, 6], [7] * 20][: count - 1]
    return pl.concat(
        pl.DataFrame({"product": f"{number:03}", "period": range(-len(values), 0), "value": np.array(values, float)})
        for number, values in enumerate(series)
    ).with_columns(pl.col("period") + MONTHS + 1)


@pytest.fixture(params=[("auto", 1), ("auto", 45), ("heuristic", 6)], ids=str)
def case(request, monkeypatch):
    model, count = request.param
    # As in a large set of series, only some origins are sampled, and the draws come in blocks.
    monkeypatch.setattr(auto, "POOL_SIZES", auto.POOL_SIZES[:1])
    monkeypatch.setattr(intervals, "BLOCK_CELLS", 100_000)
    return sales(count), partial(wfjax.demand, season=12, model=model)


def test_the_first_periods_do_not_change_with_the_horizon(case):
    frame, forecast = case
    # A horizon past the learned steps compiles again, and only `auto` treats those steps differently.
    longest = forecast(frame, horizon=30 if forecast.keywords["model"] == "auto" else 18)
    for horizon in (1, 6):
        shorter = forecast(frame, horizon=horizon)
        first = longest.to_frame().filter(pl.col("period") <= MONTHS + horizon)
        assert_frame_equal(shorter.to_frame(), first, rel_tol=1e-6)
        summed = (result.to_frame("portfolio").head(horizon) for result in (shorter, longest))
        assert_frame_equal(*summed, rel_tol=1e-6)
        assert_frame_equal(shorter.to_frame("fits"), longest.to_frame("fits"), rel_tol=1e-6)


def test_the_order_of_rows_and_the_products_names_change_nothing(case):
    frame, forecast = case
    reversed_names = (999 - pl.col("product").cast(int)).cast(str).str.zfill(3)
    plain = forecast(frame, horizon=6)
    renamed = frame.with_columns(reversed_names.alias("product"))
    shuffled = forecast(renamed.sample(fraction=1, shuffle=True, seed=1), horizon=6)
    assert_frame_equal(shuffled.to_frame("portfolio"), plain.to_frame("portfolio"), check_exact=True)
    for table in ("forecast", "totals", "fits"):
        restored = shuffled.to_frame(table).with_columns(reversed_names.alias("product"))
        assert_frame_equal(restored, plain.to_frame(table), check_row_order=False, check_exact=True)


def test_intervals_go_on_widening_past_the_learned_steps_and_hold():
    walks = 1000 + np.random.default_rng(0).normal(size=(100, MONTHS + 30)).cumsum(axis=1)
    product, period = np.indices((len(walks), MONTHS)).reshape(2, -1)
    frame = pl.DataFrame({"product": product, "period": period, "value": walks[:, :MONTHS].ravel()})
    found = wfjax.demand(frame, season=12, horizon=30).to_frame().sort(pl.col("product").cast(int), "period")
    low, high = (found[column].to_numpy().reshape(len(walks), -1) for column in ("lo_95", "hi_95"))
    widths = (high - low).mean(axis=0)
    assert 1.2 < widths[29] / widths[17] < 30 / 18
    assert ((low <= walks[:, MONTHS:]) & (walks[:, MONTHS:] <= high))[:, 18:].mean() > 0.88
