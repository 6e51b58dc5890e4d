"""The compiled part of the model's day: one C file for each step, whose entry points are called by name.

>>> from fpcb_stream.model import kernel
>>> kernel.dot(a=np.array([1.0, 2.0]), b=np.array([3.0, 4.0]))
11.0
>>> kernel.dot(a=np.array([1.0, 2.0]), b=np.array([3.0]))
Traceback (most recent call last):
ValueError: b must be float64 (count), contiguous, not float64 (1,) with strides (8,)
"""

from typing import Any

import numpy as np

from fpcb_stream.model.kernel.binding import Library
from fpcb_stream.model.kernel.build import INSTRUCTIONS, library, read_sources


def best_instructions() -> str:
    """Return the best of `INSTRUCTIONS` that numpy finds this processor to have."""
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    found = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    has_avx2 = "X86_V3" in found or {"AVX2", "FMA3"} <= found
    return "avx2" if has_avx2 and "avx2" in INSTRUCTIONS else "baseline"


_sources = read_sources()
_library = Library(library(_sources, best_instructions()), _sources)


def __getattr__(name: str) -> Any:
    """Return an entry point or a constant of the C files."""
    if name.startswith("_"):
        raise AttributeError(name)
    globals()[name] = _library.find(name)
    return globals()[name]
