"""Makes Python functions of the kernel's entry points, and Python numbers of its constants."""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fpcb_stream.model.kernel.build import (
    EntryPoint,
    Parameter,
    code_of,
    entry_points,
    headers_of,
    without_comments,
)

_CONSTANTS = re.compile(r"\n(?:#define (\w+) +(\S.*)|enum\b[\w ]*\{([^}]*)\})")
_ENTRY_NAME = re.compile(r"\nEXPORT \w+ (\w+)\(")
_FAST_CALL = 0x80  # Python's METH_FASTCALL
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


class _Method(ctypes.Structure):
    """Python's PyMethodDef, which makes a built-in function of a C one. A call by ctypes is slower."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


class Library:
    """A compiled library, and the sources that say how to call it."""

    def __init__(self, path: Path, sources: dict[str, str]) -> None:
        self._compiled, self._sources = ctypes.CDLL(str(path)), sources
        self._file_of = {name: file for file in sources for name in _ENTRY_NAME.findall(sources[file])}
        self._constants = cache(self._read_constants)
        functions = (ctypes.pythonapi[name] for name in re.findall(r"\(\*(Py\w+)\)", sources["arguments.h"]))
        interpreter: list[Any] = [object.__basicsize__, id(np.ndarray), id(None), *map(_address, functions)]
        (ctypes.c_size_t * len(interpreter)).in_dll(self._compiled, "python")[:] = interpreter

    def find(self, name: str) -> Any:
        """Return the entry point or the constant of this name."""
        if file := self._file_of.get(name):
            return self._bind(*entry_points(code_of(file, self._sources), name))
        values = {self._constants(file).get(name) for file, text in self._sources.items() if name in text}
        values.discard(None)
        if len(values) != 1:
            raise AttributeError(f"the kernel has {len(values) or 'no'} definitions of {name}")
        return values.pop()

    def _read_constants(self, file: str) -> dict[str, float]:
        """Return each enumerator and #define whose value is plain arithmetic, with those of its headers."""
        constants: dict[str, float] = {}
        for header in headers_of(self._sources[file]):
            constants |= self._constants(header)
        for name, value, enumerators in _CONSTANTS.findall(without_comments(self._sources[file])):
            previous = None
            for item in enumerators.split(",") if enumerators else [f"{name}={value}"]:
                key, _, expression = (part.strip() for part in item.partition("="))
                expression = re.sub(r"(?<=[\d.])f\b", "", " ".join(expression.split()))
                with suppress(NameError, SyntaxError, KeyError):  # it means something only to C
                    if expression:
                        expression = expression.replace("/", "//") if enumerators else expression
                        constants[key] = eval(expression, {"__builtins__": {}}, constants)
                    else:
                        constants[key] = constants[previous] + 1 if previous else 0
                previous = key
        return constants

    def _bind(self, entry_point: EntryPoint) -> Callable[..., Any]:
        name, arrays = entry_point.name, entry_point.arrays

        def refuse(index: int, value: object) -> None:
            raise _refusal(arrays[index], value)

        method = _Method(name.encode(), _address(self._compiled[f"{name}_checked"]), _FAST_CALL)
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(method))  # Python takes it that this is never freed
        checked = _new_function(ctypes.addressof(method), refuse, None)
        # Python matches keywords to a function's own parameters faster than any loop could.
        names = ", ".join(each.name for each in (*arrays, *entry_point.numbers))
        bound: Callable[..., Any] = eval(f"lambda *, {names}: _checked({names})", {"_checked": checked})
        bound.__qualname__ = name
        return bound


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _refusal(array: Parameter, value: Any) -> ValueError:
    layout = "contiguous" + " rows" * array.strided + ", writable" * array.writable
    dtype = np.dtype(getattr(ctypes, f"c_{array.type.removesuffix('_t')}"))
    wanted, found = f"{dtype} ({', '.join(array.shape)}), {layout}", type(value).__name__
    if isinstance(value, np.ndarray):
        found = f"{value.dtype} {value.shape} with strides {value.strides}"
        found += "" if value.flags.writeable else ", read-only"
    return ValueError(f"{array.name} must be {wanted}, not {found}")
