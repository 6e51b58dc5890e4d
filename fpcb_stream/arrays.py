"""Array type aliases, and arrays as JSON holds them."""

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
    gaps = np.isnan(values)
    return list((np.where(gaps, None, values) if gaps.any() else values).tolist())  # type: ignore[call-overload]
