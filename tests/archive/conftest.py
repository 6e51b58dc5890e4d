import pytest

from fpcb_stream.archive.reader import Archive
from tests.archive.postgres import Postgres, find_programs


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
