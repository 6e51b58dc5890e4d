from contextlib import ExitStack

import pytest

from tests.web.serving import serving


@pytest.fixture
def serve(make_service):
    """`serve(service)` gives an HTTP client of a server on that service's store and clock."""
    with ExitStack() as stack:
        yield lambda service: stack.enter_context(serving(service.store, lambda: service.now))


@pytest.fixture
def client(serve, service):
    return serve(service)
