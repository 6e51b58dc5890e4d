"""Turns a series' readings into the values of its slots."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.days import counters
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings, ReadingSource

Kind: TypeAlias = Literal["mean", "sum", "last", "hold", "counter", "net_counter"]

# A slot has a value once it has this share of its readings, or is known for this share of its time.
SLOT_SHARE = 0.75
# By default a counter's rise is spread over this many slots: enough for jitter, too few for a lost reading.
_COUNTER_GAP_SLOTS = 1.5
_END_OF_TIME = 2**62


class SlotValues(NamedTuple):
    """The slots between some edges."""

    values: FloatArray  # NaN where unobserved
    withdrawn: BoolArray  # a withdrawn instant bears on the slot, so a value stored for it earlier is void


@dataclass(frozen=True)
class Aggregation:
    """How readings become slots: the settings that docs/sensors.md describes, with times in milliseconds.

    It keeps no state. A slot depends only on the readings within `reach`, so it is the same after a
    restart, and the same in the service as in a backtest.
    """

    kind: Kind
    stamp: Literal["start", "end"]
    step: int  # between readings
    lower_limit: float | None = None
    upper_limit: float | None = None
    slot: int = 60 * MINUTE
    max_gap: int | None = None  # None: the kind's default
    valid_range: tuple[float, float] | None = None
    jitter: int = 0  # how far a stamp may stray into the slot beside its own
    changes_only: bool = False  # a counter's silence means no rise, and a repeated value means nothing
    keeps_invalid_slots: bool = False  # a slot that `valid_range` empties is left for `bound` to empty

    @cached_property
    def is_amount(self) -> bool:
        """Whether a slot holds an amount, such as energy, which grows with the slot's length."""
        return self.kind == "sum" or self.is_counter

    @cached_property
    def is_counter(self) -> bool:
        return self.kind in ("counter", "net_counter")

    @cached_property
    def holds(self) -> bool:
        return self.kind == "hold"

    @cached_property
    def has_step(self) -> bool:
        """Whether a reading stands for an interval of `step`, rather than for its instant."""
        return self.kind in ("mean", "sum", "last")

    @cached_property
    def shift(self) -> int:
        """Taken from a reading's instant, it gives an instant inside the slot that the reading belongs to."""
        if not self.has_step:
            return 0
        return 1 + self.jitter if self.stamp == "end" else -self.jitter

    @cached_property
    def longest_gap(self) -> int:
        """How long a value is held, or how long a gap a counter's rise is spread over."""
        if self.max_gap is not None:
            return self.max_gap
        return DAY if self.holds or self.changes_only else int(_COUNTER_GAP_SLOTS * self.slot)

    @cached_property
    def reach(self) -> tuple[int, int]:
        """How many milliseconds before the first edge, and after the last, `into_slots` looks.

        It reads `readings.between(edges[0] + shift - before, edges[-1] + shift + after)`, and nothing else.
        """
        if self.is_counter:
            gap = self.longest_gap
            return max(counters.HISTORY, gap), gap + counters.LONGEST_WAIT + self.slot
        return (self.longest_gap if self.holds else 0), 0

    def last_reading_due(self, edge: int) -> int:
        """The instant from which a reading shows that the feed has passed this slot edge."""
        if not self.has_step:
            return edge
        return edge - self.jitter - (self.step if self.stamp == "start" else 0)

    def has_passed(self, edge: int, newest: int, clock: int) -> bool:
        """Whether the slot that ends at `edge` is finished, given the newest reading and the clock."""
        return clock >= edge and (self.holds or newest >= self.last_reading_due(edge))

    def is_valid(self, values: FloatArray) -> BoolArray:
        """Which readings have a value, and one inside `valid_range`."""
        if self.valid_range is None:
            return ~np.isnan(values)
        return (values >= self.valid_range[0]) & (values <= self.valid_range[1])

    def ignores(self, value: float) -> bool:
        """Whether a reading is outside `valid_range`."""
        return self.valid_range is not None and not self.valid_range[0] <= value <= self.valid_range[1]

    def clamps(self, value: float) -> bool:
        """Whether a limit changes a reading: one that is averaged, or is a whole slot's sum."""
        beyond = (self.lower_limit is not None and value < self.lower_limit) or (
            self.upper_limit is not None and value > self.upper_limit
        )
        whole_slot = self.kind == "sum" and self.step == self.slot
        return beyond and (self._averages or whole_slot) and not self.ignores(value)

    def into_slots(self, source: ReadingSource, edges: IntArray, clock: int = _END_OF_TIME) -> SlotValues:
        """The slots between `edges`. No value is held past the instant `clock`."""
        before, after = self.reach
        readings = source.between(int(edges[0]) + self.shift - before, int(edges[-1]) + self.shift + after)
        values = self._values(readings, edges, clock)
        if self.keeps_invalid_slots and np.isnan(values).any():
            measured = replace(self, valid_range=None)._values(readings, edges, clock)
            values = np.where(np.isnan(values) & ~self.is_valid(measured), measured, values)
        return SlotValues(self.clamp(values), self._withdrawn(readings, edges))

    @cached_property
    def unbounded(self) -> "Aggregation":
        """The same aggregation, without what `bound` can apply to its slots afterwards."""
        unbounded = replace(self, lower_limit=None, upper_limit=None, keeps_invalid_slots=self._bounds_range)
        return self if unbounded == self else unbounded

    def bound(self, slot_values: FloatArray) -> FloatArray:
        """Apply to slots, of any shape, what `unbounded` leaves out."""
        if self._bounds_range:
            slot_values = np.where(self.is_valid(slot_values), slot_values, np.nan)
        return self.clamp(slot_values)

    def clamp(self, values: FloatArray) -> FloatArray:
        if self.lower_limit is None and self.upper_limit is None:
            return values
        return np.clip(values, self.lower_limit, self.upper_limit)

    @cached_property
    def _averages(self) -> bool:
        """Whether a slot is on the scale of a reading, as a sum or a counter's rise is not."""
        return self.kind in ("mean", "last", "hold")

    @property
    def _bounds_range(self) -> bool:
        return self.valid_range is not None and self._averages

    def _values(self, readings: Readings, edges: IntArray, clock: int) -> FloatArray:
        kept = self.is_valid(readings.values)
        if self.holds:
            kept |= np.isnan(readings.values)  # a withdrawn instant ends a hold
        instants, values = readings.instants[kept], readings.values[kept]
        if len(instants) == 0 or len(edges) < 2:
            return np.full(len(edges) - 1, np.nan)
        if self.is_counter:
            meter = counters.running_total(instants, values, int(edges[0]), self.slot, self.kind != "counter")
            if self.changes_only:
                meter = counters.between_changes(meter, int(instants[-1]), clock, self.longest_gap)
            return _rises(meter, edges, self.longest_gap)
        if self._averages:
            values = self.clamp(values)
        if self.holds:
            slots = _held_means(instants, values, edges, self.longest_gap, clock)
        else:
            slots = self._combine(instants, values, edges)
        if self.valid_range is not None and self._averages:
            # Rounding must not carry a mean of valid readings out of the range.
            slots = np.clip(slots, *self.valid_range)
        return slots

    def _combine(self, instants: IntArray, values: FloatArray, edges: IntArray) -> FloatArray:
        lengths = edges[1:] - edges[:-1]
        if (
            len(values) == len(lengths)
            and (instants == edges[:-1]).all()
            and not self.shift
            and lengths.max() <= self.step
        ):
            return values + 0.0  # each slot is one reading, as in most histories
        slots = edges.searchsorted(instants - self.shift, side="right") - 1
        expected = np.maximum(lengths / self.step, 1)
        counts = np.bincount(slots, minlength=len(expected))
        combined = np.bincount(slots, values, minlength=len(expected)).astype(float)
        if self.kind == "mean":
            combined /= np.maximum(counts, 1)
        elif self.kind == "sum":
            # Scaled up, or a lost reading would count as zero.
            combined *= np.maximum(expected / np.maximum(counts, 1), 1)
        else:
            combined[counts > 0] = values[np.cumsum(counts)[counts > 0] - 1]
        return np.where(counts >= SLOT_SHARE * expected, combined, np.nan)

    def _withdrawn(self, readings: Readings, edges: IntArray) -> BoolArray:
        (rows,) = np.isnan(readings.values).nonzero()
        if len(rows) == 0:
            return np.zeros(len(edges) - 1, dtype=bool)
        # Each withdrawn instant bears on the time from `starts` up to `ends`.
        starts = readings.instants[rows] - self.shift
        if self.holds:
            following = np.append(readings.instants, _END_OF_TIME)[rows + 1]
            ends = np.minimum(following, starts + self.longest_gap)
        elif self.is_counter:
            starts, ends = starts - self.slot, starts + self.slot
        else:
            ends = starts + 1
        return np.searchsorted(starts, edges[1:]) > np.searchsorted(ends, edges[:-1], side="right")


def _held_means(
    instants: IntArray, values: FloatArray, edges: IntArray, longest_gap: int, clock: int
) -> FloatArray:
    """Each slot's mean over time, if every value stands until the next or for `longest_gap`."""
    count = len(edges) - 1
    # Cut time at every reading and every edge, so that each piece has one value and one slot.
    inside = instants[instants > edges[0]]
    cuts = np.insert(inside, np.searchsorted(inside, edges), edges)
    rows = np.searchsorted(instants, cuts[:-1], side="right") - 1
    lengths = np.minimum(cuts[1:], instants[rows] + longest_gap) - cuts[:-1]
    held = (rows >= 0) & (lengths > 0) & ~np.isnan(values[rows])
    slots = np.searchsorted(edges, cuts[:-1][held], side="right") - 1
    lengths, values = lengths[held], values[rows[held]]
    # Averaged as differences from one of its values, a slot that never changed is exactly that value.
    base = np.zeros(count)
    base[slots] = values
    covered = np.bincount(slots, lengths, count)
    means = base + np.bincount(slots, (values - base[slots]) * lengths, count) / np.maximum(covered, 1)
    return np.where((covered >= SLOT_SHARE * np.diff(edges)) & (edges[1:] <= clock), means, np.nan)


def _rises(meter: counters.RunningTotal, edges: IntArray, longest_gap: int) -> FloatArray:
    """How far a counter rose in each slot. An edge between two readings is interpolated."""
    instants = meter.instants
    after = np.searchsorted(instants, edges).clip(max=len(instants) - 1)
    bracketed = (after > 0) & (instants[after] >= edges)
    known = (bracketed & (instants[after] - instants[after - 1] <= longest_gap)) | (instants[after] == edges)
    rises = np.diff(np.where(known, np.interp(edges, instants, meter.totals), np.nan))
    if meter.lost_time[-1] == 0:
        return rises
    # A slot that lost a little of its time to a reset is scaled up, as a sum that lost a reading is.
    counted = 1 - np.diff(np.interp(edges, instants, meter.lost_time)) / np.diff(edges)
    return np.where(counted >= SLOT_SHARE, rises / np.maximum(counted, SLOT_SHARE), np.nan)
