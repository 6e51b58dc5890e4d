"""The Dockerfile builds a wheel and installs it, with the core dependencies alone, in a clean folder."""

import os
import platform
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from fpcb_stream.model.kernel.build import INSTRUCTIONS
from fpcb_stream.settings import Settings
from fpcb_stream.store import open_store
from fpcb_stream.store.health import ROLES
from fpcb_stream.store.server.private_server import running_url
from tests.lifetimes import ROOT, eventually
from tests.mosquitto import free_port
from tests.shipping.dockerfile import NETWORK, Build

pytestmark = pytest.mark.timeout(900)
MADE_FOLDERS = {"__pycache__", "built"}
FORECAST = """
import numpy as np
from fpcb_stream.model import Forecaster, ModelConfig
forecaster = Forecaster(ModelConfig(slots=24))
for curve in np.random.default_rng(0).normal(10, 1, size=(40, 24)):
    forecaster.learn(curve)
band = forecaster.forecast()
assert 5 < band.lower.min() < 10 < band.upper.max() < 16
"""


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("image")
    yield Build(ROOT, scratch)
    shutil.rmtree(scratch)


@contextmanager
def container(stage, variables):
    """Runs the stage's command, and expects it to end in good order on SIGTERM, as `docker stop` does."""
    with stage.start(stage.command, variables) as process:
        try:
            yield
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def is_healthy(stage, variables):
    code = stage.run(stage.health_check, variables).returncode
    assert code in (0, 1), "Docker reserves every other exit code"
    return code == 0


def wait_for_every_role(settings):
    """Cheaper than running the health checks over and over."""
    with open_store(settings) as store:
        eventually(
            lambda: {beat.role for beat in store.health.processes()} >= {*ROLES, "archiver"}, seconds=180
        )


def package_files(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and not MADE_FOLDERS & {*path.parts})
    return {path.relative_to(folder): path.read_bytes() for path in files if not path.name.startswith(".")}


def test_every_runnable_stage_is_not_root_and_all_but_the_connectors_have_a_health_check(image):
    runnable = {name: stage for name, stage in image.stages.items() if stage.command}
    assert list(runnable) == [
        "ingester",
        "scheduler",
        "worker",
        "archiver",
        "serve",
        "mqtt",
        "home-assistant",
        "prometheus",
        "all",
    ]
    for name, stage in runnable.items():
        assert stage.health_check or (
            name in ("mqtt", "home-assistant", "prometheus") and stage.command == ["fpcb-stream", name]
        )
        assert int(stage.user.partition(":")[0]) > 0


def test_the_wheel_holds_every_file_of_the_package_and_the_image_no_source(image):
    (installed,) = image.root.glob("opt/venv/lib/*/site-packages/fpcb_stream")
    assert package_files(installed) == package_files(ROOT / "fpcb_stream")
    assert len(list(installed.glob("model/kernel/built/*/*"))) == len(INSTRUCTIONS)
    (description,) = installed.parent.glob("fpcb_stream-*.dist-info/WHEEL")
    assert re.search(rf"Tag: py3-none-\w+_{platform.machine()}", description.read_text())
    assert not (installed.parent / "workers").exists()
    assert not any((installed.parent / extra).exists() for extra in ("pandas", "matplotlib", "pytest"))
    assert not (image.root / "src").exists()


def test_an_install_from_git_with_no_compiler_is_the_same_package_and_works(image, tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs git")
    repository = shutil.copytree(image.context, tmp_path / "repository")
    shutil.copy(ROOT / ".gitignore", repository)
    environment = NETWORK | {"PATH": os.environ["PATH"], "HOME": os.environ["HOME"], "PIP_COMPILE": "0"}
    environment |= {"GIT_CONFIG_GLOBAL": os.devnull, "CC": "no-such-compiler"}
    environment["ZIG_GLOBAL_CACHE_DIR"] = str(tmp_path / "zig")
    pip = [image.scratch / "bin" / "python", "-m", "pip"]
    for command in (
        ["git", "init", "--quiet"],
        ["git", "add", "."],
        ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-qm", "All"],
        [
            *pip,
            "install",
            "--quiet",
            "--no-deps",
            "--target",
            tmp_path / "site",
            f"git+{repository.as_uri()}",
        ],
    ):
        subprocess.run(command, cwd=repository, env=environment, check=True)
    assert package_files(tmp_path / "site" / "fpcb_stream") == package_files(image.context / "fpcb_stream")

    # The image lends it the dependencies, and has no compiler either.
    for command in ([str(tmp_path / "site/bin/fpcb-stream"), "demo", "--help"], ["-c", FORECAST]):
        result = image.stages["all"].run(["python", *command], {"PYTHONPATH": str(tmp_path / "site")})
        assert result.returncode == 0, result.stderr


def test_the_demo_runs_outside_the_checkout_with_no_redis_and_an_empty_cache(image):
    """It leaves Redis in the image's cache, so that the last test need not fetch it again."""
    shutil.rmtree(image.root / "data" / ".cache", ignore_errors=True)
    result = image.stages["all"].run(["fpcb-stream", "demo", "--days", "25"])
    assert result.returncode == 0, result.stderr
    assert "Fetching redis-server" in result.stderr
    assert "coverage" in result.stdout.lower()


def test_each_single_process_is_healthy_only_while_it_runs(image, settings):
    variables = {
        "FPCB_REDIS_URL": settings.redis_url,
        "FPCB_NAMESPACE": settings.namespace,
        "FPCB_WEB__PORT": str(free_port()),
        "FPCB_WEB__TOKEN": "t" * 32,
    }
    ingester, scheduler, worker, archiver, serve = (
        image.stages[name] for name in (*ROLES, "archiver", "serve")
    )
    with container(serve, variables), container(ingester, variables), container(scheduler, variables):
        with container(worker, variables), container(archiver, variables):
            wait_for_every_role(settings)
            assert is_healthy(worker, variables) and is_healthy(archiver, variables)
        assert not is_healthy(worker, variables) and not is_healthy(archiver, variables)
        assert is_healthy(ingester, variables)
        assert is_healthy(scheduler, variables)
        eventually(lambda: is_healthy(serve, variables), seconds=180)
    assert not is_healthy(serve, variables)


def test_the_default_image_runs_everything_and_keeps_its_data_in_the_volume(image):
    stage, variables = image.stages["all"], {"FPCB_WEB__PORT": str(free_port())}
    volume = image.root / "data"
    with container(stage, variables):
        (data,) = eventually(lambda: list(volume.glob("*/*/fpcb-stream/appendonlydir")), seconds=180)
        url = eventually(lambda: running_url(Settings(data_dir=data.parent)))
        wait_for_every_role(Settings(redis_url=url))
        assert is_healthy(stage, variables)
