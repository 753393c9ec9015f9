"""Claims that are cut off get a doubt that names the remedy, and sound ones get none. All data here is simulated."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import wfjax
from benchmarks import doubts
from wfjax.data.reading.portfolios.cliffs import Section, find_cliffs

MONTH = pl.col("claim_month")
SALE = pl.col("sale_month")
OF_P2 = pl.col("product") == "P2"


@pytest.fixture(scope="module")
def world():
    return wfjax.datasets.simulate(4, 36, warranty=24, units=1000, first_year=0.03, seed=1)


def doubts_of(claims, world, **options):
    return wfjax.check(claims, world.sales, **{"warranty": 24} | options).doubts


def test_at_most_one_in_twenty_clean_portfolios_gets_a_doubt():
    assert sum(bool(doubts.clean_doubts(seed)) for seed in range(200)) <= 10


@pytest.mark.parametrize("damage", doubts.DAMAGES, ids=lambda damage: damage.__name__)
@settings(max_examples=6)
@given(seed=st.integers(0, 19))
def test_damage_leaves_the_forecast_alone_or_is_named(damage, seed):
    # A few claims lost from a small product look like chance. The benchmark counts how often that matters.
    ratio, said = doubts.damaged_forecast(damage, seed)
    assert doubts.is_named(damage, said) or ratio == pytest.approx(1, abs=doubts.TOLERANCE)


@pytest.mark.parametrize(
    ("kept", "seen", "remedy"),
    [
        (MONTH >= "2024-01", "There are no claims before 2024-01", "--claims-from 2024-01"),
        (SALE >= "2022-07", "There are no claims on units sold before 2022-07", "leave out those sales"),
        (SALE <= "2023-09", "There are no claims on units sold after 2023-09", "leave out those sales"),
        (~OF_P2 | (MONTH >= "2023-06"), "'P2' has no claims before 2023-06", "claims_from column"),
        (~OF_P2 | (MONTH <= "2024-09"), "'P2' has no claims after 2024-09", "--as-of 2024-09"),
        (MONTH != "2023-05", "There are no claims in '2023-05'", "before and after"),
        (~OF_P2 | ~MONTH.str.starts_with("2023"), "'P2' has no claims in '2023-01'", "may be missing"),
        (~SALE.str.starts_with("2023"), "There are no claims on units sold in '2023-01'", "may be missing"),
        (~OF_P2, "In the sales only, and read as free of claims: 'P2'", "may be missing"),
    ],
)
def test_each_cut_gets_one_doubt(world, kept, seen, remedy):
    assert doubts_of(world.claims, world) == ()
    (doubt,) = doubts_of(world.claims.filter(kept), world)
    assert doubt.startswith(seen)
    assert remedy in doubt


def test_claims_that_end_before_actual_sales_are_doubted_but_not_before_plans(world):
    claims = world.claims.filter(MONTH <= "2024-06")
    (doubt,) = doubts_of(claims, world)
    assert "later claims are missing" in doubt
    assert doubts_of(claims, world, as_of="2024-06") == ()
    plans = world.sales.with_columns(units=pl.when(SALE > "2024-06").then(1000).otherwise("units"))
    assert wfjax.check(claims, plans, warranty=24).doubts == ()


@pytest.mark.parametrize("rows", [150, 230, 400])
def test_a_file_that_breaks_off_within_a_sale_period_is_doubted(world, rows):
    claims = world.claims.filter(product="P1").head(rows)
    (doubt,) = wfjax.check(claims, world.sales.filter(product="P1"), warranty=24, as_of="2024-12").doubts
    assert "on units sold after" in doubt or "--as-of" in doubt


def test_the_remedies_end_the_doubts(world):
    assert doubts_of(world.claims.filter(MONTH >= "2024-01"), world, claims_from="2024-01") == ()
    sales = world.sales.with_columns(claims_from=pl.when(OF_P2).then(pl.lit("2023-06")))
    assert wfjax.check(world.claims.filter(~OF_P2 | (MONTH >= "2023-06")), sales, warranty=24).doubts == ()


@pytest.mark.parametrize("month", ["2025-01", "2025-04", "2025-12"])
def test_a_stray_late_date_is_a_warning_that_names_its_row(world, month, tmp_path):
    stray = pl.DataFrame({"product": "P1", "sale_month": "2024-10", "claim_month": month, "claims": 1})
    pl.concat([world.claims[:5], stray, world.claims[5:]], how="vertical_relaxed").write_csv(tmp_path / "claims.csv")
    with pytest.warns(wfjax.DataWarning, match=r"only 1 claim after 2024-12.*row 7 of .*claims.csv.*--as-of 2024-12"):
        wfjax.read(tmp_path / "claims.csv", world.sales, warranty=24)
    assert doubts_of(tmp_path / "claims.csv", world, as_of="2024-12") == ()


@pytest.mark.parametrize("stated", [None, 36])
def test_a_longer_cover_than_the_ages_show_is_doubted(world, stated):
    (doubt,) = doubts_of(world.claims, world, warranty=stated)
    assert "no claims older than 24 months" in doubt
    assert "--warranty 24" in doubt


def test_a_shorter_cover_than_the_ages_show_is_doubted(world):
    (doubt,) = doubts_of(world.claims, world, warranty=12)
    assert "past the stated cover, up to age 24" in doubt


def test_every_cut_product_of_a_large_portfolio_is_counted():
    world = wfjax.datasets.simulate(600, 36, units=1000, first_year=0.05)
    claims = world.claims.filter((pl.col("product") > "P200") | (MONTH <= "2024-06"))
    (doubt,) = wfjax.check(claims, world.sales).doubts
    assert "and 194 more" in doubt


@pytest.fixture(scope="module")
def totals(world):
    return world.claims.group_by("product", "claim_month", maintain_order=True).agg(pl.sum("claims"))


@pytest.mark.parametrize(
    ("claims_kept", "sales_kept", "cover", "said"),
    [
        (MONTH >= "2024-01", True, 24, "--claims-from 2024-01"),
        (MONTH >= "2024-01", SALE >= "2024-01", 24, "If units were sold before 2024-01"),
        (True, SALE <= "2023-06", 24, "Later sales may be missing"),
        (True, SALE <= "2022-12", 6, "past the stated cover are left out"),
        (True, True, 2, "If the cover is longer than stated"),
    ],
)
def test_totals_that_do_not_fit_their_sales_are_doubted(world, totals, claims_kept, sales_kept, cover, said):
    assert said in wfjax.check(totals.filter(claims_kept), world.sales.filter(sales_kept), warranty=cover).doubts[0]


@pytest.mark.parametrize("month", ["2025-02", "2025-09"])
def test_a_stray_late_date_among_totals_is_doubted(world, totals, month):
    stray = pl.DataFrame({"product": "P1", "claim_month": month, "claims": 1})
    assert "--as-of 2024-12" in doubts_of(pl.concat([totals, stray], how="vertical_relaxed"), world)[0]


def test_recent_claims_with_no_sale_date_are_no_cliff(world):
    claims = world.claims.with_columns(sale_month=pl.when(MONTH < "2024-07").then(SALE))
    claims = claims.group_by("product", "sale_month", "claim_month", maintain_order=True).agg(pl.sum("claims"))
    assert doubts_of(claims, world) == ()


def test_units_in_service_get_the_same_doubts():
    months = (np.datetime64("2022-01") + np.arange(24)).astype(str)
    units = 1000 * np.arange(1, 25)
    claims = np.random.default_rng(0).poisson(units / 200)

    def said(claims, months=months):
        return " ".join(wfjax.check(pl.DataFrame({"month": months, "in_service": units, "claims": claims})).doubts)

    assert said(claims) == ""
    assert "no claims after 2023-06" in said(claims * (months <= "2023-06"))
    assert "--claims-from 2023-01" in said(claims * (months >= "2023-01"))
    assert "2023-12 looks incomplete" in said(claims // np.where(months == "2023-12", 4, 1))
    assert "--cumulative" in said(claims.cumsum())
    assert "--as-of 2023-11" in said(claims, [*months[:-1], "2024-12"])


@pytest.mark.parametrize(
    ("stated", "first"), [("2023-07", "2023-Q3"), ("2023-Q3", "2023-Q3"), ("2023-08-15", "2023-Q4")]
)
def test_a_period_that_is_known_in_part_is_unknown(world, stated, first):
    notes = wfjax.check(world.claims, world.sales, period="quarter", warranty=8, claims_from=stated).notes
    assert f"Claims before {first} are unknown, and are not taken as zero." in notes


def test_running_totals_are_doubted_but_growing_totals_are_not(world):
    totals = world.claims.group_by("product", "claim_month").agg(pl.sum("claims")).sort("product", "claim_month")
    running = totals.with_columns(pl.col("claims").cum_sum().over("product"))
    assert any("--cumulative" in doubt for doubt in doubts_of(running, world))
    growing = wfjax.datasets.simulate(1, 24, units=200_000, first_year=0.1, shape=1.5)
    totals = growing.claims.group_by("claim_month").agg(pl.sum("claims")).sort("claim_month")
    assert totals["claims"].diff().min() > 0
    assert wfjax.check(totals, growing.sales).doubts == ()


def test_with_one_age_the_evidence_is_the_binomial_chance_of_no_claims():
    claims = np.array([3.0, 3, 3, 3, 3, 3, 0, 0])[None, :, None]
    found = find_cliffs(Section(np.ones(claims.shape), claims, np.zeros((1, 8))))
    assert (found.place.item(), found.width.item(), found.expected.item()) == (5, 2, pytest.approx(6))
    assert found.evidence.item() == pytest.approx(-stats.binom.logpmf(0, 18, 2 / 8))
