"""Array type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]

# What an object saves of itself: arrays and JSON values, in dicts (with text keys) and lists of any depth.
State: TypeAlias = dict[str, Any]
