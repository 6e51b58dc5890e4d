"""Scales on which a series can be modelled. Each is odd and increasing, so negative values are welcome."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray

_LARGEST_LOGARITHM = 100


class Transform(NamedTuple):
    forward: Callable[[FloatArray], FloatArray]
    back: Callable[[FloatArray], FloatArray]


TRANSFORMS = {
    "none": Transform(lambda values: values, lambda values: values),
    "sqrt": Transform(
        lambda values: np.copysign(np.sqrt(np.abs(values)), values), lambda roots: roots * np.abs(roots)
    ),
    "log1p": Transform(
        lambda values: np.copysign(np.log1p(np.abs(values)), values),
        lambda logs: np.copysign(np.expm1(np.minimum(np.abs(logs), _LARGEST_LOGARITHM)), logs),
    ),
}
