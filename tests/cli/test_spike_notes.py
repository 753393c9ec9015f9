import polars as pl
import pytest

import wfjax

NAME = "<b>recalled"


@pytest.fixture(scope="module")
def world():
    """Four products, known up to 2024-06."""
    return wfjax.datasets.simulate(4, 30, warranty=24, units=2000, first_year=0.1, shape=1.0)


def test_both_commands_name_spikes_steps_and_changes_of_design(command, world, tmp_path):
    product, month, sale = pl.col("product"), pl.col("claim_month"), pl.col("sale_month")
    changes = [
        (5, (product == "P1") & month.is_in(["2023-03", "2024-06"])),
        (4, (product == "P2") & (month >= "2023-06")),
        (3, (product == "P3") & (sale >= "2023-04")),
    ]
    claims = world.claims
    for factor, where in changes:
        claims = claims.with_columns(pl.col("claims") * pl.when(where).then(factor).otherwise(1))
    for name, frame in {"claims": claims, "sales": world.sales}.items():
        frame.with_columns(product.replace("P1", NAME)).write_csv(tmp_path / f"{name}.csv")
    last = claims.filter(product="P1", claim_month="2024-06")["claims"].sum()

    for name in ("forecast", "reserve"):
        out = tmp_path / name
        files = [tmp_path / "claims.csv", "--sales", tmp_path / "sales.csv"]
        said = command(name, *files, "--warranty", 24, "--excel", "--out", out).stdout
        assert f"{NAME} ends on a spike: {last:,} claims in 2024-06, against" in said
        assert "passing unless it lasts 3 months" in said
        assert "leaves out 1 earlier period with a spike or dip, and follows 1 step" in said
        assert "P2 took a step up in 2023-06, from" in said
        assert "changed with the date of sale for P3 (" in said
        spikes = pl.read_csv(out / "spikes.csv")
        assert spikes.select("product", "period", "kind", "open").rows() == [
            (NAME, "2023-03", "spike", False),
            (NAME, "2024-06", "spike", True),
            ("P2", "2023-06", "step up", False),
        ]
        assert len(pl.read_excel(out / "results.xlsx", sheet_name="spikes")) == 3
        page = (out / "report.html").read_text(encoding="utf-8")
        assert ("&lt;b&gt;recalled ends on a spike" in page, NAME in page) == (True, False)


def test_a_quiet_portfolio_gets_an_empty_table_and_no_note(command, world, tmp_path):
    world.claims.write_csv(claims := tmp_path / "claims.csv")
    world.sales.write_csv(sales := tmp_path / "sales.csv")
    said = command("forecast", claims, "--sales", sales, "--warranty", 24, "--excel", "--out", tmp_path).stdout
    assert said.count("spike") == 1  # among the files written
    assert (tmp_path / "spikes.csv").read_text() == "product,period,kind,claims,expected,open\n"
    assert "Spikes, steps" not in (tmp_path / "report.html").read_text(encoding="utf-8")
