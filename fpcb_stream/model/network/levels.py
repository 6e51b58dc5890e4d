"""Half-widths at any level, from those at the levels that the network was trained on."""

from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import FloatArray

TRAINED_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
MEDIAN_LEVEL, SCALE_LEVEL = 0, 2  # the indices of 0.5, and of the level whose half-widths are the scale
# Past the trained levels, a half-width goes as this power of -log(1 - level). A Gaussian tail has 0.5, and an
# exponential one 1.
_POWER_BELOW, _POWER_ABOVE = 0.3, 0.8


def at_levels(sides: FloatArray, levels: tuple[float, ...]) -> FloatArray:
    """(2, levels, slots), from the trained levels'. Their logarithm is linear in log(-log(1 - level)).

    >>> at_levels(np.arange(1.0, 6).reshape(1, 5, 1), (0.3, 0.8, 0.85, 0.999)).round(2).ravel().tolist()
    [0.82, 2.0, 2.41, 6.92]
    """
    shares, offsets = _interpolation(levels)
    widths: FloatArray = np.exp(shares @ np.log(sides) + offsets)
    return widths


@lru_cache(maxsize=64)
def _interpolation(levels: tuple[float, ...]) -> tuple[FloatArray, FloatArray]:
    wanted, known = (np.log(-np.log1p(-np.array(each))) for each in (levels, TRAINED_LEVELS))
    shares = np.array([np.interp(wanted, known, unit) for unit in np.eye(len(known))]).T
    offsets = _POWER_BELOW * np.minimum(wanted - known[0], 0) + _POWER_ABOVE * np.maximum(
        wanted - known[-1], 0
    )
    return shares, offsets[:, None]
