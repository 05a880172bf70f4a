"""Headless Chromium, found on PATH and driven by playwright."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        give_up = pytest.fail if os.environ.get("LAGFILTER_TEST_NO_SKIPS") == "1" else pytest.skip
        give_up("The page's tests need chromium on PATH: apt-get install chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a server's page. A script error, or a request for anything from elsewhere, fails the test."""
    context = browser.new_context(viewport={"width": 1400, "height": 900}, timezone_id="America/New_York")
    context.set_default_timeout(60_000)
    complaints = []

    def open_page(server, path="/"):
        def refuse(route):
            complaints.append(route.request.url)
            route.abort()

        context.route(lambda url: not url.removeprefix("blob:").startswith(server.url), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and complaints.append(line.text))
        page.goto(server.url + path)
        if path == "/":
            expect(page.locator("#job")).not_to_have_value("")
        return page

    yield open_page
    context.close()
    assert complaints == []
