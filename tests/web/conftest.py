import re
import shutil
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.fleet import build_fleet, build_plant
from tests.web.serving import serving

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
PATIENCE = 60_000
EXPECTED_NOTES = re.compile("status of 40[14]|willReadFrequently|Password forms")


@pytest.fixture
def serve(make_service):
    """`serve(service)` gives an HTTP client of a server on that service's store and clock."""
    with ExitStack() as stack:
        yield lambda service: stack.enter_context(serving(service.store, lambda: service.now))


@pytest.fixture
def client(serve, service):
    return serve(service)


@pytest.fixture(scope="session")
def fleet(redis_server):
    with closing(build_fleet(redis_server.url)) as service:
        yield service


@pytest.fixture(scope="session")
def fleet_client(fleet):
    with serving(fleet.store, lambda: fleet.now) as client:
        yield client


@pytest.fixture(scope="session")
def plant(redis_server, tmp_path_factory):
    with closing(build_plant(redis_server.url, tmp_path_factory.mktemp("plant"))) as service:
        yield service


@pytest.fixture(scope="session")
def plant_client(plant):
    with serving(plant.store, lambda: plant.now) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("needs Chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser, fleet_client, serve):  # `serve`, so that a test's own server outlasts its pages
    """Opens a page, in a zone that is no series'. It may log no error, and ask nothing of any other place."""
    contexts, faults = [], []

    def visit(place="", home=str(fleet_client.base_url), **device):
        contexts.append(browser.new_context(timezone_id="America/Denver", **device))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: EXPECTED_NOTES.search(line.text) or faults.append(line.text))
        page.on("request", lambda request: request.url.startswith(home) or faults.append(request.url))
        page.goto(f"{home}#{place}")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []
