"""Most sensors give a few decimals, so their curves fit integers of half the size. Nothing is rounded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcb_stream.arrays import FloatArray

_SCALES = 10.0 ** np.arange(7)
_SAMPLE = 32
_MOST_EXCEPTIONS = 0.25  # beyond this share, little is saved


class Decimals(NamedTuple):
    """An array of floats as scaled integers, with the values that are not."""

    scale: float
    whole: NDArray[np.int32]
    positions: NDArray[np.int32]  # of the values that are not `whole / scale`, such as gaps
    exceptions: FloatArray


def to_decimals(values: FloatArray) -> Decimals | None:
    """None if it is not worth it.

    >>> values = np.append(np.arange(40) / 100, [np.nan, 1 / 3])
    >>> packed = to_decimals(values)
    >>> packed.scale, packed.positions.tolist(), from_decimals(packed).tobytes() == values.tobytes()
    (100.0, [40, 41], True)
    """
    with np.errstate(all="ignore"):
        sample = values.flat[:: values.size // _SAMPLE or 1][:, None]
        scale = float(_SCALES[(np.rint(sample * _SCALES) / _SCALES == sample).sum(axis=0).argmax()])
        whole = np.rint(values * scale).astype(np.int32)
    positions = np.flatnonzero((whole / scale).view(np.int64) != values.view(np.int64))
    if len(positions) > _MOST_EXCEPTIONS * values.size:
        return None
    return Decimals(scale, whole, positions.astype(np.int32), values.flat[positions])


def from_decimals(packed: Decimals) -> FloatArray:
    values = packed.whole / packed.scale
    values.flat[packed.positions] = packed.exceptions
    return values
