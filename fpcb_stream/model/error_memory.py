"""The errors of past forecasts: the material of the bootstrap."""

from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model.history import History

_WILD_DAYS = 3
_WILD_MARGIN = 1.5
_LARGEST_STANDARD_ERROR, _WILD_STANDARD_ERROR = 30.0, 6.0


class Errors(NamedTuple):
    """Observed minus forecast, on usable days of the window, oldest first."""

    curves: FloatArray  # (days, slots): the whole days themselves
    kinds: IntArray
    raw: FloatArray  # (days, slots), within ±`cap`
    standard: FloatArray  # each divided by the scale that was expected of it
    volatility: FloatArray  # (days,): the logarithm of the recent errors' size, when each was forecast
    cap: float


class ErrorMemory:
    """Half precision is ample for a band, and a quarter of the bytes."""

    def __init__(self, slots: int) -> None:
        self.days: IntArray = np.empty(0, dtype=np.int32)
        self.sizes: FloatArray = np.empty(0)
        self.volatility: FloatArray = np.empty(0)
        self.shapes: FloatArray = np.empty((0, slots), dtype=np.float16)  # errors over their size
        self.standard: FloatArray = np.empty((0, slots), dtype=np.float16)

    def add(self, day: int, error: FloatArray, standard: FloatArray, volatility: float) -> None:
        size = np.abs(error).max()
        standard = np.clip(standard, -_LARGEST_STANDARD_ERROR, _LARGEST_STANDARD_ERROR)
        for name, value in zip(_FIELDS, (day, size, volatility, error / size, standard), strict=True):
            kept = getattr(self, name)
            setattr(self, name, np.concatenate([kept, np.array([value], dtype=kept.dtype)]))

    def forget(self, before: int) -> None:
        start = np.searchsorted(self.days, before)
        for name in _FIELDS:
            setattr(self, name, getattr(self, name)[start:])

    def recall(self, history: History, first_row: int) -> Errors:
        rows = self.days - history.first_day
        kept = np.flatnonzero(rows >= max(len(history) - history.window_days, first_row))
        kept = kept[history.usable[rows[kept]]]
        sizes = self.sizes[kept]
        raw = self.shapes[kept].astype(float) * sizes[:, None]
        cap = wild_cap(sizes)
        standard = self.standard[kept].astype(np.float32)
        for wild in np.flatnonzero(sizes > cap):
            raw[wild] = np.clip(raw[wild], -cap, cap)
            standard[wild] = np.clip(standard[wild], -_WILD_STANDARD_ERROR, _WILD_STANDARD_ERROR)
        rows = rows[kept]
        return Errors(history.curves[rows], history.kinds(rows), raw, standard, self.volatility[kept], cap)

    def dump(self) -> State:
        return {name: getattr(self, name) for name in _FIELDS}

    def load(self, state: State) -> None:
        for name in _FIELDS:
            setattr(self, name, state[name])


_FIELDS = ("days", "sizes", "volatility", "shapes", "standard")


def wild_cap(sizes: FloatArray) -> float:
    """The few largest errors count as little more than the next, so that no fault widens bands for long."""
    sizes = np.sort(sizes)
    return _WILD_MARGIN * float(sizes[-1 - min(_WILD_DAYS, len(sizes) // 4)]) if len(sizes) else 0.0
