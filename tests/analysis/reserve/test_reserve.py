from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import wfjax
from benchmarks.reserve import costed_portfolio, scored
from wfjax.datasets import simulate

COVER = 12
WEIBULL = {"model": "nhpp", "curve": "weibull"}
WORLD = simulate(6, 24, horizon=COVER, cohorts=28, warranty=COVER, units=800, first_year=(0.03, 0.1), seed=3)
SOLD = WORLD.sales.filter(pl.col("sale_month") <= WORLD.as_of)


def fitted(claims=WORLD.claims, sales=SOLD, **options):
    return wfjax.fit(wfjax.read(claims, sales, **{"warranty": COVER, "as_of": WORLD.as_of} | options), **WEIBULL)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def test_the_default_reserve_meets_the_outcome_at_the_end_of_cover():
    portfolio, outcome = costed_portfolio(150, seed=7)
    error, _, products_held = scored(wfjax.reserve(portfolio, level=90), outcome)
    assert abs(error) < 0.03
    assert 0.85 <= products_held <= 0.97


def test_a_fixed_cost_scales_the_forecast_to_the_end_of_cover(fit):
    reserve, longer = wfjax.reserve(fit, cost=50), fit.forecast(COVER + 5)
    for column in ("mean", "lo_95", "hi_80", "median"):
        np.testing.assert_allclose(reserve.to_frame()[column], 50 * longer.to_frame("totals")[column])
        assert reserve.to_frame("reserve_total")[column][0] == pytest.approx(
            50 * longer.to_frame("portfolio")[column][-1]
        )
    assert reserve.to_frame().columns[:5] == ["product", "claims", "mean", "lo_80", "hi_80"]


def test_the_claims_to_come_and_the_accrual_rate_follow_from_the_curve(fit):
    scale, shape = fit.to_frame().select("scale", "shape").row(0)
    units = SOLD.filter(product="P1").sort("sale_month", descending=True)["units"].to_numpy()
    # The last cell spans half a month of cover, and takes half that month's intensity.
    intensity = (np.minimum(np.arange(24), COVER - 1) + 0.5) ** shape / scale**shape
    whole = ((COVER - 0.5) ** shape + (COVER + 0.5) ** shape) / 2 / scale**shape
    coming = (units * (whole - intensity))[:COVER].sum()
    row = wfjax.reserve(fit, cost=10).to_frame().row(0, named=True)
    assert row["claims"] == pytest.approx(coming)
    assert row["cost_per_unit"] == pytest.approx(
        10 * (coming + WORLD.claims.filter(product="P1")["claims"].sum()) / units.sum()
    )


def test_inflation_and_discounting_act_from_the_middle_of_each_period(fit):
    plain = wfjax.reserve(fit, cost=10).to_frame("runoff")["mean"].to_numpy()
    valued = wfjax.reserve(fit, cost=10, inflation=3, discount=8)
    expected = plain * (1.03 / 1.08) ** ((np.arange(COVER) + 0.5) / 12)
    np.testing.assert_allclose(valued.to_frame("runoff")["mean"], expected)
    assert valued.to_frame()["mean"].sum() == pytest.approx(expected.sum())


def test_planned_sales_are_left_out_and_noted(fit):
    planned = wfjax.reserve(fitted(sales=WORLD.sales))
    np.testing.assert_allclose(planned.to_frame()["mean"], wfjax.reserve(fit).to_frame()["mean"])
    assert any(f"{WORLD.sales['units'].sum() - SOLD['units'].sum():,} units" in note for note in planned.notes)


def test_costs_by_product_come_from_a_mapping_or_a_table(fit):
    prices = {f"P{number}": 10.0 * number for number in range(6, 0, -1)}
    headers = (["product", "cost"], ["Part No", "Cost per claim"])
    for cost in (prices, *(pl.DataFrame(list(prices.items()), names, orient="row") for names in headers)):
        table = wfjax.reserve(fit, cost=cost).to_frame()
        np.testing.assert_allclose(table["mean"] / table["claims"], [10, 20, 30, 40, 50, 60])


def test_the_spread_of_costs_widens_the_interval_as_a_compound_sum_does(fit):
    random = np.random.default_rng(0)
    costs = random.gamma(0.5 * WORLD.claims["claims"].to_numpy(), 200)
    claims = WORLD.claims.with_columns(cost=costs)
    table = wfjax.reserve(fitted(claims), level=90).to_frame()
    past, cost = claims.group_by("product").agg(pl.sum("claims", "cost")).sort("product").drop("product").to_numpy().T
    np.testing.assert_allclose(table["cost_per_claim"], cost / past)

    # Draw the counts, the true mean costs given the past claims, and then the claims' costs.
    mean, lo, hi = fit.forecast(level=90).to_frame("totals").select("mean", "lo_90", "hi_90").to_numpy().T
    counts = random.normal(mean, (hi - lo) / 3.29, (20_000, 6))
    means = random.gamma(0.5 * past, 2 * cost / past**2, counts.shape)
    lo, hi = np.quantile(random.gamma(0.5 * counts, 2 * means), [0.05, 0.95], axis=0)
    assert ((table["hi_90"] - table["lo_90"]) / (hi - lo)).mean() == pytest.approx(1, abs=0.05)


def test_a_product_with_no_recorded_cost_borrows_the_portfolios():
    claims = WORLD.claims.with_columns(cost=pl.when(pl.col("product") != "P2").then(30.0 * pl.col("claims")))
    reserve = wfjax.reserve(fitted(claims), cost={"P1": 7, "p3": 9})
    np.testing.assert_allclose(reserve.to_frame()["cost_per_claim"], [7, 30, 30, 30, 30, 30])
    assert any("no recorded cost (1)" in note for note in reserve.notes)
    assert any("name no product (1) are not used, such as 'p3'" in note for note in reserve.notes)
    assert any("no stated cost (5)" in note for note in reserve.notes)


def test_the_roll_forward_opens_with_the_earlier_reserve_and_adds_up_to_the_cent(command, tmp_path):
    claims = WORLD.claims.with_columns(cost=pl.col("claims") * 33.37)
    claims.write_csv(tmp_path / "claims.csv")
    SOLD.write_csv(tmp_path / "sales.csv")
    inputs = [tmp_path / "claims.csv", "--sales", tmp_path / "sales.csv", "--warranty", COVER, "--discount", 4]
    done = command("reserve", *inputs, "--model", "nhpp", "--curve", "weibull", "--since", "2023-03", "--out", tmp_path)
    assert done.exit_code == 0, done.stderr
    table = pl.read_csv(tmp_path / "roll_forward.csv", infer_schema=False)
    amounts = np.array([list(map(Decimal, row[1:])) for row in table.rows()])
    opening, paid, accrued, change, closing = amounts.T
    assert (opening - paid + accrued + change == closing).all()
    assert (amounts[:-1].sum(axis=0) == amounts[-1]).all()

    now, then = pl.read_csv(tmp_path / "reserve.csv"), wfjax.reserve(fitted(claims, as_of="2023-03"), discount=4)
    new_units = (
        SOLD.filter(pl.col("sale_month") > "2023-03").group_by("product").agg(pl.sum("units")).sort("product")["units"]
    )
    for found, expected in [
        (opening, then.to_frame()["mean"]),
        (closing, now["mean"]),
        (accrued, new_units * now["cost_per_unit"]),
    ]:
        np.testing.assert_allclose(found[:-1].astype(float), expected, atol=0.0051)
    assert float(paid[-1]) == pytest.approx(claims.filter(pl.col("claim_month") > "2023-03")["cost"].sum())
    assert f"{closing[-1]:,.2f}" in done.stdout
    assert "Set aside" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_roll_forward_from_before_the_first_sale_opens_at_zero(fit):
    total = wfjax.reserve(fit, cost=5, since="2020-01").to_frame("roll_forward").row(-1, named=True)
    assert total["opening"] == 0
    assert total["change_in_estimate"] == pytest.approx(0, abs=0.1)


def test_an_age_table_cannot_be_rolled_forward():
    table = pl.DataFrame({"age": [0, 1, 2], "at_risk": 100, "claims": 2})
    with pytest.raises(wfjax.InputError, match="no dates"):
        wfjax.reserve(wfjax.read(table, warranty=COVER), since=1)


def test_a_small_accrual_rate_keeps_its_digits(fit):
    reserve = wfjax.reserve(fit, cost=0.08)
    rates = [reserve.to_frame(name)["cost_per_unit"][0] for name in ("reserve_total", "reserve")]
    assert all(f"{rate:.4g}" in reserve._repr_html_() for rate in rates)


def test_intervals_of_a_fixed_cost_are_whole_claims(fit):
    table = wfjax.reserve(fit, cost=80).to_frame("runoff")
    assert (table.select("lo_80", "hi_80", "lo_95", "hi_95").to_numpy() % 80 == 0).all()


def test_the_command_says_that_a_product_fell_back(command, tmp_path):
    WORLD.claims.filter(pl.col("product") != "P2").write_csv(tmp_path / "claims.csv")
    SOLD.write_csv(tmp_path / "sales.csv")
    inputs = [tmp_path / "claims.csv", "--sales", tmp_path / "sales.csv", "--warranty", COVER, "--no-report"]
    done = command("reserve", *inputs, "--model", "nhpp", "--curve", "weibull", "--out", tmp_path)
    assert "1 product fell back" in done.stdout


def test_cover_that_has_run_out_needs_no_reserve():
    early = pl.col("sale_month") <= "2022-06"
    reserve = wfjax.reserve(fitted(WORLD.claims.filter(early), SOLD.filter(early)), cost=5)
    assert reserve.to_frame("reserve_total").select("claims", "mean", "hi_95").row(0) == (0, 0, 0)


def test_subsystems_add_up_and_count_their_units_once():
    claims = pl.concat(WORLD.claims.with_columns(subsystem=pl.lit(name)) for name in ("pump", "fan"))
    reserve = wfjax.reserve(fitted(claims.with_columns(cost=2.0 * pl.col("claims"))), cost={"P1": 2})
    assert any(note.startswith("Product parts with no stated cost (10)") for note in reserve.notes)
    assert reserve.to_frame()["mean"].sum() == pytest.approx(reserve.to_frame("reserve_parts")["mean"].sum())
    assert reserve.to_frame("reserve_total")["units"][0] == SOLD["units"].sum()
    whole, part = (np.array(reserve.plot(name).data[1].y) for name in ("P1", "P1 / fan"))
    np.testing.assert_allclose(whole, 2 * part)


def test_unlimited_cover_asks_for_the_warranty(command, tmp_path):
    WORLD.claims.write_csv(tmp_path / "claims.csv")
    SOLD.write_csv(tmp_path / "sales.csv")
    done = command("reserve", tmp_path / "claims.csv", "--sales", tmp_path / "sales.csv", "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert "--warranty" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": -1}, "0 or more"),
        ({"cost": float("nan")}, "0 or more"),
        ({"cost": {"P1": 5}}, "none for 'P2'"),
        ({"cost": {"other": 5}}, "names none of the products"),
        ({"cost": pl.DataFrame({"product": ["P1", "P1"], "cost": [1, 2]})}, "already has a cost"),
        ({"cost": pl.DataFrame({"SKU": ["P1"], "Total cost": [1]})}, "no column cost"),
        ({"discount": "4%"}, "discount"),
        ({"inflation": 3}, "inflation: it applies to money"),
        ({"discount": 3}, "discount: it applies to money"),
        ({"inflation": -100}, "inflation"),
        ({"since": "2023-12"}, "not before the as-of date"),
        ({"since": "soon"}, "since"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(wfjax.InputError, match=message):
        wfjax.reserve(fit, **options)
