#!/usr/bin/env python3
"""Runs fpcb-stream from this checkout, with nothing installed but Python 3.11 or later.

    python3 run.py demo        the whole service on a simulated feed
    python3 run.py test ...    the tests, on every core; --quick runs fewer, and the rest goes to pytest
    python3 run.py lint        ruff, mypy and the import rules
    python3 run.py ...         any other fpcb-stream command; --help lists them

What the command needs is installed into .venv, and again only when the project has changed.
"""

import hashlib
import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / "bin"
PYTHON = PROGRAMS / "python"
STAMP = VENV / "fpcb-stream.json"
LOG = VENV / "install.log"
KERNEL = ROOT / "fpcb_stream" / "model" / "kernel"

OLDEST_PYTHON = (3, 11)
MOST_TEST_WORKERS = 12  # with more, the slowest file alone sets the time
COMMAND_EXTRAS = {"test": {"test"}, "lint": {"test", "lint"}, "study": {"plots"}}
SUFFIX_EXTRAS = {".xlsx": "xlsx", ".xlsm": "xlsx", ".parquet": "parquet"}
LINTERS = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"])


def main(arguments):
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"error: fpcb-stream needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    if sys.platform == "win32":
        sys.exit("error: Redis does not run on Windows, so run this under WSL")
    if not arguments:
        print(__doc__)
        return
    try:
        prepare(extras_for(arguments))
    except OSError as error:
        sys.exit(f"error: cannot set up {VENV}: {error}")
    os.environ["PATH"] = os.pathsep.join([str(PROGRAMS), *os.get_exec_path()])
    if arguments[0] == "test":
        os.chdir(ROOT)
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
            os.environ.setdefault(variable, "1")
        # The tests start hundreds of processes, and without cached bytecode each would compile numpy anew.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        # The tests wait on servers for about half of their time, so there are more workers than cores.
        workers = str(min((os.cpu_count() or 1) * 3, MOST_TEST_WORKERS))
        # One file's tests stay with one worker, so that their costly fixtures are built once.
        spread = ["-n", workers, "--dist", "loadfile", "--no-loadscope-reorder"]
        os.execv(PYTHON, [PYTHON, "-m", "pytest", *spread, *arguments[1:]])
    if arguments[0] == "lint":
        lint()
    else:
        os.execv(PROGRAMS / "fpcb-stream", [PROGRAMS / "fpcb-stream", *arguments])


def extras_for(arguments):
    suffixes = {Path(argument).suffix.lower() for argument in arguments}
    for_files = {extra for suffix, extra in SUFFIX_EXTRAS.items() if suffix in suffixes}
    return COMMAND_EXTRAS.get(arguments[0], set()) | for_files


def prepare(extras):
    """Bring .venv up to date, with at least these extras."""
    import fcntl

    with (ROOT / "pyproject.toml").open("rb") as project:
        fcntl.flock(project, fcntl.LOCK_EX)  # another terminal may be installing
        # With no compiler, the kernel can be built only by installing, which fetches one.
        sources = [] if shutil.which(os.environ.get("CC", "cc")) else sorted(KERNEL.glob("*.[ch]"))
        digest = hashlib.sha256(b"".join([project.read(), *map(Path.read_bytes, sources)])).hexdigest()
        stamp = read_stamp()
        if stamp and (stamp["root"] != str(ROOT) or not PYTHON.exists()):
            shutil.rmtree(VENV)  # this script made it, and the checkout or its Python has since moved
            stamp = None
        if stamp and stamp["pyproject"] == digest and extras <= set(stamp["extras"]):
            return
        extras = sorted(extras.union(stamp["extras"] if stamp else ()))
        install(extras)
        STAMP.write_text(json.dumps({"root": str(ROOT), "pyproject": digest, "extras": extras}))


def read_stamp():
    try:
        return json.loads(STAMP.read_text())
    except (FileNotFoundError, ValueError):
        return None


def install(extras):
    print(f"Installing into {VENV}, once ", end="", file=sys.stderr, flush=True)
    if not PYTHON.exists() and not succeeds(sys.executable, "-m", "venv", "--without-pip", VENV):
        sys.exit(f"\nerror: cannot make a virtual environment in {VENV}")
    with LOG.open("wb") as log, ThreadPoolExecutor() as pool:
        work = pool.submit(install_with_kernel, f".[{','.join(extras)}]" if extras else ".", log)
        while not wait([work], 2).done:
            print(".", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    if not work.result():
        print(*LOG.read_text(errors="replace").splitlines()[-15:], sep="\n", file=sys.stderr)
        sys.exit(f"error: the installation failed; {LOG} has all of its output. Run this again to retry")


def install_with_kernel(project, log):
    """Return whether it worked. With no C compiler, one is fetched and used while pip installs the rest."""

    def start(*command, **variables):
        return subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log, env=os.environ | variables)

    pip, kernel = installer(), runpy.run_path(str(KERNEL / "build.py"))
    installing = start(*pip, "--editable", project, KERNEL_NEEDS_NO_ZIG="1")
    if kernel["system_compiler"]():
        return not installing.wait()
    zig = tempfile.mkdtemp(prefix="fpcb-zig-")
    try:
        start(*pip, "--target", zig, kernel["ZIG"]).wait()
        start(PYTHON, KERNEL / "build.py", PYTHONPATH=zig).wait()
        # The import compiles again if this processor needs another library, and says why if it cannot.
        load = (PYTHON, "-c", "import fpcb_stream.model.kernel")
        return not installing.wait() and not start(*load, PYTHONPATH=zig).wait()
    finally:
        start("sh", "-c", 'rm -rf "$0" &', zig).wait()  # the command need not wait seconds for this


def installer():
    """Any pip or uv on the machine will do: ensurepip takes seconds, and Debian and Ubuntu lack it."""
    options = ["install", "--no-input", "--disable-pip-version-check", "--no-compile", "--prefer-binary"]
    if succeeds(PYTHON, "-c", "import pip"):
        return [PYTHON, "-m", "pip", *options]
    if succeeds(sys.executable, "-m", "pip", "--python", PYTHON, "--version"):
        return [sys.executable, "-m", "pip", "--python", PYTHON, *options]
    if succeeds(PYTHON, "-m", "ensurepip"):
        return [PYTHON, "-m", "pip", *options]
    if shutil.which("uv"):
        return ["uv", "pip", "install", "--python", PYTHON]
    sys.exit("\nerror: this Python has no pip. On Debian or Ubuntu: sudo apt install python3-venv")


def succeeds(*command):
    return subprocess.run(command, capture_output=True).returncode == 0


def lint():
    """Run every linter, so that one run shows all that is wrong."""
    failed = []
    for command in LINTERS:
        print("$", *command, flush=True)
        if subprocess.run(command, cwd=ROOT).returncode:
            failed.append(" ".join(command))
    if failed:
        sys.exit(f"error: these checks failed: {'; '.join(failed)}")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
