"""Makes Python functions of the kernel's entry points, and Python numbers of its constants."""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fpcb_stream.model.kernel.build import EntryPoint, Parameter, code_of, entry_points

_CONSTANTS = re.compile(r"^#define (\w+) +(\S.*)$|\benum\b[\w ]*\{([^}]*)\}", re.MULTILINE)
# These two are the `Interpreter` and the `Reply` of arguments.h.
_INTERPRETER = (ctypes.c_size_t * 4)(object.__basicsize__, tuple.__basicsize__, id(np.ndarray), id(None))


class _Reply(ctypes.Structure):
    """An entry point's result, or the index of the array that was refused."""

    _fields_ = (("result", ctypes.c_double), ("refused", ctypes.c_int))


class Library:
    """A compiled library, and the sources that say how to call it."""

    def __init__(self, path: Path, sources: dict[str, str]) -> None:
        self._compiled, self._sources = ctypes.CDLL(str(path)), sources
        self._code = cache(partial(code_of, sources=sources))

    def find(self, name: str) -> Any:
        """Return the entry point or the constant of this name."""
        values = set()
        for code in (self._code(file) for file, text in self._sources.items() if name in text):
            for entry_point in _entry_points(code):
                if entry_point.name == name:
                    return self._bind(entry_point)
            if name.isupper() and name in _constants(code):
                values.add(_constants(code)[name])
        if len(values) != 1:
            raise AttributeError(f"the kernel has {len(values) or 'no'} definitions of {name}")
        return values.pop()

    def _bind(self, entry_point: EntryPoint) -> Callable[..., Any]:
        name, arrays, numbers = entry_point.name, entry_point.arrays, entry_point.numbers
        checked, result_type = self._compiled[f"{name}_checked"], entry_point.result
        checked.argtypes = (ctypes.c_void_p, ctypes.py_object, *map(_c_type, numbers))
        checked.restype = _Reply

        def call(values: tuple[Any, ...], *others: Any) -> Any:
            reply = checked(_INTERPRETER, values, *others)
            if (index := reply.refused) >= 0:
                if type(values[index]) is np.ndarray or not isinstance(values[index], np.ndarray):
                    raise _refusal(arrays[index], values[index])
                # C knows no subclass, such as a memory map, so it is given a plain view.
                return call((*values[:index], np.asarray(values[index]), *values[index + 1 :]), *others)
            if result_type == "Status" and reply.result < 0:
                raise MemoryError(f"in {name}")
            return reply.result if result_type in ("float", "double") else int(reply.result)

        # Python matches keywords to a function's own parameters faster than any loop could.
        first, second = ("".join(f"{each.name}, " for each in group) for group in (arrays, numbers))
        bound: Callable[..., Any] = eval(
            f"lambda *, {first}{second}: _call(({first}), {second})", {"_call": call}
        )
        bound.__qualname__ = name
        return bound


_entry_points = cache(entry_points)


@cache
def _constants(code: str) -> dict[str, float]:
    """Return each enumerator and #define whose value is plain arithmetic."""
    constants: dict[str, float] = {}
    for name, value, enumerators in _CONSTANTS.findall(code):
        following = "0"
        for item in enumerators.split(",") if enumerators else [f"{name}={value}"]:
            key, _, expression = (part.strip() for part in item.partition("="))
            expression = re.sub(r"(?<=[\d.])f\b", "", " ".join((expression or following).split()))
            expression = expression.replace("/", "//") if enumerators else expression
            following = f"{key} + 1"
            with suppress(NameError, SyntaxError):  # it means something only to C
                constants[key] = eval(expression, {"__builtins__": {}}, constants)
    return constants


def _c_type(parameter: Parameter) -> Any:
    return getattr(ctypes, f"c_{parameter.type.removesuffix('_t')}")


def _refusal(array: Parameter, value: Any) -> ValueError:
    layout = "contiguous" + " rows" * array.strided + ", writable" * array.writable
    wanted, found = f"{np.dtype(_c_type(array))} ({', '.join(array.shape)}), {layout}", type(value).__name__
    if isinstance(value, np.ndarray):
        found = f"{value.dtype} {value.shape} with strides {value.strides}"
        found += "" if value.flags.writeable else ", read-only"
    return ValueError(f"{array.name} must be {wanted}, not {found}")
