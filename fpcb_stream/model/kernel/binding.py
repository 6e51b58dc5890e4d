"""Makes Python functions of the kernel's C declarations, which check every array before C sees it."""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fpcb_stream.model.kernel.build import with_headers

_C_TYPES: dict[str, Any] = {
    "void": None,
    "bool": ctypes.c_bool,
    "int": ctypes.c_int,
    "Status": ctypes.c_int,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
    **{
        f"{kind}{bits}_t": getattr(ctypes, f"c_{kind}{bits}")
        for kind in ("int", "uint")
        for bits in (8, 16, 32, 64)
    },
}
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_ENTRY_POINT = re.compile(r"^EXPORT\s+(\w+)\s+(\w+)\s*\(([^{;]*)\)\s*\{", re.MULTILINE)
_PARAMETER = re.compile(r"(OPTIONAL )?(const )?(\w+) (\w+) ?((?:\[[^]]+\])*)")
_STRIDED = re.compile(r"STRIDED\(([\w ]+), (\w+), (.+)\)")
_PARAMETER_LISTS = re.compile(r"^#define (\w+_PARAMETERS) (.*)$", re.MULTILINE)
_CONSTANTS = re.compile(r"^#define (\w+) +(\S.*)$|\benum\b[\w ]*\{([^}]*)\}", re.MULTILINE)
# No array has a size of -1, so its own check then refuses it.
_READ_SIZE = "try: {0} = {1}\n    except (AttributeError, IndexError): {0} = -1"
# In numpy's ABI, the pointer to an array's values follows the object's header. Reading it there takes a
# fifth of the time of `array.ctypes.data`.
_DATA_OFFSET = object.__basicsize__


@dataclass(frozen=True)
class Parameter:
    """One parameter of an entry point. `shape` holds a C expression for each axis, and none for a number."""

    name: str
    type: str
    shape: tuple[str, ...]
    const: bool
    optional: bool
    strided: bool

    @classmethod
    def parse(cls, text: str) -> "Parameter":
        text, strided = _STRIDED.subn(lambda m: f"{m[1]} {m[2]}[{m[3].replace(', ', '][')}]", text)
        if not (match := _PARAMETER.fullmatch(text)) or match[3] not in _C_TYPES:
            raise TypeError(f"the kernel's parameter `{text}` is neither a number nor an array with a shape")
        optional, const, c_type, name, axes = match.groups()
        shape = tuple(axis.replace("/", "//") for axis in re.findall(r"\[(?:restrict )?([^]]+)\]", axes))
        return cls(name, c_type, shape, bool(const), bool(optional), bool(strided))

    def check(self) -> str:
        """Return a Python statement that refuses an argument which is not fit to be passed."""
        name, shape = self.name, f"({', '.join(self.shape)},)"
        tests = [f"_isinstance({name}, _ndarray)", f"{name}.dtype == _{self.type}"]
        tests.append(f"{name}.shape == {shape}")
        if self.strided:
            tests += [f"_has_whole_rows({name})", *[f"{name}.flags.writeable"] * (not self.const)]
        else:
            tests.append(f"{name}.flags.{'c_contiguous' if self.const else 'carray'}")
        is_fit = f"{name} is None or " * self.optional + " and ".join(tests)
        return f"if not ({is_fit}): raise _arrays[{name!r}].refusal({name}, {shape})"

    def arguments(self) -> list[tuple[str, Any]]:
        """Return a Python expression and a C type for each value that C is given."""
        name, or_null = self.name, f" if {self.name} is not None else _NULL" * self.optional
        if not self.shape:
            return [(name, _C_TYPES[self.type])]
        stride = f"{name}.strides[0] // {name}.itemsize" + f" if {name} is not None else 0" * self.optional
        pointer = f"_pointer_at(_id({name}) + {_DATA_OFFSET}){or_null}"
        return [(stride, ctypes.c_int)] * self.strided + [(pointer, ctypes.c_void_p)]

    def refusal(self, value: Any, shape: tuple[int, ...]) -> ValueError:
        """Return the error for an argument that is not fit to be passed."""
        layout = "contiguous rows" if self.strided else "contiguous"
        wanted = f"{np.dtype(_C_TYPES[self.type])} {self.shape if -1 in shape else shape}, {layout}"
        found = type(value).__name__
        if isinstance(value, np.ndarray):
            found = f"{value.dtype} {value.shape} with strides {value.strides}"
            found += "" if value.flags.writeable else ", read-only"
        return ValueError(f"{self.name} must be {wanted}{'' if self.const else ', writable'}, not {found}")


class Library:
    """A compiled library, and the sources that say how to call it."""

    def __init__(self, path: Path, sources: dict[str, str]) -> None:
        self._compiled = ctypes.CDLL(str(path))
        self._sources = {name: _COMMENT.sub("", text).replace("\\\n", "") for name, text in sources.items()}
        self._constants = cache(self._read_constants)

    def find(self, name: str) -> Any:
        """Return the entry point or the constant of this name."""
        if name in self._entry_points:
            return self._bind(name, *self._entry_points[name])
        files = (self._constants(file) for file, text in self._sources.items() if name in text)
        values = {constants[name] for constants in files if name in constants}
        if len(values) != 1:
            raise AttributeError(f"the kernel has {len(values) or 'no'} definitions of {name}")
        return values.pop()

    @cached_property
    def _entry_points(self) -> dict[str, tuple[str, str, str]]:
        return {
            name: (file, result, parameters)
            for file, text in self._sources.items()
            for result, name, parameters in _ENTRY_POINT.findall(text)
        }

    def _read_constants(self, file: str) -> dict[str, float]:
        """Return each enumerator and #define that a file sees, if its value is plain arithmetic."""
        constants: dict[str, float] = {}
        for name, value, enumerators in _CONSTANTS.findall(with_headers(file, self._sources)):
            following = "0"
            for item in enumerators.split(",") if enumerators else [f"{name}={value}"]:
                key, _, expression = (part.strip() for part in item.partition("="))
                expression = re.sub(r"(?<=[\d.])f\b", "", " ".join((expression or following).split()))
                expression = expression.replace("/", "//") if enumerators else expression
                following = f"{key} + 1"
                with suppress(NameError, SyntaxError):  # it means something only to C
                    constants[key] = eval(expression, {"__builtins__": {}}, constants)
        return constants

    def _bind(self, name: str, file: str, result: str, declared: str) -> Callable[..., Any]:
        """Write the function as Python source, which is quicker to call than a loop over parameters."""
        for macro, text in _PARAMETER_LISTS.findall(with_headers(file, self._sources)):
            declared = re.sub(rf"\b{macro}\b", text, declared)
        declared = " ".join(declared.split())
        parameters = [Parameter.parse(text) for text in re.split(r", (?![^(]*\))", declared)]
        arrays = {array.name: array for array in parameters if array.shape}
        numbers = {number.name for number in parameters if not number.shape}
        sizes: dict[str, str] = {}  # each is read from the first array that has it as an axis
        for array in (array for array in arrays.values() if not array.optional):
            for axis, size in enumerate(array.shape):
                if size in numbers:
                    sizes.setdefault(size, f"{array.name}.shape[{axis}]")
        values, types = zip(
            *(each for parameter in parameters for each in parameter.arguments()), strict=True
        )
        function = self._compiled[name]
        function.argtypes, function.restype = types, _C_TYPES[result]
        lines = [
            f"def {name}(*, {', '.join(each.name for each in parameters if each.name not in sizes)}):",
            *(_READ_SIZE.format(size, source) for size, source in sizes.items()),
            *(array.check() for array in arrays.values()),
            f"_result = _function({', '.join(values)})",
            f"if _result == OUT_OF_MEMORY: raise MemoryError('in {name}')" * (result == "Status"),
            "return _result",
        ]
        scope: dict[str, Any] = {
            **self._constants(file),
            **_HELPERS,
            "_function": function,
            "_arrays": arrays,
        }
        exec(compile("\n    ".join(lines), f"<kernel/{file}>", "exec"), scope)
        bound: Callable[..., Any] = scope[name]
        return bound


def _has_whole_rows(array: np.ndarray[Any, Any]) -> bool:
    stride = array.strides[0]
    return stride >= 0 and not stride % array.itemsize and (array.ndim == 1 or array[:1].flags.c_contiguous)


_HELPERS = {
    **{f"_{name}": np.dtype(c_type) for name, c_type in _C_TYPES.items() if c_type},
    "_pointer_at": ctypes.c_void_p.from_address,
    "_NULL": ctypes.c_void_p(),
    "_ndarray": np.ndarray,
    "_isinstance": isinstance,
    "_id": id,
    "_has_whole_rows": _has_whole_rows,
}
