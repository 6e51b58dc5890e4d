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

    One that also has `outline(replicates) -> Shape` bends the network's shape towards that outline, in
    place of giving the calibrator its own band.
    """

    def shape(self, replicates: Replicates, levels: Sequence[float], rng: np.random.Generator) -> Shape:
        """The method's own band at each level. The caller makes it hold the forecast, and nests it."""
        ...
