import os

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

import wfjax
from benchmarks.report import chromium_path
from wfjax.datasets import simulate
from wfjax.report import page as pages
from wfjax.wording import figure

# In milliseconds: a busy machine must not fail a test.
PATIENCE = 200_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = chromium_path(playwright)
        if path is None:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop("no Chromium: run `playwright install --with-deps chromium`, or install the chromium package")
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a result's page with no network. Any error, dialog or request for another file fails the test."""
    context, faults, path = browser.new_context(offline=True), [], tmp_path / "report.html"

    def open_page(result, width=1280, ready="#product[data-shown]"):
        result.to_html(path)
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector(ready)
        return page

    yield open_page
    context.close()
    assert faults == []


def listed(page):
    return page.locator("#products tbody td:first-child").all_text_contents()


def choose(page, name):
    page.fill("#products input", name)
    page.locator("#products tbody").get_by_role("button", name=name, exact=True).click()
    expect(page.locator("#product")).to_have_attribute("data-shown", name)
    return page.evaluate("[...document.querySelectorAll('#product .chart')].map((chart) => chart.data)")


def assert_same_charts(drawn, result, name, kinds):
    for traces, kind in zip(drawn, kinds, strict=True):
        for trace, wanted in zip(traces, result.plot(name, kind).data, strict=True):
            assert list(trace["x"]) == list(wanted.x)
            np.testing.assert_allclose(np.array(trace["y"], float), np.array(wanted.y, float), rtol=1e-6)
            if "z" in trace:
                np.testing.assert_array_equal(np.array(trace["z"], float), np.array(wanted.z, float))
                np.testing.assert_allclose(trace["customdata"], wanted.customdata, rtol=0.005)


def test_an_analyst_can_search_sort_and_open_products(opened, forecast, awkward_names):
    page, totals = opened(forecast), forecast.to_frame("totals").sort("mean", descending=True)
    expect(page.locator("h1")).to_have_text(f"Expect {figure(totals['mean'].sum())} claims in the next 12 months.")
    assert listed(page) == totals["product"].to_list()[:10]
    assert page.locator("#products tbody td:nth-child(2)").all_text_contents() == list(map(figure, totals["mean"][:10]))
    page.click("#products .next")
    assert listed(page) == totals["product"].to_list()[10:]

    for descending in (True, False):
        page.locator("#products").get_by_role("button", name="95% high").click()
        assert listed(page) == totals.sort("hi_95", descending=descending)["product"].to_list()[:10]
    for text, found in {"constant-RATE": ["P14"], "no such thing": [], "=1": ["=1+1"]}.items():
        page.fill("#products input", text)
        assert listed(page) == found

    for name in [*awkward_names[:4], "__proto__", "P14"]:
        drawn = choose(page, name)
        assert page.locator("#product h2").text_content() == name
        assert_same_charts(drawn, forecast, name, ["history", "age", "residuals"])
    assert page.locator("main img, main script").count() == 0


def test_a_reserve_fits_a_phone(opened, forecast):
    page = opened(wfjax.reserve(forecast.fit, cost=1234.5, since="2023-06"), width=375)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    expect(page.get_by_role("cell", name="Closing reserve")).to_be_visible()
    box = page.locator("#products").get_by_role("button", name="Reserve").bounding_box()
    assert box["x"] + box["width"] <= 375


def test_a_large_portfolio_keeps_few_rows_in_the_page_and_finds_charts_in_any_block(opened, monkeypatch):
    monkeypatch.setattr(pages, "MOST_CHARTED", 600)
    world = simulate(700, 12, staggered=True, units=1000)
    portfolio = world.portfolio()
    page = opened(portfolio)
    assert page.locator("tbody tr").count() == 10
    expect(page.get_by_text("charts for the first 600 products")).to_be_visible()
    name = world.claims.group_by("product").agg(pl.sum("claims")).filter(pl.col("claims") > 20)["product"].max()
    assert_same_charts(choose(page, name), portfolio, name, ["history", "age", "residuals"])


def test_a_backtest_draws_the_models_labels_as_text(opened, forecast):
    model = {"model": "nhpp", "curve": "weibull"}
    result = wfjax.backtest(forecast.portfolio, {"<b>$a$</b>": model, "again": model}, origins=1)
    page = opened(result)
    assert "<b>$a$</b>" in page.locator("#product .legendtext").all_text_contents()
    name = result.to_frame("cases")["product"][-1]
    assert_same_charts(choose(page, name), result, name, ["periods", "origins"])


def test_unit_records_show_their_notes_and_a_survival_near_1(opened):
    ages = pl.DataFrame({"age": [0.5, 30.0, *[1.5] * 998], "failed": [1, 1, *[0] * 998]})
    records = wfjax.units.read(ages, warranty=2)
    page = opened(records, ready="tbody tr")
    expect(page.get_by_text(records.notes[0])).to_be_visible()
    assert page.locator("tbody tr:first-child td").last.text_content() == "0.999"
    assert "<td>0.999</td>" in records._repr_html_()
