"""What is not known is not shown as if it were: periods outside a window, and the ages of unlinked claims."""

import polars as pl
import pytest

import wfjax
from wfjax.report.views import view_of

MONTHS = [f"2024-{month:02d}" for month in range(1, 9)]
SALES = pl.DataFrame({"product": ["A"] * 8 + ["B"] * 8, "sale_month": MONTHS * 2, "units": 1000})
CLAIMS = pl.DataFrame(
    [(name, sale, made, 2) for name in "AB" for sale in MONTHS for made in MONTHS[3:] if made > sale],
    ["product", "sale_month", "claim_month", "claims"],
    orient="row",
)


def drawn(figure):
    return {trace.name: list(trace.y) for trace in figure.data}


def test_periods_before_the_window_are_gaps():
    portfolio = wfjax.read(CLAIMS, SALES, claims_from="2024-04", warranty=12)
    forecast = wfjax.fit(portfolio, "run-rate").forecast(6)
    assert drawn(forecast.plot("A"))["Observed"] == [None, None, None, 6, 8, 10, 12, 14]
    assert drawn(forecast.plot())["Observed"] == [None, None, None, 12, 16, 20, 24, 28]
    reserve = wfjax.reserve(forecast.fit, cost=10)
    assert drawn(reserve.plot())["Observed"] == [None, None, None, 120, 160, 200, 240, 280]
    assert drawn(wfjax.alerts(portfolio).plot("A", "periods"))["Observed"][:4] == [None, None, None, 6]


@pytest.mark.parametrize(("horizon", "recent"), [(5, 50), (6, None)])
def test_recent_claims_are_given_only_where_all_are_known(horizon, recent):
    view = view_of(wfjax.fit(wfjax.read(CLAIMS, SALES, claims_from="2024-04"), "run-rate").forecast(horizon))
    table = view.listing().table.frame
    assert table[f"Last {horizon} months"].to_list() == [recent] * 2
    assert table["Known claims"].to_list() == [50, 50]
    assert ("The last" in " ".join(view.summary())) == (recent is not None)


def test_a_sum_that_lacks_a_product_is_drawn_apart():
    sales = SALES.with_columns(claims_from=pl.col("product").replace({"A": "2024-04", "B": "2024-06"}))
    claims = CLAIMS.filter((pl.col("product") == "A") | (pl.col("claim_month") >= "2024-06"))
    assert drawn(wfjax.read(claims, sales).plot()) == {
        "Observed": [None] * 5 + [20, 24, 28],
        "Partial": [None] * 3 + [6, 8] + [None] * 3,
    }


def test_guessed_ages_are_not_drawn(tmp_path):
    totals = SALES.rename({"sale_month": "month"}).with_columns(claims=pl.Series([0, 2, 4, 6, 8, 10, 12, 14] * 2))
    forecast = wfjax.fit(wfjax.read(totals), "nhpp", curve="weibull").forecast()
    assert drawn(forecast.plot("A"))["Observed"] == [0, 2, 4, 6, 8, 10, 12, 14]
    for kind in ("age", "residuals"):
        with pytest.raises(wfjax.InputError, match="ages are only guesses"):
            forecast.plot("A", kind)
    forecast.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("ages are only guesses" in page, "Claim rate by age" in page) == (True, False)
    assert list(view_of(wfjax.alerts(forecast.portfolio)).product_charts()) == ["periods", "history"]
