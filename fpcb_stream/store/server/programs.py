"""Finds the programs that the service runs, and fetches one that the machine lacks."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from fpcb_stream.errors import ServiceError
from fpcb_stream.store.server.locks import lock_file

_REDIS_NAMES = ("redis-server", "valkey-server")
_OLDEST_REDIS = (7, 0)
_VALKEY_FORK = (7, 2)  # the last Redis whose files Valkey reads
_SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin", "/opt/homebrew/sbin")
_FETCH_SECONDS = 900


class Release(NamedTuple):
    """Which server, `redis` or `valkey`, and its major and minor version."""

    family: str
    version: tuple[int, int]

    def __str__(self) -> str:
        return f"{self.family.title()} {self.version[0]}.{self.version[1]}"

    def can_load(self, writer: "Release") -> bool:
        """Whether it is sure to read the files that `writer` left."""
        if self.family == writer.family:
            return self.version >= writer.version
        return writer.version <= _VALKEY_FORK <= self.version


def find_program(names: Sequence[str], conda_package: str) -> Path:
    """One of `names` from PATH or the system's sbin folders, else from conda-forge's `conda_package`.

    The package is fetched once, into the user's cache.
    """
    return _find(names, conda_package, lambda program: True)


def find_redis(writer: Release | None = None) -> Path:
    """`redis-server` or `valkey-server`, 7.0 or later; if possible, one that loads what `writer` wrote."""
    if writer is not None:
        with suppress(ServiceError):
            return _find(_REDIS_NAMES, f"{writer.family}-server", lambda program: _is_usable(program, writer))
    try:
        return _find(_REDIS_NAMES, "redis-server", _is_usable)
    except ServiceError as error:
        raise ServiceError(f"{error}. Install Redis 7 or later, or name a server with --redis-url") from None


def release_of(program: Path) -> Release | None:
    """What the program says it is. Its name does not tell: Valkey installs a `redis-server` too."""
    try:
        banner = subprocess.run([program, "--version"], capture_output=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    if version := re.search(rb"\bv=(\d+)\.(\d+)", banner):
        family = "redis" if banner.startswith(b"Redis") else "valkey"
        return Release(family, (int(version[1]), int(version[2])))
    return None


def user_folder(variable: str, platform_default: Callable[[str], Path]) -> Path:
    """This package's folder under an XDG variable, which is honoured on every system."""
    base = os.environ.get(variable, "")
    return Path(base, "fpcb-stream") if os.path.isabs(base) else platform_default("fpcb-stream")


def _find(names: Sequence[str], package: str, usable: Callable[[Path], bool]) -> Path:
    installed = _candidates(names, [*os.get_exec_path(), *_SYSTEM_FOLDERS])
    if program := next(filter(usable, installed), None):
        return program
    prefix = user_folder("XDG_CACHE_HOME", platformdirs.user_cache_path) / "programs" / package
    try:
        _fetch_once(package, prefix)
    except OSError as error:
        raise ServiceError(f"cannot keep {package} in {prefix}: {error.strerror}") from None
    if program := next(filter(usable, _candidates(names, [prefix / "bin", prefix / "sbin"])), None):
        return program
    raise ServiceError(f"{prefix} holds no working {names[0]}; delete that folder to fetch it again")


def _candidates(names: Sequence[str], folders: Sequence[str | Path]) -> Iterator[Path]:
    for name in names:
        for folder in folders:
            if folder and (found := shutil.which(name, path=folder)):
                yield Path(found).absolute()


def _is_usable(program: Path, writer: Release | None = None) -> bool:
    release = release_of(program)
    return release is not None and release.version >= _OLDEST_REDIS and release.can_load(writer or release)


def _fetch_once(package: str, prefix: Path) -> None:
    # A conda prefix cannot be moved into place, so a mark tells a whole one from an interrupted one.
    complete = prefix / ".complete"
    if complete.exists():
        return
    prefix.parent.mkdir(parents=True, exist_ok=True)
    lock = lock_file(prefix.parent / f"{package}.lock", patience=_FETCH_SECONDS)
    if lock is None:
        raise ServiceError(f"another process has been fetching {package} for {_FETCH_SECONDS} s")
    with lock:
        if complete.exists():
            return
        print(f"Fetching {package} from conda-forge, once, into {prefix} ...", file=sys.stderr, flush=True)
        shutil.rmtree(prefix, ignore_errors=True)
        prefix.mkdir()
        if failure := _run_fetch(package, prefix, lock.fileno()):
            raise ServiceError(
                f"{package} is not installed, and fetching it from conda-forge failed ({failure})"
            )
        complete.touch()


def _run_fetch(package: str, prefix: Path, lock: int) -> str | None:
    """The reason, if it failed. The child shares the lock, in case it outlives this process."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("fetch.py")), package, str(prefix)]
    try:
        result = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_FETCH_SECONDS, pass_fds=[lock]
        )
    except subprocess.TimeoutExpired:
        return f"not done after {_FETCH_SECONDS} s"
    if result.returncode == 0:
        return None
    return result.stderr.strip().rpartition("\n")[2] or f"exit code {result.returncode}"
