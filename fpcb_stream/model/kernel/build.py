"""Compiles the kernel, adding to each entry point a function that checks the arrays which Python passes.

Packaging runs this file on its own, so it imports only the standard library.
"""

import hashlib
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent
ZIG = "ziglang>=0.17"  # the package that an install fetches if there is no C compiler

# A library is built for each set of instructions, and the loader takes the best that the processor has.
INSTRUCTIONS: dict[str, list[str]] = {"baseline": []}
if platform.machine() == "x86_64":
    INSTRUCTIONS["avx2"] = ["-mavx2", "-mfma", "-funroll-loops"]
_FLAGS = [
    *("-std=gnu11", "-O3", "-fPIC", "-fvisibility=hidden", "-Wall"),
    # These let loops be vectorised. Unlike -ffast-math, they keep NaN, infinity and the order of sums.
    *("-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fopenmp-simd"),
    *("-Wno-pass-failed", "-Wno-stringop-overflow", "-Wno-unknown-warning-option"),
    *("-Werror=implicit-function-declaration", "-Werror=incompatible-pointer-types", "-Werror=return-type"),
]
# gcc takes a quarter less time if it makes fewer copies of loops and functions, and the kernel is no slower.
_GCC_FLAGS = [
    *("-fno-unswitch-loops", "-fno-split-loops", "-fno-ipa-cp-clone", "-fno-inline-functions"),
    *("-fno-schedule-insns2", "--param=max-unroll-times=2"),
]

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/|\\\n", re.DOTALL)  # or a line's continuation
_ENTRY_POINT = re.compile(r"\nEXPORT\s+(\w+)\s+(\w+)\s*\(([^{;]*)\)\s*\{")
_PARAMETER_LIST = re.compile(r"#define (\w+_PARAMETERS) (.*)")
_PARAMETER = re.compile(r"(OPTIONAL )?(const )?(\w+) (\w+) ?((?:\[[^]]+\])*)")
_STRIDED = re.compile(r"STRIDED\(([\w ]+), (\w+), (.+)\)")
_NUMPY_KINDS = {"b": "b", "f": "f", "d": "f", "i": "i", "u": "u"}  # by the first letter of the C type
_NUMBER_READERS = {"b": "PyObject_IsTrue", "f": "PyFloat_AsDouble"}
_NUMBER_READERS |= dict.fromkeys("iu", "PyLong_AsUnsignedLongLongMask")


class Parameter(NamedTuple):
    """One parameter of an entry point. `shape` holds a C expression for each axis, and none for a number."""

    name: str
    type: str
    shape: list[str]
    writable: bool
    optional: bool
    strided: bool

    @classmethod
    def parse(cls, text: str) -> "Parameter":
        text, strided = _STRIDED.subn(lambda m: f"{m[1]} {m[2]}[{m[3].replace(', ', '][')}]", text)
        if not (match := _PARAMETER.fullmatch(text)):
            raise ImportError(f"the kernel's parameter `{text}` is no number, nor an array with a shape")
        optional, const, c_type, name, axes = match.groups()
        shape = re.findall(r"\[(?:restrict )?([^]]+)\]", axes)
        return cls(name, c_type, shape, not const, bool(optional), bool(strided))


class EntryPoint(NamedTuple):
    """A C function that Python may call."""

    name: str
    result: str
    parameters: list[Parameter]

    @property
    def arrays(self) -> list[Parameter]:
        """The arrays, which Python passes first."""
        return [each for each in self.parameters if each.shape]

    @property
    def numbers(self) -> list[Parameter]:
        """The numbers that Python passes: all but those which are a whole axis of an array."""
        axes = {axis for array in self.arrays if not array.optional for axis in array.shape}
        return [each for each in self.parameters if not each.shape and each.name not in axes]

    def checker(self) -> str:
        """Return the C function that Python calls in its place. arguments.h has its parts.

        It keeps Python's lock, as most calls take microseconds.
        """
        takes, wanted, values = [], [], {each.name: each.name for each in self.parameters}
        for index, number in enumerate(self.numbers, len(self.arrays)):
            reader = _NUMBER_READERS[_NUMPY_KINDS[number.type[0]]]
            takes.append(f"{number.type} {number.name} = python.{reader}(given_[{index}]);")
            takes.append("if (python.PyErr_Occurred()) return NULL;")
        sizes = {each.name for each in self.parameters if not each.shape and each not in self.numbers}
        for index, array in enumerate(self.arrays):
            given, item_bytes = f"given_[{index}]", f"sizeof({array.type})"
            for axis, size in enumerate(array.shape):
                if size in sizes and not array.optional:
                    sizes.remove(size)
                    takes.append(f"int64_t {size} = length_of({given}, {axis});")
            flags = f"{array.writable:d}, {array.strided:d}, {array.optional:d}"
            wanted.append(f"{{'{_NUMPY_KINDS[array.type[0]]}', {item_bytes}, {len(array.shape)}, {flags}}}")
            values[array.name] = f"stride_of({given}, {item_bytes}), " * array.strided + f"data_of({given})"
        call = f"{self.name}_entry({', '.join(values.values())})"
        maker = "PyFloat_FromDouble" if self.result in ("float", "double") else "PyLong_FromLongLong"
        lines = [
            # Calling through this pointer keeps the compiler from making a second copy of the function.
            f"static __typeof__({self.name}) *volatile const {self.name}_entry = {self.name};",
            f"VISIBLE Object {self.name}_checked(Object refuse_, const Object given_[], intptr_t count_) {{",
            *takes,
            f"static const Wanted wanted_[] = {{{', '.join(wanted)}}};",
            f"int64_t shapes_[] = {{{', '.join(size for array in self.arrays for size in array.shape)}}};",
            f"if (!check_arrays(refuse_, given_, {len(wanted)}, wanted_, shapes_)) return NULL;",
            f"__auto_type result_ = {f'({call}, 0)' if self.result == 'void' else call};",
            "if (result_ == OUT_OF_MEMORY) return python.PyErr_NoMemory();" * (self.result == "Status"),
            f"return python.{maker}(result_);\n}}\n",
        ]
        return "\n".join(lines)


def read_sources(folder: Path = FOLDER) -> dict[str, str]:
    """Return the text of each C file and header, by its name."""
    return {path.name: path.read_text("utf-8") for path in sorted(folder.glob("*.[ch]"))}


def code_of(name: str, sources: dict[str, str]) -> str:
    """Return a file's text without its comments, after that of the kernel's headers which it includes."""
    headers = (code_of(header, sources) for header in headers_of(sources[name]))
    return "\n".join([*headers, without_comments(sources[name])])


def headers_of(text: str) -> list[str]:
    """Return the names of the kernel's headers that a file includes."""
    return re.findall(r'#include "(.+)"', text)


@cache
def without_comments(text: str) -> str:
    """Return a file's text with no comments, and with its continued lines joined."""
    return _COMMENT.sub("", text)


def entry_points(code: str, wanted: str | None = None) -> list[EntryPoint]:
    """Return the entry points in the `code_of` a file, or only the one with the `wanted` name."""
    found = []
    for result, name, declared in _ENTRY_POINT.findall(code):
        if wanted not in (None, name):
            continue
        for macro, text in _PARAMETER_LIST.findall(code):
            declared = re.sub(rf"\b{macro}\b", text, declared)
        parameters = re.split(r", (?![^(]*\))", " ".join(declared.split()))
        found.append(EntryPoint(name, result, [Parameter.parse(text) for text in parameters]))
    return found


def library(sources: dict[str, str], instructions: str, folder: Path = FOLDER / "built") -> Path:
    """Return the library of these sources, which is built in `folder` unless it is there already.

    A built file's name holds a digest of what it was made from, so a stale one is never taken.
    """
    flags = [*_FLAGS, *INSTRUCTIONS[instructions], *shlex.split(os.environ.get("KERNEL_CFLAGS", ""))]
    path = folder / f"{platform.machine()}-{instructions}-{_digest(*flags)}"
    path /= f"kernel-{_digest(Path(__file__).read_text('utf-8'), *sources.values())}.so"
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
        for flags in (_GCC_FLAGS, []):
            with suppress(OSError, ImportError):
                _run([*command, *flags, "-shared", "-fPIC", "probe.c", "-lm"], work)
                return [*command, *flags]
    return None


def _compiler() -> list[str]:
    if command := system_compiler():
        return command
    if not find_spec("ziglang"):
        raise ImportError("the model's kernel must be compiled: install a C compiler, or pip install ziglang")
    # Without -mcpu, zig would use every instruction of the machine that builds. Without -rtlib, it would
    # take five seconds to build routines that the kernel never calls.
    return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-g0", "-rtlib=none"]


def _build(sources: dict[str, str], compiler: list[str], path: Path) -> None:
    from concurrent.futures import ThreadPoolExecutor  # slow to import, and most imports build nothing

    sources, objects = dict(sources), {}
    for name in [name for name in sources if name.endswith(".c")]:
        checkers = (entry_point.checker() for entry_point in entry_points(code_of(name, sources)))
        sources[name] += "\n".join(['\n#include "arguments.h"', *checkers])
        objects[name] = path.with_name(f"{name}-{_digest(code_of(name, sources))}.o")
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
    # An install runs this beside pip, which comes first. By default it builds what most processors take.
    os.nice(10)
    for wanted in sys.argv[1:] or [*INSTRUCTIONS][-1:]:
        library(read_sources(), wanted)
