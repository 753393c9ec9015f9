"""The same claims or sales given twice in another form, all of them simulated."""

import numpy as np
import polars as pl
import pytest

import wfjax

pytestmark = pytest.mark.filterwarnings("ignore::wfjax.DataWarning")
MONTHS = [f"{2022 + month // 12}-{month % 12 + 1:02d}" for month in range(24)]


def sold(seed=0):
    return pl.DataFrame({"sale_month": MONTHS, "units": np.random.default_rng(seed).integers(400, 600, 24)})


def claimed(seed=0):
    rng = np.random.default_rng(seed)
    rows = [(MONTHS[sale], claim, rng.poisson(3)) for sale in range(24) for claim in MONTHS[sale + 1 :]]
    return pl.DataFrame(rows, ["sale_month", "claim_month", "claims"], orient="row")


def by_month(claims):
    return claims.group_by("claim_month", maintain_order=True).agg(pl.col("claims").sum())


def restated(sales):
    return sales.with_columns(pl.col("units") + pl.int_range(pl.len()) % 7)


def split(header, parts):
    return pl.concat(part.with_columns(pl.lit(name).alias(header)) for name, part in parts.items())


def grave(claims, sales, **options):
    return " ".join(wfjax.read(claims, sales, **options).grave_doubts)


def test_totals_beside_their_own_claims_are_doubted():
    assert "claims #2 frame has about as many claims" in grave([claimed(), by_month(claimed())], sold())
    assert not grave([claimed(), by_month(claimed(1))], sold())


def test_restated_sales_are_doubted_and_regions_are_not():
    assert "restates" in grave(claimed(), [sold()[:18], restated(sold())])
    assert not any(grave(claimed(), [sold(), sold(seed)]) for seed in range(1, 10))


@pytest.mark.parametrize(
    ("header", "parts"),
    [
        ("Snapshot", {"2024-01-31": sold(), "2024-02-29": sold(1)}),
        ("Kind", {"Sell-in": sold(), "Sell-out": sold(1)}),
        ("Source", {"ERP": sold(), "CRM": restated(sold())}),
    ],
)
def test_a_column_of_versions_is_doubted_until_one_is_chosen(header, parts):
    choice = f"{header}={list(parts)[-1]}"
    assert f'--where "{choice}"' in grave(claimed(), split(header, parts))
    assert not grave(claimed(), split(header, parts), where=choice)


def test_parts_of_the_sales_are_not_versions():
    assert not grave(claimed(), split("Source", {"Web": sold(), "Shop": sold(1)}))
    assert not grave(claimed(), split("Region", {"East": sold(), "West": restated(sold())}))
    assert not grave(claimed(), split("Status", {"Final": sold()[:20], "Provisional": sold()[20:]}))


def lines(header, prefix):
    cells = claimed()
    rows = cells[np.repeat(np.arange(len(cells)), cells["claims"])].drop("claims")
    rows = rows.with_columns(pl.Series(header, [f"{prefix}{1001 + row}" for row in range(len(rows))]))
    return split("Line", {"Part": rows, "Labour": rows}).sort(header)


@pytest.mark.parametrize("header", ["Ticket", "Work Order", "RO Number", "Notification"])
def test_the_lines_of_a_job_are_doubted_and_can_be_joined(header):
    assert f"{header} repeats" in grave(lines(header, "C"), sold())
    joined = wfjax.read(lines(header, "C"), sold(), columns={"claim_id": header, "claims": None})
    assert joined.claims.count.sum() == claimed()["claims"].sum()


def test_like_claims_of_one_work_order_are_all_counted():
    rows = {"Work Order": ["W101", "W102", "W101"], "sale_month": MONTHS[:1] * 3, "claim_month": MONTHS[2:3] * 3}
    assert wfjax.read(pl.DataFrame(rows), sold()).claims.count.sum() == 3
