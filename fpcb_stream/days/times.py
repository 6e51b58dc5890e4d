"""Turns written times into instants: Unix time, ISO 8601, and local times around a change of the clocks.

When the clocks go back, an hour of local times occurs twice. A single reading is then placed by when it
arrived (`in_zone`), and the rows of a history by their order (`Localiser`).
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import IntArray
from fpcb_stream.days.calendar import DAY, MINUTE, to_datetime, to_instant
from fpcb_stream.days.rows import ABSOLUTE, RECORD, WALL, Records, Skips, by_series
from fpcb_stream.days.zones import find_zone
from fpcb_stream.errors import InputError

NANOSECONDS = {"h": 3600 * 10**9, "m": 60 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_NUMBER = re.compile(r"\d+\.?\d*|\.\d+", re.ASCII)
# From 1990 to 2128. Any other number is more likely a compact date, or from a clock that was never set.
_LIVE_INSTANTS = (6.3e11, 5e12)
# A local time that occurs twice is taken to be the one that the reading arrived this close to.
_PROMPT = 10 * MINUTE
_QUOTED_LENGTH = 40
_FURTHEST_DAY = 500_000  # from 1970; a date beyond it is a mistake, and near the limits of `datetime`


def unix_instant(number: str, unit: str | None = None) -> int:
    """Return the instant of a Unix time. With no `unit`, its size tells seconds from finer units.

    >>> {unix_instant(text) for text in ("1772368200", "1772368200000000", "1.7723682e9")}
    {1772368200000}
    """
    count = int(number) if number.isdigit() and len(number) < 20 else Decimal(number)
    unit = unit or ("s" if count < 10**11 else "ms" if count < 10**14 else "us" if count < 10**17 else "ns")
    # Rounding to the microsecond undoes the error of a float, and leaves a time just short of a slot's edge.
    nanoseconds = count * NANOSECONDS[unit]
    return (nanoseconds if isinstance(nanoseconds, int) else int(round(nanoseconds, -3))) // 10**6


def parse_moment(text: str, finer_units: bool = False) -> datetime:
    """Parse a live reading's time: ISO 8601, which may lack an offset, or Unix seconds or milliseconds.

    `finer_units` also allows microseconds and nanoseconds. Any other text raises `InputError`.
    """
    quoted = text[:_QUOTED_LENGTH]
    if ":" not in text and _NUMBER.fullmatch(text):
        instant = unix_instant(text) if float(text) < (1e19 if finer_units else 1e14) else 0
        if not _LIVE_INSTANTS[0] <= instant <= _LIVE_INSTANTS[1]:
            raise InputError(f"time {quoted!r} is not Unix seconds or milliseconds of a date since 1990")
        return to_datetime(instant)
    try:
        return datetime.fromisoformat(text.upper())
    except ValueError:
        raise InputError(f"time {quoted!r} is not ISO 8601, or Unix seconds or milliseconds") from None


def in_zone(local: datetime, zone: tzinfo, arrived: int | None = None) -> datetime:
    """Give a local time its zone. Raise `InputError` if the clocks skipped it, or if it stays ambiguous.

    `arrived` is the instant at which the reading came in, which may settle a time that occurs twice.
    """
    first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return first
    if to_instant(first) > to_instant(second):
        raise InputError(f"time {local.isoformat()!r} does not exist in {zone}; give its UTC offset")
    for candidate in (first, second):
        if arrived is not None and abs(to_instant(candidate) - arrived) <= _PROMPT:
            return candidate
    raise InputError(
        f"time {local.isoformat()!r} is ambiguous: it occurs twice in {zone}; give its UTC offset"
    )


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
    """Tell whether each row of a repeated hour, oldest first, is in its second pass. None means unknown.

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

    Rows of a repeated or a skipped hour are held back until `finish`, because only the rows around them tell
    what they mean.

    Parameters
    ----------
    clock_of
        Gives a series' zone, and whether its times are the ends of intervals.
    skips
        Receives the rows that cannot be placed.
    zone_option
        How the user names a zone, for messages.
    """

    def __init__(
        self, clock_of: Callable[[int], tuple[str, bool]], skips: Skips, zone_option: str = "--timezone"
    ) -> None:
        self._zone_option = zone_option
        self._clock_of, self._skips = clock_of, skips
        self._rows: Counter[int] = Counter()
        self._trend: Counter[int] = Counter()
        self._repeated: defaultdict[tuple[int, _Change], list[_Repeated]] = defaultdict(list)
        self._skipped: list[tuple[int, int, Records]] = []  # the series, the change's instant, and rows
        # The series, a spring change's instant, and 0 or 1 for the first or second hour after it with a row.
        self._after_spring: set[tuple[int, int, int]] = set()
        self.zones: set[str] = set()  # those that were needed

    def convert(self, records: Records) -> Records:
        if (records["basis"] == ABSOLUTE).all():
            return records
        return np.concatenate([self._convert(series, rows) for series, rows in by_series(records)])

    def finish(self) -> Records:
        resolved: list[tuple[int, int, int, int, float]] = []
        for (series, change), rows in self._repeated.items():
            breaks = np.flatnonzero(np.diff([row.position for row in rows]) > 1) + 1
            for run in np.split(np.arange(len(rows)), breaks):
                ordered = [rows[index] for index in (run[::-1] if self._trend[series] < 0 else run)]
                resolved += self._resolve(series, change, ordered)
        return np.concatenate([np.array(resolved, RECORD), *self._place_skipped()])

    def _place_skipped(self) -> Iterator[Records]:
        """Some meters write 01:00, 02:00, 04:00 in spring. A skipped hour counts if it replaces the next."""
        for series, spring, rows in self._skipped:
            first, second = ((series, spring, hour) in self._after_spring for hour in (0, 1))
            if second and not first:
                yield rows
            else:
                advice = f"if the times keep one offset all year, give it as {self._zone_option}"
                reason = f"a time that the clocks skipped in {self._clock_of(series)[0]}; {advice}"
                self._skips.add_all(reason, rows["line"][~np.isnan(rows["value"])])

    def _resolve(
        self, series: int, change: _Change, rows: list[_Repeated]
    ) -> Iterator[tuple[int, int, int, int, float]]:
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
        jump = after - before
        following = inside & valued & (jump > 0) & (wall >= high) & (wall < high + 2 * jump)
        hours = (wall - high)[following] // jump[following]
        self._after_spring.update(zip(repeat(series), instant[following].tolist(), hours.tolist()))
        for spring in np.unique(instant[skipped]).tolist():
            held = rows[skipped & (instant == spring)]
            held["time"] += jump[skipped & (instant == spring)]  # as the clock ran until the change
            self._skipped.append((series, spring, held))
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
                f"give the file's zone with {self._zone_option}"
            )
        kept: Records = rows[~(skipped | repeated | beyond)]
        return kept


def _changes(zone: str, wall: IntArray) -> IntArray:
    """Return the three fields of `_Change` as arrays, with an item for each local time."""
    days, day_of_row = np.unique(wall // DAY, return_inverse=True)
    changes = [
        _change_near(zone, day) if abs(day) < _FURTHEST_DAY else _Change(0, 0, 0) for day in days.tolist()
    ]
    return np.array(changes)[day_of_row].T
