"""Scales on which a series can be modelled. Each is odd and increasing, so negative values are welcome."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray

_LARGEST_LOGARITHM = 100


class Transform(NamedTuple):
    """A function from the series' units to the model's, and its inverse."""

    forward: Callable[[FloatArray], FloatArray]
    back: Callable[[FloatArray], FloatArray]


def _unchanged(values: FloatArray) -> FloatArray:
    return values


def _root(values: FloatArray) -> FloatArray:
    return np.copysign(np.sqrt(np.abs(values)), values)


def _square(roots: FloatArray) -> FloatArray:
    return roots * np.abs(roots)


def _logarithm(values: FloatArray) -> FloatArray:
    return np.copysign(np.log1p(np.abs(values)), values)


def _exponential(logs: FloatArray) -> FloatArray:
    return np.copysign(np.expm1(np.minimum(np.abs(logs), _LARGEST_LOGARITHM)), logs)


# Named functions, since a forecaster that held a lambda could not be pickled.
TRANSFORMS = {
    "none": Transform(_unchanged, _unchanged),
    "sqrt": Transform(_root, _square),
    "log1p": Transform(_logarithm, _exponential),
}
