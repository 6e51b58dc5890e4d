from contextlib import ExitStack, closing

import pytest

from fpcb_stream.archive.reader import Archive
from tests.archive.archiving import ArchivingService
from tests.archive.postgres import Postgres, find_programs
from tests.inline import NOW, QUICK, sensor


@pytest.fixture(scope="session")
def postgres():
    if not find_programs():
        pytest.skip("needs PostgreSQL's server")
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def postgres_url(postgres):
    """One database for the tests that are content with a namespace of their own."""
    return postgres.new_database()


@pytest.fixture
def settings(settings, tmp_path):
    return settings.replace(data_dir=tmp_path / "data")


@pytest.fixture(params=["sqlite", "postgres"])
def archive_url(request):
    return request.getfixturevalue("postgres_url") if request.param == "postgres" else None


@pytest.fixture
def archive(settings, archive_url):
    archive = Archive(settings.replace(archive_url=archive_url))
    archive.database.migrate()
    yield archive
    archive.close()


@pytest.fixture
def make_service(settings):
    """As the usual one, with an archiver and a small model."""
    with ExitStack() as stack:

        def make(now=NOW, defaults=(), **keys):
            service = ArchivingService(settings.replace(defaults=QUICK | dict(defaults), **keys), now)
            return stack.enter_context(closing(service))

        yield make


@pytest.fixture
def live(make_service):
    """`live(**settings)` has archived 12 days of history for `hall`, and one day that closed live."""

    def make(**keys):
        service = make_service(**keys)
        service.archiver.drain()
        service.feed("hall", sensor("2026-02-17T00:00Z", NOW))
        service.feed("hall", sensor(NOW, "2026-03-02T10:00Z"), until="2026-03-02T10:00Z")
        service.archiver.drain()
        return service

    return make
