"""Array type aliases, and arrays as JSON holds them."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]

# What an object saves of itself: arrays and JSON values, in dicts (with text keys) and lists of any depth.
State: TypeAlias = dict[str, Any]


def with_nulls(values: FloatArray) -> list[float | None]:
    """As JSON holds them: None in place of NaN."""
    listed: list[Any] = values.tolist()
    return [None if value != value else value for value in listed] if math.isnan(sum(listed)) else listed


def clipped(values: FloatArray, limits: Sequence[float] | FloatArray) -> FloatArray:
    """Return a copy within a lower and an upper limit. Most series have none, and numpy's `clip` is slow."""
    lowest, highest = limits[0], limits[1]
    return values.copy() if lowest == -math.inf and highest == math.inf else values.clip(lowest, highest)
