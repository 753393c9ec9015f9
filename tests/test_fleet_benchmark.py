import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import wfjax
from benchmarks import fleet_data, fleet_methods, fleets


def tiny_tables():
    """One cohort each: `a` makes 2, 4, ... 16 claims, and `b` 5 a month, with 20 units retired in its fourth."""
    months = [f"2024-{month:02d}" for month in range(1, 9)]
    cohort = {"sale_month": "2024-01"}
    counts = [*range(2, 18, 2), *[5] * 8]
    return {
        "sales": pl.DataFrame({"product": ["a", "b"], **cohort, "units": 100}),
        "claims": pl.DataFrame(
            {"product": [*"a" * 8, *"b" * 8], **cohort, "claim_month": months * 2, "claims": counts}
        ),
        "retired": pl.DataFrame({"product": ["b"], **cohort, "retire_month": "2024-04", "units": 20}),
    }


def tiny(repairable=True, last_complete="2024-08"):
    return fleet_data.make_fleet("tiny", tiny_tables(), "month", repairable, last_complete)


def test_the_standard_means_are_those_worked_by_hand():
    means = {name: mean for name, (mean, _) in fleet_methods.standard_forecasts(tiny(), 4, 2).items()}
    unit_months = np.array([200, 160])
    np.testing.assert_allclose(means["run rate"], unit_months * 20 / 350)
    np.testing.assert_allclose(means["age rates"], unit_months * [18 / 300, 15 / 300])
    np.testing.assert_allclose(means["recent age rates"], means["age rates"])
    np.testing.assert_allclose(means["shared curve"], unit_months * 33 / 600)


def test_failed_units_leave_a_fleet_that_is_not_repaired():
    mean, _ = fleet_methods.standard_forecasts(tiny(repairable=False), 4, 2)["run rate"]
    rate = 20 / (100 / 2 + 98 + 94 + 88)
    assert mean[0] == pytest.approx(80 * rate * (1 + np.exp(-rate)))


def test_the_standard_methods_see_nothing_after_the_origin():
    whole, cut = (fleet_methods.standard_forecasts(tiny(last_complete=end), 4, 2) for end in ("2024-08", "2024-06"))
    changed = tiny()
    changed.cells["claims"][:, :, 4:] += 50
    changed.cells["retired"][:, :, 4:] += 5
    np.testing.assert_equal(cut, whole)
    np.testing.assert_equal(fleet_methods.standard_forecasts(changed, 4, 2), whole)


def test_the_weibull_recovers_a_power_law():
    years = np.arange(13) / 12
    rates = np.diff(0.3 * years**1.7)
    np.testing.assert_allclose(fleet_methods.weibull_rates(1e4 * rates, np.full(12, 1e4), years), rates, rtol=1e-3)


def test_the_variance_and_the_interval():
    seen = np.array([[4.0, 10, 16]])
    # Pearson's sum is 7.2, on 2 degrees of freedom.
    assert fleet_methods.quasi_poisson_variance(np.array([15.0]), np.full((1, 3), 10), seen) == pytest.approx(
        3.6 * 22.5
    )
    _, low, high = fleet_methods.with_interval(np.array([20.0, 1e6]), np.array([0.0, 1e8]))
    assert (low[0], high[0]) == stats.poisson.interval(0.9, 20)
    assert (low[1], high[1]) == pytest.approx((1e6 - 16_449, 1e6 + 16_449), rel=1e-4)


def test_the_scores_are_those_worked_by_hand():
    forecasts = {
        "wfjax": [(10, 12, 8, 16), (30, 24, 20, 28)],
        "run rate": [(10, 20, 0, 24), (30, 36, 30, 38)],
        "weibull": [(10, 11, 11, 12), (30, 27, 26, 28)],
        "wfjax portfolio": [(40, 40, 39, 41)],
    }
    rows = [("tiny", "near", 4, method, "", *case) for method, cases in forecasts.items() for case in cases]
    table = fleets.scores(pl.DataFrame(rows, schema=fleets.CASE_COLUMNS, orient="row"))
    expected = {"cases": 2, "error": 0.2, "vs run rate": 0.5, "vs best": 2, "bias": 0.9, "held": 0.5, "totals": 1}
    assert table.drop("fleet", "reach").row(0, named=True) == pytest.approx(expected | {"interval": 56 / 32})
    other = table.with_columns(pl.col("vs run rate") * 4, held=1.0)
    overall = fleets.summary(pl.concat([table, other]))
    assert [overall[name] for name in ("vs run rate", "worst vs run rate", "held")] == pytest.approx([1, 2, 0.75])


def test_a_backtest_takes_settings_or_a_function_and_shows_it_only_the_past():
    shown = []

    def run_rate(portfolio):
        shown.append((portfolio.as_of, portfolio.claim_totals.sum()))
        return wfjax.fit(portfolio, "run-rate")

    cars = fleet_data.bundled_cars()
    cases = fleets.backtest(cars, run_rate, origins=1)
    table = wfjax.datasets.load("luxury_car")
    age = pl.col("month_in_service")
    assert shown == [("2001-06", table.filter(age < 6)["claims_final"].sum())]
    totals = cases.filter(method="wfjax portfolio")["actual"].to_list()
    assert totals == [table.filter(age.is_between(6, last))["claims_final"].sum() for last in (11, 29)]
    assert cases.equals(fleets.backtest(cars, {"model": "run-rate"}, origins=1))


def test_the_environment_names_the_fleets(monkeypatch, tmp_path):
    monkeypatch.delenv("WFJAX_FLEETS", raising=False)
    assert fleet_data.fleet_folders() == {}
    monkeypatch.setenv("WFJAX_FLEETS", str(tmp_path))
    with pytest.raises(SystemExit, match="no folder"):
        fleet_data.fleet_folders()
    folder = tmp_path / "tiny"
    folder.mkdir()
    (folder / "about.json").write_text(
        json.dumps({"period": "quarter", "repairable": True, "last_complete": "2024-04"})
    )
    for name, rows in tiny_tables().items():
        rows.write_csv(folder / f"{name}.csv")
    fleet = fleet_data.load_fleet(fleet_data.fleet_folders()["tiny"])
    assert fleet.cells["claims"][:, 0].tolist() == [[12, 30], [15, 15]]
    assert fleet.portfolio(2).as_of == "2024-Q2"
