from contextlib import ExitStack

import pytest

from tests.inline import QUICK, sensor

NOON = "2026-03-01T12:00Z"


@pytest.fixture
def keep():
    """`keep(thing)` enters a context for the rest of the test."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def banded(make_service):
    """`banded(names, series={...})` is a service at noon, in which these series have today's band."""

    def make(names, **settings):
        service = make_service(now=NOON, defaults=QUICK | {"warmup_days": 3}, **settings)
        for name in names:
            service.add(name, sensor("2026-02-25T00:00Z", NOON))
        service.run()
        return service

    return make
