"""Times of day given as numbers: periods, hours from 1 to 24, hours and minutes, HHMM, or fractions."""

import re
from dataclasses import replace
from functools import partial

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import whole_number
from fpcb_stream.files.cells.timestamps import HOUR, WALL, Moment
from fpcb_stream.files.layout import ReadTime, Timing, attempt
from fpcb_stream.files.table import cell_at, strip
from fpcb_stream.files.tables.sheet import Sheet
from fpcb_stream.files.times.columns import TimeColumns

# The most periods that a day can have, by their length in minutes.
_PERIOD_COUNTS = {60: 25, 30: 50, 15: 100, 10: 150, 5: 300}


def period_minutes(count: int) -> int | None:
    """The length of a day's periods, from their count, which a change of the clocks moves by an hour."""
    return next((size for size, most in _PERIOD_COUNTS.items() if most - 120 // size <= count <= most), None)


class _Numbering:
    """The numbers that a file gives its periods or hours, gathered in one pass."""

    def __init__(self, sheet: Sheet, clock: tuple[int, ...], read_date: ReadTime) -> None:
        self.numbers: set[int] = set()
        self.highest_on: dict[int, int] = {}
        self.extra_on: dict[int, tuple[str, int]] = {}  # the letter and number of a repeated hour: 02X, 3B
        self.subdivisions = 1
        for _, cells in sheet.body():
            day, number = attempt(read_date, cells), whole_number(cell_at(cells, clock[0]))
            if day and number is not None:
                self.numbers.add(number)
                self.highest_on[day[0]] = max(self.highest_on.get(day[0], 0), number)
                if not (mark := strip(cells[clock[0]])[-1].upper()).isdigit():
                    self.extra_on[day[0]] = max(self.extra_on.get(day[0], ("", 0)), (mark, number))
                if len(clock) > 1:
                    self.subdivisions = max(self.subdivisions, whole_number(cell_at(cells, clock[1])) or 0)
        tops = sorted(self.highest_on.values()) or [0]
        usual = tops[len(tops) // 2]
        self.highest = usual if period_minutes(usual) else tops[-1]
        self.base = 0 if 0 in self.numbers else 1


def numbered_reader(
    sheet: Sheet, columns: TimeColumns, read_date: ReadTime, timing: Timing
) -> tuple[ReadTime, Timing]:
    first, *rest = columns.clock
    if columns.clock_notation == "measure":
        return partial(_read_measure, read_date, first, columns.clock_unit), timing
    found, name = _Numbering(sheet, columns.clock, read_date), sheet.name(first)
    hours = columns.clock_notation == "hours"
    if hours:
        padded = found.highest >= 100 or any(len(cell) == 4 for cell in sheet.filled(first) if cell.isdigit())
        packed = not rest and padded and all(number % 100 < 60 for number in found.numbers)
        on_the_clock = found.highest <= 24 and (
            found.base == 0 or (found.highest < 24 and timing.stamp != "end")
        )
        if rest or packed or on_the_clock:
            return partial(_read_clock, read_date, columns.clock, packed), timing

    settlement = vocabulary.SETTLEMENT.within(name) and found.highest <= 50
    hourly = bool(rest) or (hours and found.highest <= 25)
    minutes = 30 if settlement else 60 if hourly else period_minutes(found.highest + 1 - found.base)
    if minutes is None:
        raise InputError(
            f"{sheet.describe(first)} runs to {found.highest}, which is not a whole day of periods, so their "
            "length is unknown; export at least one whole day"
        )
    length = minutes * MINUTE
    step = length // found.subdivisions

    def read(cells: list[str]) -> Moment | None:
        day, number = read_date(cells), whole_number(cells[first])
        part = whole_number(cells[rest[0]]) if rest else 1
        if day is None or number is None or not part or number - found.base >= _PERIOD_COUNTS[minutes]:
            return None
        elapsed = (number - found.base) * length + (part - 1) * step
        if hourly and day[0] in found.extra_on:
            mark, repeated = found.extra_on[day[0]]
            later = number > repeated or strip(cells[first]).upper().endswith(mark)
            return day[0], elapsed + length * later
        # On a day that runs to 24 whatever its length, the numbers skip and repeat with the clock.
        by_clock = not settlement and (found.highest_on[day[0]] + 1 - found.base) * length == DAY
        return (day[0] + elapsed, WALL) if by_clock else (day[0], elapsed)

    description = f"{timing.description}, as periods numbered from {found.base}"
    return read, replace(timing, description=description, intervals=True, step=step, settlement=settlement)


def _read_measure(read_date: ReadTime, column: int, unit: int, cells: list[str]) -> Moment | None:
    day, text = read_date(cells), strip(cells[column]).replace(",", ".")
    if day is None or not re.fullmatch(r"\d{1,4}(?:\.\d+)?", text):
        return None
    time = round(float(text) * unit / MINUTE) * MINUTE
    return (day[0] + time, WALL) if time <= DAY else None


def _read_clock(read_date: ReadTime, clock: tuple[int, ...], packed: bool, cells: list[str]) -> Moment | None:
    day = read_date(cells)
    parts = [number for column in clock if (number := whole_number(cells[column])) is not None]
    if day is None or len(parts) < len(clock):
        return None
    hour, minute, second = (*(divmod(parts[0], 100) if packed else parts), 0, 0)[:3]
    time = hour * HOUR + minute * MINUTE + second * 1000
    return (day[0] + time, WALL) if time <= DAY and minute < 60 else None
