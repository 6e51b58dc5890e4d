"""Local days and their slots.

An instant is whole milliseconds since 1970 (UTC), and a day is `date.toordinal()` of its local date.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray

MINUTE = 60_000
DAY = 1440 * MINUTE
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def to_instant(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def to_datetime(instant: int) -> datetime:
    return _EPOCH + int(instant) * _MILLISECOND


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
    regular: bool  # False on a day when the clocks change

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
        return curves[..., self.grid_index]


@dataclass(frozen=True)
class Calendar:
    """Whose days these are, and how they are cut.

    >>> paris = Calendar("Europe/Paris")
    >>> [len(paris.slots(date(2026, *day).toordinal())) for day in [(3, 29), (6, 1), (10, 25)]]
    [46, 48, 50]
    """

    timezone: str = "UTC"
    day_start: time = time(0)
    slot_minutes: int = 30

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def grid_size(self) -> int:
        return 1440 // self.slot_minutes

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

    def grid_slot(self, clock_time: time) -> int:
        minutes = (clock_time.hour - self.day_start.hour) * 60 + clock_time.minute - self.day_start.minute
        return minutes % 1440 // self.slot_minutes

    def slots(self, day: int) -> DaySlots:
        return _slots(self, day)


@lru_cache(maxsize=8192)
def _first_instant(timezone: str, day: int, clock_time: time) -> int:
    zone = ZoneInfo(timezone)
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
def _slots(calendar: Calendar, day: int) -> DaySlots:
    start, end = calendar.start(day), calendar.end(day)
    edges = np.append(np.arange(start, end, calendar.slot_minutes * MINUTE), end)
    regular = end - start == DAY
    if regular:
        grid_index = np.arange(calendar.grid_size)
    else:
        clock_times = (calendar.local(int(instant)).time() for instant in edges[:-1])
        grid_index = np.array([calendar.grid_slot(clock_time) for clock_time in clock_times], dtype=int)
    return DaySlots(edges, grid_index, calendar.grid_size, regular)
