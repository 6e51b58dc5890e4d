"""Local times into instants, across the hours that the clocks skip and repeat."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import IntArray
from fpcb_stream.days.calendar import DAY, to_datetime
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.timestamps import ABSOLUTE, WALL
from fpcb_stream.files.cells.zones import find_zone
from fpcb_stream.files.layout import Observation
from fpcb_stream.files.skips import Skips
from fpcb_stream.files.spool import RECORD, Records, by_series


class _Change(NamedTuple):
    """Offsets from UTC on either side of an instant; they are equal where the clocks did not change."""

    before: int
    after: int
    instant: int


class _Repeated(NamedTuple):
    position: int  # among its series' rows
    line: int
    wall: int
    value: float


@lru_cache(8192)
def _change_near(zone: str, day: int) -> _Change:
    rules = find_zone(zone)

    def offset(instant: int) -> int:
        shift = to_datetime(instant).astimezone(rules).utcoffset()
        return round(shift.total_seconds() * 1000) if shift else 0

    early, late = (day - 1) * DAY, (day + 2) * DAY
    before, after = offset(early), offset(late)
    while before != after and late - early > 1:
        middle = (early + late) // 2
        early, late = (middle, late) if offset(middle) == before else (early, middle)
    return _Change(before, after, late)


def second_passes(walls: list[int]) -> list[bool | None]:
    """For the rows of a repeated hour, oldest first: whether each is in its second pass, if that can be told.

    >>> second_passes([0, 30, 0, 30]), second_passes([0, 0, 30, 30]), second_passes([0, 30])
    ([False, False, True, True], [False, True, False, True], [None, None])
    """
    falls = [row for row, (earlier, later) in enumerate(pairwise(walls), 1) if later < earlier]
    counts = Counter(walls)
    if not falls and len(walls) == len(counts) + 1:
        falls = [row for row, (earlier, later) in enumerate(pairwise(walls), 1) if later == earlier]
    if len(falls) == 1:
        return [row >= falls[0] for row in range(len(walls))]
    if falls:
        return [None] * len(walls)
    first_rows = {wall: row for row, wall in reversed(list(enumerate(walls)))}
    return [
        None if counts[wall] % 2 else 2 * (row - first_rows[wall]) >= counts[wall]
        for row, wall in enumerate(walls)
    ]


class Localiser:
    """Takes a file's rows in order. Those of a repeated hour wait for `finish`, as only their order tells."""

    def __init__(self, clock_of: Callable[[int], tuple[str, bool]], skips: Skips) -> None:
        """`clock_of` gives a series' zone, and whether its times are the ends of intervals."""
        self._clock_of, self._skips = clock_of, skips
        self._rows: Counter[int] = Counter()
        self._trend: Counter[int] = Counter()
        self._repeated: defaultdict[tuple[int, _Change], list[_Repeated]] = defaultdict(list)
        self.zones: set[str] = set()  # those that were needed

    def convert(self, records: Records) -> Records:
        if (records["basis"] == ABSOLUTE).all():
            return records
        return np.concatenate([self._convert(series, rows) for series, rows in by_series(records)])

    def finish(self) -> Records:
        resolved: list[Observation] = []
        for (series, change), rows in self._repeated.items():
            breaks = np.flatnonzero(np.diff([row.position for row in rows]) > 1) + 1
            for run in np.split(np.arange(len(rows)), breaks):
                ordered = [rows[index] for index in (run[::-1] if self._trend[series] < 0 else run)]
                resolved += self._resolve(series, change, ordered)
        return np.array(resolved, RECORD)

    def _resolve(self, series: int, change: _Change, rows: list[_Repeated]) -> Iterator[Observation]:
        # The ends of intervals include both edges of the hour, and a lone edge is in no doubt.
        edges = {change.instant + change.after: False, change.instant + change.before: True}
        ends = self._clock_of(series)[1]
        for row, second in zip(rows, second_passes([row.wall for row in rows]), strict=True):
            if second is None and ends:
                second = edges.get(row.wall)
            if second is not None:
                yield (
                    row.line,
                    series,
                    row.wall - (change.after if second else change.before),
                    ABSOLUTE,
                    row.value,
                )
            elif not np.isnan(row.value):
                self._skips.add("a local time that came twice, and no telling which it is", row.line)

    def _convert(self, series: int, rows: Records) -> Records:
        zone, ends = self._clock_of(series)
        self.zones.add(zone)
        wall, basis, valued = rows["time"].copy(), rows["basis"], ~np.isnan(rows["value"])
        first_position = self._rows[series]
        self._rows[series] += len(rows)
        self._trend[series] += int(np.sign(np.diff(wall)).sum())

        before, after, instant = _changes(zone, wall)
        low, high = instant + np.minimum(before, after), instant + np.maximum(before, after)
        counted = basis >= 0
        # An interval may end at the very moment of a change, under the time that the clock showed until then.
        early = np.where(counted | (before > after), wall < high, wall < low + ends)
        rows["time"] -= np.where(basis == ABSOLUTE, 0, np.where(early, before, after))
        rows["time"] += np.where(counted, basis, 0)

        inside = (basis == WALL) & (wall >= low) & (before != after)
        skipped = inside & (before < after) & ~early & (wall < high)
        repeated = inside & (before > after) & (wall < high + ends)
        reason = (
            f"a time that the clocks skipped in {zone}; if the file keeps one offset, give it as --timezone"
        )
        self._skips.add_all(reason, rows["line"][skipped & valued])
        for row in np.flatnonzero(repeated).tolist():
            change = _Change(int(before[row]), int(after[row]), int(instant[row]))
            line, value = int(rows["line"][row]), float(rows["value"][row])
            self._repeated[series, change].append(
                _Repeated(first_position + row, line, int(wall[row]), value)
            )

        day_end = wall + DAY - np.where(wall + DAY < high, before, after)
        beyond = counted & (rows["time"] >= day_end + ends)
        if (beyond & valued & (rows["value"] != 0)).any():
            raise InputError(
                f"line {rows['line'][beyond & valued][0]}: that day has more periods than it has in {zone}; "
                "give the file's zone with --timezone"
            )
        kept: Records = rows[~(skipped | repeated | beyond)]
        return kept


def _changes(zone: str, wall: IntArray) -> IntArray:
    """The three fields of `_Change`, each for every row."""
    days, day_of_row = np.unique(wall // DAY, return_inverse=True)
    changes = [_change_near(zone, day) if abs(day) < 2_000_000 else _Change(0, 0, 0) for day in days.tolist()]
    return np.array(changes)[day_of_row].T
