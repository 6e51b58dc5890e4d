"""What every band method offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fpcb_stream.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Replicates:
    """Curves that the day might follow, on a grid of any length."""

    forecast: FloatArray  # (slots,)
    curves: FloatArray  # (replicates, slots)
    slot_hours: float = 0.5


class Shape(NamedTuple):
    """Edges in the curves' units, each (levels, slots)."""

    lower: FloatArray
    upper: FloatArray


class BandMethod(Protocol):
    """Built with no arguments, and keeps no state.

    One that also has `outline(errors)` bends the network's shape towards that outline, in place of giving the
    calibrator its own band. It is given (slots, replicates) in single precision, and returns how far they
    reach below and above zero: (2, slots).
    """

    def shape(self, replicates: Replicates, levels: Sequence[float], rng: np.random.Generator) -> Shape:
        """The method's own band at each level. The caller makes it hold the forecast, and nests it."""
        ...


def central_hull(curves: FloatArray, depths: FloatArray, levels: Sequence[float]) -> Shape:
    """The pointwise extremes of each level's share of the curves, deepest first.

    >>> central_hull(np.array([[0.0], [1.0], [9.0], [2.0]]), np.array([2, 4, 1, 3]), [0.5, 0.75])
    Shape(lower=array([[1.],
           [0.]]), upper=array([[2.],
           [2.]]))
    """
    ranked = curves[np.argsort(-depths, kind="stable")]
    kept = [ranked[: max(1, int(np.ceil(level * len(ranked) - 1e-9)))] for level in levels]
    return Shape(np.array([part.min(axis=0) for part in kept]), np.array([part.max(axis=0) for part in kept]))
