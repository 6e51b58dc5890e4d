import gc
import os
import uuid
from functools import cache
from pathlib import Path

import hypothesis
import pytest

from fpcb_stream.settings import Settings
from fpcb_stream.store.server.private_server import PrivateServer
from tests.inline import NOW, InlineService

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow, hypothesis.HealthCheck.function_scoped_fixture],
)
hypothesis.settings.load_profile("seeded")

TESTS = Path(__file__).resolve().parent
SHARED = TESTS.parents[1] / "shared"
SLOWEST = (
    "tests/shipping/test_image",
    "tests/faults/",
    "tests/web/test_browser",
    "tests/test_tutorial",
    "tests/recipes/test_recipes",
    "tests/model/kernel/test_sanitizers",
    "tests/archive/",
    "tests/cli/",
    "tests/model/",
)
# What `--quick` runs besides the doctests: cheap files for every package, by folder and by `test_NAME.py`.
QUICK_SET = {
    ".": "client docs messages",
    "archive": "commands packing",
    "cli": "forecast inspection settings",
    "connectors/mqtt": "payloads report_on_change",
    "connectors/prometheus": "exposition",
    "connectors/webhooks": "*",
    "days": "*",
    "engine": "alerts breach_episodes context summaries",
    "files": "feeds formats layouts values",
    "model": "history plug_ins quality state",
    "offline": "backtest reading saved_models",
    "paper": "autoregression depth preset",
    "released": "documented",
    "service": "catch_up limits readings time",
    "settings": "settings",
    "store": "access formats replies",
    "views": "*",
    "web": "api metrics",
}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only a quick set that touches every package")


@cache
def quick_files():
    files = set()
    for folder, names in QUICK_SET.items():
        for name in names.split():
            found = set((TESTS / folder).glob(f"test_{name}.py"))
            assert found, f"QUICK_SET names {folder}/test_{name}.py, which is not there"
            files |= found
    return files


def pytest_ignore_collect(collection_path, config):
    """The other files are not even imported, which saves much of the time."""
    if config.getoption("quick") and collection_path.is_file() and collection_path not in quick_files():
        return True
    return None


def pytest_collection_modifyitems(items):
    """The slowest files start first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: [not item.nodeid.startswith(path) for path in SLOWEST])


def pytest_collection_finish():
    """The collected tests and all that they import stay, so the garbage collector need not search them."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def redis_server():
    with PrivateServer() as server:
        yield server


@pytest.fixture
def settings(redis_server):
    """Default settings, in a namespace of this test's own."""
    return Settings(redis_url=redis_server.url, namespace=f"test-{uuid.uuid4().hex[:8]}")


@pytest.fixture
def make_service(settings):
    """`make_service(defaults={...}, now="2026-03-01T00:00Z")` takes any top-level settings."""
    services = []

    def make(now=NOW, **keys):
        services.append(InlineService(settings.replace(**keys), now))
        return services[-1]

    yield make
    for service in services:
        service.close()


@pytest.fixture
def service(make_service):
    return make_service()


@pytest.fixture(autouse=True)
def own_environment(monkeypatch, tmp_path_factory):
    """No test finds the settings or the private server of whoever runs it, or Open-Meteo's address."""
    monkeypatch.setattr("fpcb_stream.connectors.weather.PUBLIC_URL", "")
    for variable in [name for name in os.environ if name.startswith("FPCB_")]:
        monkeypatch.delenv(variable)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path_factory.getbasetemp() / "data-home"))
