"""A real Chromium, whose pages fail their test on any script error or request that leaves this machine."""

import shutil
from urllib.parse import urlsplit

import pytest

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-gpu"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def tab(browser):
    # A zone that no test site is in, so that a time on the viewer's clock would show.
    with browser.new_context(timezone_id="America/Lima", viewport={"width": 1400, "height": 900}) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda r: urlsplit(r.url).hostname in (None, "127.0.0.1") or faults.append(r.url))
        yield page
        assert not faults


def drawn(chart):
    """The traces that Plotly drew in a chart, by name."""
    chart.locator(".scatterlayer .js-line").first.wait_for(state="attached")
    return {trace["name"]: trace for trace in chart.evaluate("chart => chart.data")}
