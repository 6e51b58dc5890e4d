"""Local days and their slots.

An instant is whole milliseconds since 1970 (UTC), and a day is `date.toordinal()` of its local date.
"""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import Any, Literal, TypeAlias, get_args
from zoneinfo import ZoneInfo

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray
from fpcb_stream.days.zones import load_zone

MINUTE = 60_000
DAY = 1440 * MINUTE
SlotMinutes: TypeAlias = Literal[5, 10, 15, 20, 30, 60]
SLOT_MINUTES: tuple[int, ...] = get_args(SlotMinutes)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def to_instant(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def to_datetime(instant: int) -> datetime:
    return _EPOCH + int(instant) * _MILLISECOND


@lru_cache(maxsize=256)  # a batch of series names the same few again and again
def format_instant(instant: int) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are some.

    >>> format_instant(1_772_368_200_000)
    '2026-03-01T12:30:00Z'
    """
    precision = "milliseconds" if instant % 1000 else "seconds"
    return to_datetime(instant).isoformat(timespec=precision).replace("+00:00", "Z")


@dataclass(frozen=True, eq=False)
class DaySlots:
    """One day's real slots, and where each lies on the model's fixed wall-clock grid."""

    edges: IntArray  # (slots + 1,) instants
    grid_index: IntArray  # (slots,)
    grid_size: int
    regular: bool  # False if the clocks change during these slots

    def __len__(self) -> int:
        return len(self.grid_index)

    @property
    def starts(self) -> IntArray:
        return self.edges[:-1]

    @cached_property
    def times(self) -> tuple[datetime, ...]:
        return tuple(map(to_datetime, self.starts.tolist()))

    def to_grid(self, values: FloatArray) -> FloatArray:
        """A repeated hour is averaged, and a skipped one is NaN."""
        if self.regular:
            return values
        seen = np.isfinite(values)
        totals = np.bincount(self.grid_index[seen], values[seen], self.grid_size)
        counts = np.bincount(self.grid_index[seen], minlength=self.grid_size)
        return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)

    def from_grid(self, curves: FloatArray) -> FloatArray:
        # Indexing would give rows that lie apart, whose sums differ in the last bit from a stored band's.
        return curves.take(self.grid_index, axis=-1)


@dataclass(frozen=True)
class Calendar:
    """A series' local days, and the slots that they are cut into.

    With `hours`, slots and the grid cover only that part of each day. `start`, `end` and `day_of` still
    describe the whole day.

    >>> paris = Calendar("Europe/Paris")
    >>> [len(paris.slots(date(2026, *day).toordinal())) for day in [(3, 29), (6, 1), (10, 25)]]
    [46, 48, 50]
    """

    timezone: str = "UTC"
    day_start: time = time(0)
    slot_minutes: int = 30
    hours: tuple[time, time] | None = None

    @property
    def zone(self) -> ZoneInfo:
        return load_zone(self.timezone)

    @cached_property
    def whole_day(self) -> "Calendar":
        """The same calendar without `hours`."""
        return self if self.hours is None else replace(self, hours=None)

    @cached_property
    def grid_span(self) -> slice:
        """The part of the whole day's grid that `hours` cover."""
        slots = 1440 // self.slot_minutes
        if self.hours is None:
            return slice(0, slots)
        first, stop = (self.minutes_into_day(moment) // self.slot_minutes for moment in self.hours)
        return slice(first, stop or slots)

    @cached_property
    def grid_size(self) -> int:
        return int(self.grid_span.stop - self.grid_span.start)

    def start(self, day: int) -> int:
        return _first_instant(self.timezone, day, self.day_start)

    def end(self, day: int) -> int:
        return self.start(day + 1)

    def at(self, day: int, clock_time: time) -> int:
        """When the clock first shows this time during the day."""
        return _first_instant(self.timezone, day + (clock_time < self.day_start), clock_time)

    def day_of(self, instant: int) -> int:
        day = self.local(instant).toordinal()
        while instant < self.start(day):
            day -= 1
        while instant >= self.start(day + 1):
            day += 1
        return day

    def local(self, instant: int) -> datetime:
        return to_datetime(instant).astimezone(self.zone)

    def minutes_into_day(self, clock_time: time) -> int:
        """Minutes on the wall clock from `day_start` to this time."""
        minutes = (clock_time.hour - self.day_start.hour) * 60 + clock_time.minute - self.day_start.minute
        return minutes % 1440

    def grid_slot(self, clock_time: time) -> int:
        """The slot of the grid that holds this time: below 0 before `hours`, `grid_size` or more after."""
        return self.minutes_into_day(clock_time) // self.slot_minutes - int(self.grid_span.start)

    def slots(self, day: int) -> DaySlots:
        return _slots(day, self.timezone, self.day_start, self.slot_minutes, self.hours)


@lru_cache(maxsize=8192)
def _first_instant(timezone: str, day: int, clock_time: time) -> int:
    zone = load_zone(timezone)
    wall = datetime.combine(date.fromordinal(day), clock_time)
    first, second = (to_instant(wall.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    if first <= second:
        return first
    # The clocks skipped this time: it begins at the jump, which lies between its two readings.
    before, after = second, first
    while after - before > 1:
        middle = (before + after) // 2
        if to_datetime(middle).astimezone(zone).replace(tzinfo=None) < wall:
            before = middle
        else:
            after = middle
    return after


@lru_cache(maxsize=2048)
def _slots(day: int, *fields: Any) -> DaySlots:
    calendar = Calendar(*fields)  # which is slower to hash and compare than its fields
    if calendar.hours is not None:
        return _within(calendar.whole_day.slots(day), calendar.grid_span)
    start, end = calendar.start(day), calendar.end(day)
    edges = np.arange(start, end + calendar.slot_minutes * MINUTE, calendar.slot_minutes * MINUTE)
    edges[-1] = end  # where the clocks change by less than a slot, the last is short
    regular = end - start == DAY
    if regular:
        grid_index = np.arange(calendar.grid_size)
    else:
        clock_times = (calendar.local(int(instant)).time() for instant in edges[:-1])
        grid_index = np.array([calendar.grid_slot(clock_time) for clock_time in clock_times], dtype=int)
    return DaySlots(edges, grid_index, calendar.grid_size, regular)


def _within(slots: DaySlots, span: slice) -> DaySlots:
    """The slots that lie in a span of the grid. If a repeated hour cuts them in two, the longer run."""
    inside = (slots.grid_index >= span.start) & (slots.grid_index < span.stop)
    runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    if len(runs):
        first, stop = runs[np.argmax(runs[:, 1] - runs[:, 0])]
    else:  # the clocks skipped all of them
        first = stop = np.count_nonzero(slots.grid_index < span.start)
    grid_index, size = slots.grid_index[first:stop] - span.start, span.stop - span.start
    regular = np.array_equal(grid_index, np.arange(size))
    return DaySlots(slots.edges[first : stop + 1], grid_index, size, regular)
