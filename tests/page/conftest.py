"""Headless Chromium, found on PATH and driven by playwright."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.page.proxy import proxied

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="package")
def browser():
    """Closed after this folder's tests, since playwright's event loop would be in the way of others'."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        give_up = pytest.fail if os.environ.get("LAGFILTER_TEST_NO_SKIPS") == "1" else pytest.skip
        give_up("The page's tests need chromium on PATH: apt-get install chromium")
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="package")
def context(browser):
    """Shared for its cache: Plotly takes a second to load. The page keeps its state in the tab alone."""
    shared = browser.new_context(viewport={"width": 1400, "height": 900}, timezone_id="America/New_York")
    shared.set_default_timeout(40_000)
    return shared


@pytest.fixture
def proxy(keyed_server):
    """The service's URL under a prefix."""
    with proxied(keyed_server) as url:
        yield url


@pytest.fixture
def visit(context, keyed_server):
    """Opens the page in a new tab. A script error, or a request outside `url`, fails the test."""
    complaints = []

    def open_page(path="", *, url=keyed_server.url, key="first-key"):
        def watch(request):
            if not request.url.removeprefix("blob:").startswith((f"{url}/", "data:")):
                complaints.append(request.url)

        page = context.new_page()
        page.on("request", watch)
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and complaints.append(line.text))
        if key:
            page.add_init_script(f"sessionStorage.setItem('key', {key!r})")
        page.goto(f"{url}/{path}")
        return page

    yield open_page
    for page in context.pages:
        page.close()
    assert complaints == []
