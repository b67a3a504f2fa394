import os
import shutil

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        give_up = pytest.fail if os.environ.get("NAVFILTER_REQUIRE_BROWSER") else pytest.skip
        give_up(f"the report's browser tests need one of {', '.join(BROWSERS)} on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture
def visit(browser):
    """Open a report and wait for its charts. A script error or a request for anything else fails the test.

    `tiles` is the one origin that the page may ask, and its requests may fail.
    """
    faults, pages = [], []

    def open_page(path, width=1100, tiles=None, offline=True):
        def is_tile(url):
            return tiles is not None and url.startswith(f"{tiles}/")

        def on_console(message):
            if message.type == "error" and not is_tile(message.location["url"]):
                faults.append(message.text)

        pages.append(page := browser.new_page(viewport={"width": width, "height": 900}, offline=offline))
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", on_console)
        page.on(
            "request",
            lambda request: request.url == path.as_uri() or is_tile(request.url) or faults.append(request.url),
        )
        page.goto(path.as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults
