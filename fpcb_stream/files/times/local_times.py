"""Turns local times into instants, across the hours that the clocks skip and repeat."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fpcb_stream.arrays import BoolArray, IntArray
from fpcb_stream.days.calendar import DAY, to_datetime
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.timestamps import ABSOLUTE, WALL
from fpcb_stream.files.cells.zones import find_zone
from fpcb_stream.files.layout import Observation
from fpcb_stream.files.options import Stamp
from fpcb_stream.files.skips import BAD_TIME, Skips
from fpcb_stream.files.spool import RECORD, Records, by_series


class _Change(NamedTuple):
    """Offsets from UTC on either side of an instant; they are equal where the clocks did not change."""

    before: int
    after: int
    instant: int


class _Repeated(NamedTuple):
    """A row whose local time falls in a repeated hour."""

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
    """Converts rows with local times to UTC, chunk by chunk, in the file's order.

    Rows of a repeated hour are held back until `finish`, because only their order tells which pass they are
    of. `clock_of` gives a series' zone, and whether its times are the ends of intervals. `zone_option` is
    how the user names a zone, for messages.
    """

    def __init__(
        self, clock_of: Callable[[int], tuple[str, bool]], skips: Skips, zone_option: str = "--timezone"
    ) -> None:
        self._zone_option = zone_option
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
        advice = f"if the times keep one offset all year, give it as {self._zone_option}"
        reason = f"a time that the clocks skipped in {zone}; {advice}"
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


class Localised(NamedTuple):
    """The result of `localise`. Both arrays have one item for each row, in the rows' order."""

    instants: IntArray  # milliseconds since 1970 in UTC; 0 where not `known`
    known: BoolArray
    notes: list[str]  # for the user: how many rows are not `known`, why, and which (counted from 0)


def localise(
    local_times: ArrayLike, zone: str, stamp: Stamp = "start", zone_option: str = "timezone"
) -> Localised:
    """Turn one series' naive local times into instants, as a file's are.

    The hour that repeats in autumn is told apart by the order of its rows, whichever way they run. If it is
    there only once its rows are not known, nor are times that the clocks skipped, nor NaT.

    Parameters
    ----------
    local_times
        `datetime64` values in the order of their rows, those of rows with no value included.
    zone
        A name such as "Europe/Paris", or an offset such as "+10:00". Any other raises `InputError`.
    stamp
        Whether the times mark the starts or the ends of intervals. They are not moved.
    zone_option
        What messages call the argument that gives the zone.

    Examples
    --------
    >>> times = np.array(["2024-10-27T02:00", "2024-10-27T02:30", "2024-10-27T02:00"], "datetime64[m]")
    >>> np.diff(localise(times, "Europe/Paris").instants).tolist()
    [1800000, 1800000]
    """
    find_zone(zone, zone_option)
    times, skips = np.asarray(local_times, "datetime64[ms]"), Skips()
    records = np.zeros(len(times), RECORD)
    records["line"], records["time"], records["basis"] = np.arange(len(times)), times.astype(np.int64), WALL
    skips.add_all(BAD_TIME, np.flatnonzero(np.isnat(times)))
    localiser = Localiser(lambda _: (zone, stamp == "end"), skips, zone_option)
    rows = np.concatenate([localiser.convert(records[~np.isnat(times)]), localiser.finish()])
    instants, known = np.zeros(len(times), np.int64), np.zeros(len(times), bool)
    instants[rows["line"]], known[rows["line"]] = rows["time"], True
    return Localised(instants, known, skips.describe("row"))


def _changes(zone: str, wall: IntArray) -> IntArray:
    """The three fields of `_Change`, each for every row."""
    days, day_of_row = np.unique(wall // DAY, return_inverse=True)
    changes = [_change_near(zone, day) if abs(day) < 2_000_000 else _Change(0, 0, 0) for day in days.tolist()]
    return np.array(changes)[day_of_row].T
