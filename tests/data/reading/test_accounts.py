"""Every row is used, filtered or skipped. Several files add up, and `where` chooses rows."""

import numpy as np
import pandas
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wfjax
from wfjax import DataWarning, InputError

CLAIMS = (
    "Model,Sale Month,Claim Month,Claims,Status / A,2024-01,2024-02,2,Paid / A,2024-01,2024-03,5,Rejected / "
    "B,2024-01,2024-03,3,paid / B,2024-01,2024-02,7,Void"
)
SALES = "product,sale_month,units / A,2024-01,100 / B,2024-01,50"
CHART = "Model,Shipped,Units,Feb-24,Mar-24 / A,Jan-24,100,3,2 / ,Feb-24,140,,1 / B,Jan-24,50,4,4 / ,Feb-24,60,,6"
# Each kind of row, with the outcome and the reason that it must get.
KINDS = {
    "A,2024-01,2024-02,{},Warranty": ("used", None),
    "A,2024-01,2024-03,{},Other": ("filtered", "where Type!=Other"),
    "A,2024-01,2024-09,{},Warranty": ("filtered", "claims after 2024-08"),
    "A,2024-01,2024-07,{},Warranty": ("filtered", "claims past the end of cover"),
    "Z,2024-01,2024-02,{},Warranty": ("skipped", "bad rows"),
    "A,2024-01,2023-02,{}.5,Warranty": ("skipped", "bad rows"),
    "A Total,,,{},": ("skipped", "totals"),
    ",,,,": ("skipped", "blank rows"),
    "---,---,---,---,---": ("skipped", "notes"),
}


def account(checked, table):
    rows = checked.to_frame("rows").filter(pl.col("table").str.ends_with(table), pl.col("rows") > 0)
    return {(outcome, reason): count for outcome, reason, count in rows["outcome", "reason", "rows"].rows()}


@given(st.lists(st.sampled_from(list(KINDS)), max_size=40))
def test_the_rows_add_up_and_the_used_ones_make_the_claims(tmp_path_factory, kinds):
    folder = tmp_path_factory.mktemp("rows")
    kinds = [next(iter(KINDS)), *kinds]
    counts = 101 + 7 * np.arange(len(kinds))
    lines = ["product,sale_month,claim_month,claims,Type", *map(str.format, kinds, counts)]
    (folder / "claims.csv").write_text("\n".join(lines) + "\n")
    sales = pl.DataFrame({"product": ["A"], "sale_month": "2024-01", "units": 90_000})
    checked = wfjax.check(folder / "claims.csv", sales, where="Type!=Other", as_of="2024-08", warranty=3)
    fates = [KINDS[kind] for kind in kinds]
    assert account(checked, "claims.csv") == {fate: fates.count(fate) for fate in fates}
    assert checked.to_frame()["claims"].sum() == counts[[fate[0] == "used" for fate in fates]].sum()


def test_check_prints_the_account(file, command):
    result = command(
        "check", file(CLAIMS + " / Total,,,17,"), "--sales", file(SALES, "s.csv"), "--where", "Status=Paid"
    )
    assert "Rows:     5 read, 2 used, 2 filtered, 1 skipped" in result.stdout
    assert "2 rows filtered: where Status=Paid (first in row 3)" in result.stdout
    assert "1 row skipped: totals (first in row 6)" in result.stdout


def test_a_bad_cell_leaves_its_row_of_a_chart_in_use(file):
    rows = wfjax.check(file(CHART.replace("3,2", "3,x"))).to_frame("rows")
    assert rows["outcome", "rows", "cells"].rows() == [("used", 4, 0), ("skipped", 0, 1)]


@pytest.mark.parametrize(
    ("where", "totals"),
    [
        ("Status=Paid", [2, 3]),
        ("status != Rejected, Void", [2, 3]),
        (["Status=Paid,Void", "Claim Month=2024-02"], [2, 7]),
        (["product=B", "Status!=Void"], [3]),
    ],
)
def test_where(read, where, totals):
    portfolio = read(CLAIMS, SALES, where=where)
    assert portfolio.claim_totals.tolist() == totals
    assert portfolio.grave_doubts == ()
    assert any("leaves out 2 of 4 rows" in note or "leaves out 1 of 4 rows" in note for note in portfolio.notes)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("Colour=Red", "no table has a column 'Colour'"),
        ("Status=Payed", r"no row has 'Payed' under 'Status' \(found: 'Paid'"),
        (["Status=Paid", "Status!=Paid"], "no row of .*claims.csv meets"),
        ("Status", "is not a column and its values"),
    ],
)
def test_a_condition_that_cannot_be_meant(read, where, cause):
    with pytest.raises(InputError, match=cause):
        read(CLAIMS, SALES, where=where)


def test_one_value_that_matches_nothing_is_named(read):
    assert any("Doubt" in n and "no row has 'Opne'" in n for n in read(CLAIMS, SALES, where="Status=Paid,Opne").notes)


def test_where_sees_the_labels_that_are_left_blank(read):
    assert read(CHART, where="Model=B").claim_totals.tolist() == [14]
    pivot = "Region,Month,Qty / East,2024-01,10 / ,2024-02,20 / West,2024-01,1 / ,2024-02,2"
    portfolio = read("sale_month,claim_month,claims / 2024-01,2024-02,2", pivot, where="Region=East")
    assert portfolio.sales.count.tolist() == [10, 20]


def test_where_chooses_among_sheets_and_series(file, command, tmp_path):
    chart = pl.read_csv(file(CHART)).drop("Model")
    assert wfjax.read({"A": chart[:2], "B": chart[2:]}, where="product=B").products == ("B",)
    with pytest.raises(InputError, match="no row has 'C'"):
        wfjax.read(file(CHART), where="Model=C")
    rows = [f"2024-{month:02d},{kind},{n}" for month in range(1, 13) for kind, n in (("Actual", 7), ("Budget", 9))]
    series = file(" / ".join(["Month,Scenario,Qty", *rows]))
    result = command("demand", series, "--season", 1, "--where", "Scenario=Actual", "--out", tmp_path / "out")
    assert "leaves out 12 of 24 rows" in result.stderr
    assert pl.read_csv(tmp_path / "out" / "forecast.csv")["mean"].to_numpy() == pytest.approx(7)


def test_files_of_different_programs_add_up(file, command):
    tidy = file("product,sale_month,claim_month,claims,cost / A,2024-01,2024-02,2,10.5", "a.csv")
    records = file("Claim No;Model;Ship Date;Claim Date;Cost / 1;B;15.01.2024;20.03.2024;1.200,5", "b.csv")
    sales = [file(SALES, "east.csv"), file("Model;Month;Qty / A;2024-01;1.000", "west.csv")]
    retired = [file(f"product,sale_month,retire_month,units / A,2024-01,2024-02,{n}", f"r{n}.csv") for n in (3, 4)]
    portfolio = wfjax.read([tidy, records], sales, retired=retired)
    assert (portfolio.claim_totals.tolist(), portfolio.claims.details["cost"].tolist()) == ([2, 1], [10.5, 1200.5])
    assert (portfolio.sales.totals(2).tolist(), portfolio.retired.count.sum()) == ([1100, 50], 7)
    result = command("check", tidy, records, "--sales", sales[0], "--sales", sales[1])
    assert "1,150 units" in result.stdout


def test_files_with_no_product_are_one_product_and_frames_keep_their_kind():
    claims = [pandas.DataFrame({"sale_month": ["2024-01"], "claim_month": "2024-02", "claims": n}) for n in (2, 3)]
    checked = wfjax.check(claims, pandas.DataFrame({"sale_month": ["2024-01"], "units": 9}))
    assert checked.to_frame().loc[0, ["product", "claims"]].tolist() == ["all", 5]


def test_the_same_data_twice(file, tmp_path):
    claims, sales = file(CLAIMS), file(SALES, "sales.csv")
    with pytest.raises(InputError, match=r"sales\.csv is given twice"):
        wfjax.read(claims, [sales, f"{tmp_path}/./sales.csv"])
    with pytest.warns(DataWarning) as warnings:
        wfjax.read(claims, [sales, file(SALES, "copy.csv")], where="Status=Paid")
    assert "copy.csv repeats" in str(warnings[0].message)


def test_results_replace_none_of_several_inputs(file, command, tmp_path):
    result = command("forecast", file(CLAIMS), "--sales", file(SALES, "totals.csv"), "--out", tmp_path)
    assert "would replace your file" in result.stderr


def test_skipping_is_suggested_only_where_little_is_lost(file, tmp_path):
    good = [f"A,2024-01,2024-02,{count},Paid" for count in range(2, 60)]
    sales = file(SALES.replace("100", "9000"), "sales.csv")
    assert "--skip-bad-rows" in repr(wfjax.check(file(" / ".join([CLAIMS, *good, "A,2024-01,soon,1,"])), sales))
    claims = file(CLAIMS + " / A,2024-01,soon,1,")
    assert "--skip-bad-rows" not in repr(wfjax.check(claims, sales))
    with pytest.warns(DataWarning, match="skipped make up 33% of"):
        portfolio = wfjax.read(claims, sales, where="Status!=Rejected,Void", skip_bad_rows=tmp_path / "bad.csv")
    assert len(portfolio.grave_doubts) == 1


def test_a_bad_sale_comes_before_the_claims_that_it_spoils(file):
    rows = wfjax.check(file(CLAIMS), file(SALES.replace("100", "#REF!"), "sales.csv")).to_frame("bad_rows")
    assert "#REF!" in rows["cause"][0]
    assert "the sales of 'A' in 2024-01 are in a bad row" in rows["cause"][1]


def test_unread_columns_of_any_type(file):
    claims = pl.read_csv(file(CLAIMS)).with_columns(
        Empty=None, Flag=pl.col("Claims") > 2, Lists=pl.concat_list("Claims"), Stamp=pl.datetime(2024, 1, 1)
    )
    portfolio = wfjax.read(claims.drop("Status"), file(SALES, "sales.csv"), where="Flag=TRUE")
    assert portfolio.claim_totals.tolist() == [5, 10]


def test_the_subtotals_of_a_pivot_table_are_in_the_account(file):
    pivot = "Row Labels,Sum of Qty / 2024,240 / Jan,100 / Feb,140 / Grand Total,240"
    checked = wfjax.check(file("sale_month,claim_month,claims / 2024-01,2024-02,2"), file(pivot, "sales.csv"))
    assert account(checked, "sales.csv") == {("used", None): 2, ("skipped", "totals and blank rows"): 2}
