"""Finds a time of day that is given as a number."""

import re
from dataclasses import replace
from itertools import pairwise

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import whole_number
from fpcb_stream.files.cells.timestamps import HOUR
from fpcb_stream.files.table import cell_at
from fpcb_stream.files.tables.sheet import Sheet
from fpcb_stream.files.times.columns import ClockNotation, TimeColumns


def with_numbers(
    sheet: Sheet, date: TimeColumns, given: tuple[int, ...], values: list[int]
) -> TimeColumns | None:
    """A date whose time of day is a number: a period, an hour, an hour and a minute, or HHMM."""
    free = [column for column in sheet.columns if column not in (*date.date, *values)]
    whole = [column for column in free if sheet.mostly(column, _is_whole)]

    def named(words: vocabulary.Words) -> list[int]:
        found = [column for column in whole if words.within(sheet.name(column))]
        return sorted(found, key=lambda column: not words.match(sheet.name(column)))

    hours = named(vocabulary.HOUR)
    minutes = [column for column in whole if hours and _holds_minutes(sheet, column, (*date.date, hours[0]))]
    varying = [c for c in named(vocabulary.PERIOD) if len(set(sheet.filled(c))) > 1 or len(sheet.sample) == 1]
    for column in free:
        alone = column in given or not {*varying, *hours} - {column}
        if alone and (unit := _measured_in(sheet, column, column in given)):
            return replace(date, clock=(column,), clock_notation="measure", clock_unit=unit)
    if clock := tuple(column for column in given if column in whole):
        return replace(date, clock=clock, clock_notation=clock_notation(sheet, clock))
    if hours and minutes:
        return replace(date, clock=(hours[0], minutes[0]), clock_notation="hours")
    if hours and varying and varying[0] != hours[0] and len(set(sheet.filled(varying[0]))) <= 12:
        return replace(date, clock=(hours[0], varying[0]), clock_notation="periods")  # periods of each hour
    clock = tuple(varying + hours + named(vocabulary.PLAIN_TIME))[:1]
    clock = clock or tuple(column for column in whole if _counts_through_days(sheet, date, column))[:1]
    return replace(date, clock=clock, clock_notation=clock_notation(sheet, clock)) if clock else None


def _holds_minutes(sheet: Sheet, column: int, hour: tuple[int, ...]) -> bool:
    """Whether a column has the minute of the hour. "min" may also be a minimum, and "mm" the rain."""
    name = vocabulary.words(sheet.name(column))
    if name not in ("min", "mm"):
        return vocabulary.MINUTE.match(name)
    minutes = {whole_number(cell) or 0 for cell in sheet.filled(column)}
    hours = {tuple(cell_at(cells, c) for c in hour) for cells in sheet.sample}
    divides_hours = len(hours) < 0.75 * len(sheet.sample)
    return max(minutes) < 60 and (divides_hours or len(minutes) == 1 or not any(n % 5 for n in minutes))


def _measured_in(sheet: Sheet, column: int, given: bool) -> int:
    """The unit of a time of day that is a fraction of a day, hours such as 13.5, or minutes. Else 0."""
    name, cells = sheet.name(column), sheet.filled(column)
    if not cells or not all(re.fullmatch(r"\d+(?:[.,]\d+)?", cell) for cell in cells):
        return 0
    numbers = [float(cell.replace(",", ".")) for cell in cells]
    if all(map(float.is_integer, numbers)):
        from_midnight = min(numbers) <= 60 and 1000 < max(numbers) <= 1440
        return MINUTE if vocabulary.MINUTE.match(name) and from_midnight else 0
    if not (given or vocabulary.CLOCK.match(name)):
        return 0
    if max(numbers) <= 1 and all(abs(number * 1440 - round(number * 1440)) < 0.1 for number in numbers):
        return DAY if not vocabulary.HOUR.match(name) else 0
    return HOUR if max(numbers) <= 24 and all((4 * number).is_integer() for number in numbers) else 0


def _counts_through_days(sheet: Sheet, date: TimeColumns, column: int) -> bool:
    """Whether a column, whatever its name, goes up by one all day and starts again with each date."""
    rows = [
        ([cell_at(cells, c) for c in date.date], whole_number(cell_at(cells, column)) or 0)
        for cells in sheet.sample
    ]
    within = [later - earlier for (day, earlier), (next_day, later) in pairwise(rows) if day == next_day]
    openings = [later for (day, _), (next_day, later) in pairwise(rows) if day != next_day]
    return bool(openings) and max(openings) <= 1 and within.count(1) >= max(20, 0.9 * len(within))


def _is_whole(cell: str) -> bool:
    return whole_number(cell) is not None


def clock_notation(sheet: Sheet, clock: tuple[int, ...]) -> ClockNotation:
    if not clock or not sheet.mostly(clock[0], _is_whole):
        return "text"
    name = sheet.name(clock[0])
    if len(clock) > 1:
        return "hours"
    if vocabulary.PERIOD.within(name) and not vocabulary.HOUR.match(name):
        return "periods"
    highest = max(whole_number(cell) or 0 for cell in sheet.filled(clock[0]))
    packed = highest > 300 or {*map(len, sheet.filled(clock[0]))} == {4}
    return (
        "hours"
        if highest <= 25 or packed or vocabulary.HOUR.within(name) or vocabulary.TIME.within(name)
        else "periods"
    )
