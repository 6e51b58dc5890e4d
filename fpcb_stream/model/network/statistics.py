"""Small statistics of (days, slots) arrays, written for few calls into numpy."""

from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray


def scaled(values: FloatArray, unit: float, largest: float = 1e4) -> FloatArray:
    """In this unit, and in single precision, which the bound keeps from overflowing."""
    return (values / unit).clip(-largest, largest).astype(np.float32)


def latest_of(curves: FloatArray, chosen: BoolArray, count: int) -> FloatArray:
    """The last few of the chosen days, or of all days if none is chosen."""
    positions = np.flatnonzero(chosen)[-count:]
    return curves[positions] if len(positions) else curves[-count:]


def at_rows(values: FloatArray, rows: IntArray, wanted: IntArray) -> tuple[FloatArray, BoolArray]:
    """The values of the wanted rows, or zeros, and which were there."""
    positions = np.minimum(np.searchsorted(rows, wanted), len(rows) - 1)
    found = rows[positions] == wanted
    return values[positions] * found[:, None], found


def quantiles(values: FloatArray, shares: tuple[float, ...]) -> FloatArray:
    """Each slot's order statistics over the days: (shares, slots)."""
    ranked = values.T.copy()
    ranked.sort(axis=1)
    return ranked.T[_ranks(len(values), shares)]


def step_sizes(errors: FloatArray) -> FloatArray:
    """How far each slot is from the one before."""
    steps = np.zeros_like(errors)
    np.subtract(errors[:, 1:], errors[:, :-1], out=steps[:, 1:])
    steps[:, 0] = steps[:, min(1, steps.shape[1] - 1)]
    return np.abs(steps)


def gradient(curve: FloatArray) -> FloatArray:
    """The slope at each slot, of a curve of any length."""
    padded = np.concatenate([curve[:1], curve, curve[-1:]])
    return (padded[2:] - padded[:-2]) / 2


@lru_cache(maxsize=4096)
def _ranks(count: int, shares: tuple[float, ...]) -> IntArray:
    ranks: IntArray = np.rint(np.array(shares) * (count - 1)).astype(int)
    return ranks
