"""Repairs to the history that the model sees. The stored curves stay as they were measured."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.model import kernel
from fpcb_stream.model.history import History


class UnitChange(NamedTuple):
    """Values before `day` times `ratio` are in the unit of those after it. The day itself may hold both."""

    day: int
    ratio: float

    def spoils(self, days: IntArray) -> BoolArray:
        """Which of these days' forecasts were made in the wrong unit, before the change could be known."""
        delay: int = kernel.FALL_DAYS if self.ratio < 1 else kernel.LESSER_DAYS
        return (self.day <= days) & (days <= self.day + delay)


@dataclass(frozen=True, eq=False)
class Repairs:
    """The glitches, implausible stretches and changes of unit in a history. Each day finds them afresh."""

    glitches: IntArray = field(default_factory=lambda: np.empty((0, 2), dtype=np.int32))  # day and slot
    changes: tuple[UnitChange, ...] = ()

    @classmethod
    def find(cls, history: History) -> "Repairs":
        days, ratios = np.empty(len(history), np.int32), np.empty(len(history))
        places, counts = np.empty((history.curves.size, 2), np.int32), np.empty(2, np.int32)
        kernel.find_repairs(
            **history.for_kernel(),
            first_day=history.first_day,
            observed=history.observed,
            change_days=days,
            ratios=ratios,
            glitches=places,
            counts=counts,
        )
        changes, glitches = counts.tolist()
        found = (UnitChange(int(days[index]), float(ratios[index])) for index in range(changes))
        return cls(places[:glitches].copy(), tuple(found))

    def apply(self, history: History) -> History:
        """The history in its latest unit, with each glitch treated as a missing slot."""
        if not self.changes and not len(self.glitches):
            return history
        curves, glitches = history.curves.copy(), np.ascontiguousarray(self.glitches, np.int32)
        for change in self.changes:
            if (row := change.day - history.first_day) >= 0:
                curves[:row] *= change.ratio
                curves[row : row + 1] = np.nan  # it may mix two units
        kernel.remove_glitches(first_day=history.first_day, glitches=glitches, curves=curves)
        return history.with_curves(curves)

    def observed_curve(self, history: History) -> FloatArray:
        """The history's last day as it was measured, and NaN where it was not, or was a glitch."""
        curve = history.observed_curve(history.last_day)
        if len(self.glitches):
            curve[self._between(history.last_day, history.last_day + 1)[:, 1]] = np.nan
        return curve

    def agree_on_past(self, other: "Repairs", history: History) -> bool:
        """Whether both repair the days before the history's last alike, so that running sums still hold."""
        own, others = (each._between(history.first_day, history.last_day) for each in (self, other))
        return self.changes == other.changes and own.tolist() == others.tolist()

    def _between(self, first_day: int, stop_day: int) -> IntArray:
        if not len(self.glitches):
            return self.glitches
        days = self.glitches[:, 0]
        return self.glitches[(first_day <= days) & (days < stop_day)]


def find_glitches(curves: FloatArray, typed: bool) -> BoolArray:
    """Return which of these days' values are glitches. If the days are `typed`, only an error code is."""
    found = np.zeros(curves.shape, bool)
    kernel.find_glitches(curves=curves, typed=np.full(len(curves), typed), found=found)
    return found
