"""Windows of known claims, and claims with no sale date. All data here is simulated."""

import jax
import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import wfjax
from benchmarks import partial
from wfjax import pure
from wfjax.registry import MODELS

MONTH = pl.col("claim_month")
WINDOW = {"claims_from": "2024-01"}


@pytest.fixture(scope="module")
def world():
    return wfjax.datasets.simulate(3, 36, horizon=24, warranty=24, units=3000, first_year=0.05, seed=3)


@pytest.fixture(scope="module")
def totals(world):
    return world.claims.group_by("product", "claim_month", maintain_order=True).agg(pl.sum("claims"))


def read(claims, world, **options):
    return wfjax.read(claims, world.sales, warranty=24, **options)


def next_year(portfolio, model="auto", **options):
    return wfjax.fit(portfolio, model, **options).forecast(12).to_frame("totals")["mean"].to_numpy()


def month_numbers(frame, column):
    return (frame[column].to_numpy().astype("datetime64[M]") - np.datetime64("2022-01")).astype(int)


@pytest.mark.parametrize("linked_share", [0, 0.4])
@pytest.mark.parametrize("first", [0, 20])
def test_the_fit_maximises_the_likelihood_as_scipy_does(world, linked_share, first):
    claims = world.claims.filter(product="P1")
    sales = world.sales.filter(product="P1")
    linked = np.random.default_rng(0).binomial(claims["claims"], linked_share)
    rest = claims.with_columns(sale_month=pl.lit(None, pl.String), claims=pl.col("claims") - linked)
    rest = rest.group_by("product", "sale_month", "claim_month").agg(pl.sum("claims"))
    table = pl.concat([claims.with_columns(claims=linked), rest]).filter(pl.col("claims") > 0)
    portfolio = wfjax.read(table, sales, warranty=24, claims_from=str(np.datetime64("2022-01") + first))
    fitted = wfjax.fit(portfolio, "nhpp", curve="weibull").to_frame().row(0, named=True)

    sale, period = (month_numbers(claims, column) for column in ("sale_month", "claim_month"))
    cells = np.zeros((36, 36))
    cells[sale, period] = linked
    by_period = np.bincount(period, claims["claims"] - linked, 36)
    age = np.arange(36) - np.arange(36)[:, None]
    covered = np.clip(24.5 - age, 0, 1)

    def loss(point):
        scale, shape = np.exp(point)
        rates = (np.maximum(age + 0.5, 0) / scale) ** shape - (np.maximum(age - 0.5, 0) / scale) ** shape
        mean = sales["units"].to_numpy()[:, None] * covered * rates
        with_sale = stats.poisson.logpmf(cells, linked_share * mean)[:, first:].sum()
        return -with_sale - stats.poisson.logpmf(by_period, (1 - linked_share) * mean.sum(axis=0))[first:].sum()

    best = optimize.minimize(loss, [5, 0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    assert [fitted["scale"], fitted["shape"]] == pytest.approx(np.exp(best.x), rel=1e-4)


def test_parts_of_a_history_forecast_nearly_as_well_as_all_of_it():
    table = partial.scores(partial.simulated_cases("24 months of cover", seed=0))
    assert table["part"].to_list() == ["full", "totals", "half unlinked", "last third"]
    assert table["ratio"].max() < 2
    assert table["held"].min() >= 0.85


def test_every_layout_of_totals_is_the_same_portfolio(world, totals):
    one_table = world.sales.rename({"sale_month": "month"}).join(
        totals.rename({"claim_month": "month"}), on=["product", "month"], how="left", maintain_order="left"
    )
    blank_sales = totals.with_columns(sale_month=pl.lit(""))
    expected = read(totals, world).to_arrays()[0]
    for portfolio in (wfjax.read(one_table.fill_null(0), warranty=24), read(blank_sales, world)):
        jax.tree.map(np.testing.assert_array_equal, portfolio.to_arrays()[0], expected)
    assert expected.unlinked.sum() == expected.claims.sum() == totals["claims"].sum()


def test_blank_totals_are_unknown_before_the_first_count_and_planned_after_the_last():
    months = [f"2024-{month:02d}" for month in range(1, 8)]
    table = pl.DataFrame({"month": months, "units": 1000, "claims": [None, None, 25, 35, 45, 55, None]})
    portfolio = wfjax.read(table)
    assert portfolio.as_of == "2024-06"
    assert next_year(portfolio, "nhpp", curve="constant") == pytest.approx(10 * (7 * 12 - 0.5))


def test_the_papers_units_in_the_market_equal_its_vectors(x64):
    units = np.array([500, 1100, 1800, 2400, 2900, 3100, 3000, 2800.0])
    claims = np.array([2, 7, 11, 18, 22, 27, 29, 25.0])
    months = [f"2024-{month:02d}" for month in range(1, 11)]
    table = pl.DataFrame({"month": months, "in_service": [*units, 2500, 2000], "claims": [*claims, None, None]})
    forecast = wfjax.fit(wfjax.read(table), "nhpp", curve="weibull").forecast(2).to_frame()["mean"]

    def means(point, units, first):
        return units * np.diff((np.arange(first, first + len(units) + 1) / np.exp(point[0])) ** np.exp(point[1]))

    best = optimize.minimize(
        lambda point: -stats.poisson.logpmf(claims, means(point, units, 0)).sum(),
        [4, 0],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    assert forecast.to_numpy() == pytest.approx(means(best.x, np.array([2500, 2000]), 8), rel=1e-4)


@pytest.mark.parametrize("name", [name for name, entry in MODELS.items() if not entry.takes_unlinked])
def test_a_model_that_needs_ages_says_so(world, totals, name):
    portfolio = read(totals, world)
    with pytest.raises(wfjax.InputError, match=r"needs each claim's sale date.*auto, nhpp"):
        wfjax.fit(portfolio, name)
    history = jax.tree.map(lambda grid: grid[0], portfolio.to_arrays()[0])
    with pytest.raises(wfjax.InputError, match="unlinked"):
        pure.model(name).fit(history)


def test_the_weighted_mixed_process_takes_totals(world, totals):
    truth = world.expected[:, :12].sum(axis=1)
    assert next_year(read(totals, world), "wmnhpp", theta=0.3) == pytest.approx(truth, rel=0.1)


def test_the_run_rate_needs_neither_sale_dates_nor_old_claims(world, totals):
    full = next_year(read(world.claims, world), "run-rate")
    for portfolio in (read(totals, world), read(world.claims, world, **WINDOW)):
        assert next_year(portfolio, "run-rate") == pytest.approx(full)


def test_claims_before_the_window_change_nothing(world):
    histories = [
        read(claims, world, **WINDOW).to_arrays()[0]
        for claims in (world.claims, world.claims.filter(MONTH >= "2024-01"))
    ]
    jax.tree.map(np.testing.assert_array_equal, *histories)
    assert not histories[0].exposure[:, :24].any()
    np.testing.assert_array_equal(
        histories[0].exposure[:, 24:], read(world.claims, world).to_arrays()[0].exposure[:, 24:]
    )


def test_an_earlier_origin_knows_no_later_claims(world, totals):
    now = read(totals, world)
    then = wfjax.read(
        totals.filter(MONTH <= "2023-12"), world.sales.filter(pl.col("sale_month") <= "2023-12"), warranty=24
    )
    jax.tree.map(np.testing.assert_array_equal, now.known_at(now.last_period - 12).to_arrays(), then.to_arrays())


def test_a_backtest_of_totals_is_given_the_later_sales(world, totals):
    result = wfjax.backtest(read(totals, world), ["nhpp"], horizon=6, origins=1)
    cases = result.to_frame("cases")
    assert cases["observed"][-3:].sum() == totals.filter(MONTH > "2024-06")["claims"].sum()
    assert cases["mean"].sum() == pytest.approx(cases["observed"].sum(), rel=0.05)


def test_the_cost_per_unit_counts_the_claims_before_the_window(world):
    def per_unit(portfolio):
        reserve = wfjax.reserve(wfjax.fit(portfolio, "nhpp", curve="weibull"), cost=100)
        return reserve.to_frame()["cost_per_unit"].to_numpy()

    windowed = read(world.claims, world, **WINDOW)
    assert per_unit(windowed) == pytest.approx(per_unit(read(world.claims, world)), rel=0.04)
    with pytest.raises(wfjax.InputError, match=r"since: .*known from 2024-01"):
        wfjax.reserve(windowed, since="2023-06")


def test_sharing_a_row_between_cohorts_keeps_its_cost_and_the_spread_of_costs(world, totals):
    random = np.random.default_rng(0)
    costed = totals.with_columns(cost=random.gamma(totals["claims"], 80))
    costs = wfjax.reserve(wfjax.fit(read(costed, world), "nhpp")).liability.costs
    by_product = costed.group_by("product", maintain_order=True).agg(pl.sum("cost") / pl.sum("claims"))
    assert costs.mean == pytest.approx(by_product["cost"].to_numpy())
    assert costs.variance.mean() == pytest.approx(80**2, rel=0.3)


def test_alerts_judge_batches_by_linked_claims_and_periods_by_all(world, totals, tmp_path):
    recall = totals.with_columns(pl.col("claims") * pl.when(product="P2", claim_month="2024-06").then(3).otherwise(1))
    found = wfjax.alerts(read(recall, world))
    assert found.to_frame("calendar_alerts")["product", "claim_month"].row(0) == ("P2", "2024-06")
    assert found.to_frame().is_empty()
    found.to_html(tmp_path / "alerts.html")
    assert "no batch was tested" in (tmp_path / "alerts.html").read_text(encoding="utf-8")
    assert wfjax.alerts(read(world.claims, world, **WINDOW)).to_frame("calendar_alerts").is_empty()


@pytest.mark.parametrize(
    "options", [{"sales_lag": 2}, {"reporting_lag": 1}, {"repairable": False}, {"mileage_limit": 30000, "usage": 15000}]
)
def test_no_unlinked_claim_is_lost_to_an_adjustment(world, totals, options):
    portfolio = read(totals.filter(MONTH > "2022-01"), world, claims_from="2022-02", **options)
    history = portfolio.to_arrays()[0]
    assert history.unlinked.sum() == totals.filter(MONTH > "2022-01")["claims"].sum()
    assert history.exposure[history.claims > 0].min() > 0


def test_a_few_blank_sale_dates_leave_every_model_open(world):
    blank = pl.int_range(pl.len()) % 20 == 0
    claims = world.claims.with_columns(sale_month=pl.when(~blank).then("sale_month"))
    portfolio = read(claims, world)
    assert portfolio.to_arrays()[0].claims.sum() == world.claims["claims"].sum()
    assert next_year(portfolio, "chain-ladder") == pytest.approx(
        next_year(read(world.claims, world), "chain-ladder"), rel=0.02
    )
