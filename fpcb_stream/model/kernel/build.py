"""Compiles the kernel. Packaging runs this file on its own, so it imports only the standard library."""

import hashlib
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

FOLDER = Path(__file__).parent

# A library is built for each set of instructions, and the loader takes the best that the processor has.
INSTRUCTIONS: dict[str, list[str]] = {"baseline": []}
if platform.machine() == "x86_64":
    INSTRUCTIONS["avx2"] = ["-mavx2", "-mfma"]
_FLAGS = [
    *("-std=gnu11", "-O3", "-fPIC", "-fvisibility=hidden", "-Wall"),
    # These let loops be vectorised. Unlike -ffast-math, they keep NaN, infinity and the order of sums.
    *("-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fopenmp-simd"),
    *("-Wno-psabi", "-Wno-pass-failed", "-Wno-stringop-overflow", "-Wno-unknown-warning-option"),
    *("-Werror=implicit-function-declaration", "-Werror=incompatible-pointer-types", "-Werror=return-type"),
]


def read_sources(folder: Path = FOLDER) -> dict[str, str]:
    """Return the text of each C file and header, by its name."""
    return {path.name: path.read_text("utf-8") for path in sorted(folder.glob("*.[ch]"))}


def with_headers(name: str, sources: dict[str, str]) -> str:
    """Return a file's text, after that of the kernel's headers which it includes."""
    headers = re.findall(r'^#include "(.+)"', sources[name], re.MULTILINE)
    return "\n".join([*(with_headers(header, sources) for header in headers), sources[name]])


def library(sources: dict[str, str], instructions: str, folder: Path = FOLDER / "built") -> Path:
    """Return the library of these sources, which is built in `folder` unless it is there already.

    A built file's name holds a digest of what it was made from, so a stale one is never taken.
    """
    flags = [*_FLAGS, *INSTRUCTIONS[instructions], *shlex.split(os.environ.get("KERNEL_CFLAGS", ""))]
    path = folder / f"{platform.machine()}-{instructions}-{_digest(*flags)}"
    path /= f"kernel-{_digest(*sources.values())}.so"
    if not path.exists():
        import fcntl

        path.parent.mkdir(parents=True, exist_ok=True)
        with (path.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():  # another process may have built it meanwhile
                _build(sources, [*_compiler(), *flags], path)
    return path


def system_compiler() -> list[str] | None:
    """Return the command of the machine's own C compiler, if it has one that can build a library."""
    command = shlex.split(os.environ.get("CC", "cc"))
    with tempfile.TemporaryDirectory() as work:
        Path(work, "probe.c").write_text("#include <math.h>\ndouble probe(double x) { return exp(x); }\n")
        try:
            _run([*command, "-shared", "-fPIC", "probe.c", "-lm"], work)
        except (OSError, ImportError):
            return None
    return command


def _compiler() -> list[str]:
    if command := system_compiler():
        return command
    if not find_spec("ziglang"):
        raise ImportError("the model's kernel must be compiled: install a C compiler, or pip install ziglang")
    # Without -mcpu, zig would use every instruction of the machine that builds.
    return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-g0"]


def _build(sources: dict[str, str], compiler: list[str], path: Path) -> None:
    objects = {
        name: path.with_name(f"{name}-{_digest(with_headers(name, sources))}.o")
        for name in sources
        if name.endswith(".c")
    }
    # The sources are compiled from a copy, which cannot change meanwhile, and only whole files are moved out.
    with tempfile.TemporaryDirectory(dir=path.parent) as work:
        for name, text in sources.items():
            Path(work, name).write_text(text, "utf-8")

        def make(target: Path, *arguments: str | Path) -> None:
            if not target.exists():
                _run([*compiler, *arguments, "-o", target.name], work)
                Path(work, target.name).replace(target)

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda name: make(objects[name], "-c", name), objects))
        make(path, "-shared", *objects.values(), "-lm")
    for stale in {*path.parent.glob("*.o"), *path.parent.glob("*.so")} - {path, *objects.values()}:
        stale.unlink()


def _run(command: list[str | Path], folder: str) -> None:
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if result.returncode:
        raise ImportError(f"the model's kernel did not compile:\n{result.stderr}")
    sys.stderr.write(result.stderr)


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]


if __name__ == "__main__":
    # run.py starts this while numpy is being installed, so it builds the library that most processors take.
    library(read_sources(), [*INSTRUCTIONS][-1])
