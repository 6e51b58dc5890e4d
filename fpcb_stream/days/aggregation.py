"""Readings into slots."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.days.readings import Readings, ReadingSource

_READING_SHARE = 0.75
# A counter that falls below this share of its last value was reset; a smaller dip is a meter's jitter.
_RESET_SHARE = 0.9
# How many slots apart two counter readings may lie and still tell what the meter showed between them.
_COUNTER_REACH = 1.5
_END_OF_TIME = 2**62


class SlotValues(NamedTuple):
    values: FloatArray  # NaN where unobserved
    withdrawn: BoolArray  # the slot holds a withdrawn instant


@dataclass(frozen=True)
class Aggregation:
    kind: Literal["mean", "sum", "last", "counter"]
    stamp: Literal["start", "end"]
    step: int  # milliseconds between readings
    lower_limit: float | None = None
    upper_limit: float | None = None
    slot: int = 3_600_000  # milliseconds in a slot

    @property
    def reach(self) -> tuple[int, int]:
        """How many milliseconds before the first edge, and after the last, `into_slots` looks.

        It reads `readings.between(edges[0] + shift - before, edges[-1] + shift + after)`, and nothing else.
        """
        reach = int(_COUNTER_REACH * self.slot) if self.kind == "counter" else 0
        return reach, reach

    @cached_property
    def unbounded(self) -> "Aggregation":
        """The same aggregation, without what `bound` can apply to its slots afterwards."""
        if self.lower_limit is None and self.upper_limit is None:
            return self
        return replace(self, lower_limit=None, upper_limit=None)

    def bound(self, slot_values: FloatArray) -> FloatArray:
        """Apply to slots, of any shape, what `unbounded` leaves out."""
        return self.clamp(slot_values)

    def has_passed(self, edge: int, newest: int, clock: int) -> bool:
        """Whether the slot that ends at `edge` is finished, given the newest reading and the clock."""
        return clock >= edge and newest >= self.last_reading_due(edge)

    @property
    def shift(self) -> int:
        """Taken from a reading's instant, it gives an instant inside the slot that the reading belongs to."""
        return int(self.stamp == "end" and self.kind != "counter")

    def last_reading_due(self, edge: int) -> int:
        """The instant from which a reading shows that the feed has passed this slot edge."""
        return edge if self.stamp == "end" or self.kind == "counter" else edge - self.step

    def into_slots(self, source: ReadingSource, edges: IntArray, clock: int = _END_OF_TIME) -> SlotValues:
        start, end = int(edges[0]) + self.shift, int(edges[-1]) + self.shift
        readings = source.between(start, end)
        slots = np.searchsorted(edges, readings.instants - self.shift, side="right") - 1
        valid = ~np.isnan(readings.values)
        withdrawn = np.bincount(slots[~valid], minlength=len(edges) - 1) > 0
        if self.kind == "counter":
            reach = self.reach[0]
            values = _counter_increase(source.between(start - reach, end + reach), edges, reach)
        else:
            values = self._combine(self.clamp(readings.values[valid]), slots[valid], edges)
        return SlotValues(self.clamp(values), withdrawn)

    def _combine(self, values: FloatArray, slots: IntArray, edges: IntArray) -> FloatArray:
        expected = np.maximum(np.diff(edges) / self.step, 1)
        counts = np.bincount(slots, minlength=len(expected))
        combined = np.bincount(slots, values, minlength=len(expected)).astype(float)
        if self.kind == "mean":
            combined /= np.maximum(counts, 1)
        elif self.kind == "sum":
            combined *= np.maximum(
                expected / np.maximum(counts, 1), 1
            )  # or a lost reading would read as zero
        else:
            combined[counts > 0] = values[np.cumsum(counts)[counts > 0] - 1]
        return np.where(counts >= _READING_SHARE * expected, combined, np.nan)

    def clamp(self, values: FloatArray) -> FloatArray:
        if self.lower_limit is None and self.upper_limit is None:
            return values
        return np.clip(values, self.lower_limit, self.upper_limit)


def _counter_increase(readings: Readings, edges: IntArray, reach: int) -> FloatArray:
    valid = ~np.isnan(readings.values)
    instants, shown = readings.instants[valid], readings.values[valid]
    if len(instants) < 2:
        return np.full(len(edges) - 1, np.nan)
    totals = np.empty(len(shown))
    before_reset, peak = 0.0, shown[0]
    for row, value in enumerate(shown):
        if value < _RESET_SHARE * peak:
            before_reset, peak = before_reset + peak, value
        peak = max(peak, value)
        totals[row] = before_reset + peak
    after = np.searchsorted(instants, edges).clip(max=len(instants) - 1)
    bracketed = (after > 0) & (instants[after] >= edges) & (instants[after] - instants[after - 1] <= reach)
    known = bracketed | (instants[after] == edges)
    return np.diff(np.where(known, np.interp(edges, instants, totals), np.nan))
