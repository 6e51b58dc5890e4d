from contextlib import ExitStack, closing

import pytest

from tests.web.fleet import build_fleet
from tests.web.serving import serving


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
