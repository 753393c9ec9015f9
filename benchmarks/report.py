"""How long a large portfolio's page takes to write, and how quickly it answers in Chromium."""

import shutil
import tempfile
from pathlib import Path

import wfjax
from benchmarks.measure import print_table, timed
from wfjax.datasets import simulate

# Each ends once the next frame is on the screen.
FRAME = "await new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
ACTIONS = {
    "sort by name": "document.querySelector('#products th').click()",
    "search": "listing.search.value += '1'; listing.filter()",
    "open a product": "await openProduct(report.names.at(-1))",
}


def chromium_path(playwright):
    """Return the system's Chromium, or Playwright's own, or None."""
    paths = [*map(shutil.which, ("chromium", "chromium-browser", "google-chrome")), playwright.chromium.executable_path]
    return next((path for path in paths if path and Path(path).exists()), None)


def browser_seconds(page_file):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        if (path := chromium_path(playwright)) is None:
            print("There is no Chromium, so the page is not timed in a browser.")
            return {}
        page = playwright.chromium.launch(executable_path=path).new_context(offline=True).new_page()
        page.set_default_timeout(300_000)
        page.goto(page_file.as_uri())
        page.wait_for_selector("#product[data-shown]")
        seconds = {"load": page.evaluate("performance.now()") / 1000}
        for name, action in ACTIONS.items():
            steps = f"const start = performance.now(); {action}; {FRAME}; return performance.now() - start"
            seconds[name] = page.evaluate(f"async () => {{ {steps} }}") / 1000
        return seconds


def run(quick: bool) -> dict:
    products = 100 if quick else 10_000
    forecast = wfjax.fit(simulate(products, 36).portfolio(), "nhpp", curve="weibull").forecast()
    with tempfile.TemporaryDirectory() as folder:
        page_file = Path(folder, "report.html")
        writing = timed(lambda: forecast.to_html(page_file), repeats=1)
        megabytes = page_file.stat().st_size / 1e6
        seconds = {"write": writing.seconds, "compile, once": writing.compile_seconds, **browser_seconds(page_file)}
    title = f"Seconds for the page of {products:,} simulated products of 36 months, which is {megabytes:.1f} MB"
    print_table(title, list(seconds), [list(seconds.values())])
    return {"seconds": seconds, "megabytes": megabytes}
