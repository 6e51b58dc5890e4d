"""Which columns say when a row was measured."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, TypeAlias

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.errors import InputError
from fpcb_stream.feeds.files import vocabulary
from fpcb_stream.feeds.files.dates import DATE
from fpcb_stream.feeds.files.numbers import whole_number
from fpcb_stream.feeds.files.options import FileOptions, Stamp
from fpcb_stream.feeds.files.sheet import Sheet
from fpcb_stream.feeds.files.stamps import (
    ABSOLUTE,
    HOUR,
    Moment,
    StampParser,
    kind_of,
    parse_serial,
    parse_unix,
    parse_with_pattern,
)
from fpcb_stream.feeds.files.stated_zones import counted_offset, labelled_zone
from fpcb_stream.feeds.files.table import cell_at, quote

_ZONE_CELL = re.compile(r"[A-Z]{3,4}|(?:UTC|GMT)?[-+]\d\d:?\d\d")
_SHORT_STAMP = "%y%m%d%H%M"
_HALF_CELL = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
_UTC_OFFSET = vocabulary.Words(r"(?:utc|gmt|tz) ?offset(?: hours| minutes| seconds)?|time ?zone")

ClockNotation: TypeAlias = Literal["text", "hours", "periods", "measure"]


@dataclass(frozen=True)
class TimeColumns:
    """One way in which a table gives its times."""

    date: tuple[int, ...]  # a whole stamp or a date; or the columns of the year, month and day
    notation: Literal["text", "unix", "serial"] = "text"
    clock: tuple[int, ...] = ()
    clock_notation: ClockNotation = "text"  # hours may be followed by minutes
    clock_unit: int = 0  # of a measure of the time since midnight, in milliseconds
    suffix: tuple[int, ...] = ()  # what follows the clock: AM or PM, and the zone
    in_utc: bool = False  # whatever the user says of the local times that stand beside it
    end: "TimeColumns | None" = None  # where the table also gives the end of each interval

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date + self.clock

    def stamp(self, sheet: Sheet) -> Stamp | None:
        """What the columns' names say that they mark."""
        return next(filter(None, (vocabulary.named_stamp(sheet.name(c)) for c in self.columns[::-1])), None)

    def labelled_zone(self, sheet: Sheet) -> str | None:
        return labelled_zone(" ".join(map(sheet.label, self.columns)))


def find_time_columns(sheet: Sheet, options: FileOptions, dates_only: bool) -> tuple[TimeColumns, set[int]]:
    """The columns to read, and all that hold times of any sort. `dates_only` is for one row per day."""
    given = sheet.find_all(options.time_column, "--time-column") if options.time_column else ()
    values = sheet.matching(options.column) if options.column else []
    every, others = _ways(sheet, options.date_format, given, dates_only)
    every = [way for way in every if way.date[0] not in values]
    ways = [way for way in every if set(given) <= set(way.columns)]
    if len(given) > 2 and not ways:
        ways = [TimeColumns(given[:3], clock=given[3:], clock_notation=_clock_notation(sheet, given[3:]))]
    if not ways and given:
        raise InputError(
            f"--time-column: {sheet.describe(*given)} cannot be read as a date and time "
            f"({quote(cell_at(sheet.sample[0], given[0]))}); name another, or give --date-format"
        )
    if not ways:
        raise InputError(
            f"no one column holds the dates (the first row is {quote(','.join(sheet.sample[0]))}); "
            "give --time-column YEAR,MONTH,DAY,HOUR by name or number"
        )
    chosen = _choose(sheet, ways)
    if chosen.notation == "unix" and not options.date_format:
        _refuse_short_stamps(sheet, chosen.date[0])
    elif chosen.notation == "text" and not _has_offsets(sheet, chosen):
        chosen = replace(chosen, suffix=_suffix(sheet, chosen))
    return chosen, {column for way in (*every, *others, chosen) for column in way.columns + way.suffix}


def _suffix(sheet: Sheet, way: TimeColumns) -> tuple[int, ...]:
    after = way.columns[-1] + 1
    half = (after,) if sheet.mostly(after, _HALF_CELL.fullmatch) else ()
    zones = [
        column
        for column in sheet.columns
        if (vocabulary.ZONE.within(sheet.name(column)) and sheet.mostly(column, _ZONE_CELL.fullmatch))
        or (_UTC_OFFSET.match(sheet.name(column)) and sheet.mostly(column, counted_offset))
    ]
    return half if way.labelled_zone(sheet) else (*half, *zones[:1])


def _refuse_short_stamps(sheet: Sheet, column: int) -> None:
    cells = set(sheet.filled(column))
    if len(cells) >= 24 and all(
        cell[-1] in "05" and len(cell) == 10 and parse_with_pattern(cell, _SHORT_STAMP) for cell in cells
    ):
        raise InputError(
            f"{quote(min(cells))} may be Unix time, but the column reads as dates and clocks too; "
            f"give --date-format {_SHORT_STAMP}"
        )


def _ways(
    sheet: Sheet, pattern: str | None, given: tuple[int, ...], dates_only: bool
) -> tuple[list[TimeColumns], list[TimeColumns]]:
    """The likely ways, and those with numbered times of day whether likely or not."""
    stamps: list[TimeColumns] = []
    dates: list[TimeColumns] = []
    unnamed: list[TimeColumns] = []
    clocks: list[int] = []
    for column in sheet.columns:
        cells = sheet.filled(column)
        named = column in given or vocabulary.TIME.within(sheet.name(column))
        kinds = [kind_of(cell, pattern) for cell in cells]
        dated = kinds.count("stamp") + kinds.count("date")
        if not cells:
            continue
        # Some Unix times also read as YYYYMMDDHH, but never most of a column.
        if "unix" in kinds and dated < 0.9 * len(cells) and sheet.mostly(column, parse_unix):
            (stamps if named else unnamed).append(TimeColumns((column,), "unix"))
        elif 2 * dated >= len(cells):
            bare = not named and all(map(str.isdigit, cells))
            (unnamed if bare else stamps if "stamp" in kinds else dates).append(TimeColumns((column,)))
        elif 2 * kinds.count("clock") >= len(cells) or (named and all(map(_is_dotted_clock, cells))):
            clocks.append(column)
        elif named and all(map(parse_serial, cells)):
            whole = all(map(str.isdigit, cells))
            (dates if whole else stamps).append(TimeColumns((column,), "serial"))
    if parts := vocabulary.date_parts(sheet.header):
        dates.append(TimeColumns(parts))
    if not stamps and not dates:
        dates = [way for way in unnamed if {*map(kind_of, sheet.filled(way.date[0]))} == {"date"}]
        stamps = [way for way in unnamed if way not in dates]
    if dates_only:
        return dates or stamps, []
    paired = [replace(_date_before(column, dates), clock=(column,)) for column in clocks if dates]
    numbered = [way for date in dates if (way := _with_numbers(sheet, date, given))]
    if given:
        fitting = (
            ways for ways in (stamps + paired, numbered) if any({*given} <= {*way.columns} for way in ways)
        )
        return next(fitting, dates), numbered
    if not sheet.header:  # so nothing says whether a stamp is that of the reading or of its publication
        return stamps + (paired or numbered) or dates, numbered
    # A stamp that only says when the file was made must not hide a date and a period.
    measured = [way for way in stamps if not vocabulary.BOOKKEEPING.within(sheet.name(way.date[0]))]
    if any(_variety(sheet, way) > 1 for way in measured + paired):
        return stamps + paired, numbered
    return numbered or stamps + paired or dates, numbered


def _is_dotted_clock(cell: str) -> bool:
    return re.fullmatch(r"[0-2]\d\.[0-5]\d(?:\.[0-5]\d)?", cell) is not None


def _date_before(column: int, dates: list[TimeColumns]) -> TimeColumns:
    return min(dates, key=lambda date: (date.date[0] > column, abs(date.date[0] - column)))


def _with_numbers(sheet: Sheet, date: TimeColumns, given: tuple[int, ...]) -> TimeColumns | None:
    """A date whose time of day is a number: a period, an hour, an hour and a minute, or HHMM."""
    for column in sheet.columns:
        if column not in date.date and (unit := _measured_in(sheet, column, column in given)):
            return replace(date, clock=(column,), clock_notation="measure", clock_unit=unit)
    whole = [c for c in sheet.columns if c not in date.date and sheet.mostly(c, _is_whole)]

    def named(words: vocabulary.Words) -> list[int]:
        found = [column for column in whole if words.within(sheet.name(column))]
        return sorted(found, key=lambda column: not words.match(sheet.name(column)))

    minutes = [column for column in whole if vocabulary.MINUTE.match(sheet.name(column))]
    hours = named(vocabulary.HOUR)
    varying = [c for c in named(vocabulary.PERIOD) if len(set(sheet.filled(c))) > 1 or len(sheet.sample) == 1]
    if clock := tuple(column for column in given if column in whole):
        return replace(date, clock=clock, clock_notation=_clock_notation(sheet, clock))
    if hours and minutes:
        return replace(date, clock=(hours[0], minutes[0]), clock_notation="hours")
    if hours and varying and varying[0] != hours[0] and len(set(sheet.filled(varying[0]))) <= 12:
        return replace(date, clock=(hours[0], varying[0]), clock_notation="periods")  # periods of each hour
    clock = tuple(varying + hours + named(vocabulary.PLAIN_TIME))[:1]
    clock = clock or tuple(column for column in whole if _counts_through_days(sheet, date, column))[:1]
    return replace(date, clock=clock, clock_notation=_clock_notation(sheet, clock)) if clock else None


def _measured_in(sheet: Sheet, column: int, given: bool) -> int:
    """The unit of a time of day that is a fraction of a day, hours such as 13.5, or minutes. Else 0."""
    name, cells = sheet.name(column), sheet.filled(column)
    if not cells or not all(re.fullmatch(r"\d+(?:[.,]\d+)?", cell) for cell in cells):
        return 0
    numbers = [float(cell.replace(",", ".")) for cell in cells]
    if all(map(float.is_integer, numbers)):
        return MINUTE if vocabulary.MINUTE.match(name) and 60 < max(numbers) <= 1440 else 0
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


def _clock_notation(sheet: Sheet, clock: tuple[int, ...]) -> ClockNotation:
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


def _texts(sheet: Sheet, way: TimeColumns) -> list[str]:
    return [" ".join(cell_at(cells, column) for column in way.columns) for cells in sheet.few]


def _variety(sheet: Sheet, way: TimeColumns) -> int:
    return len(set(_texts(sheet, way)))


def _first_moments(sheet: Sheet, way: TimeColumns) -> list[Moment]:
    """The first row's time, under each order of day and month that can read it."""
    text = _texts(sheet, way)[0]
    parsers = (
        [parse_unix] if way.notation == "unix" else [StampParser(order).parse for order in ("dmy", "mdy")]
    )
    return [moment for parse in parsers if (moment := parse(text))]


def _has_offsets(sheet: Sheet, way: TimeColumns) -> bool:
    return any(basis == ABSOLUTE for _, basis in _first_moments(sheet, way))


def _within(distance: int, sheet: Sheet, ways: list[TimeColumns]) -> bool:
    """Whether the first row's times, as far as they can be read, are this close in every way."""
    readings = [moments for way in ways if (moments := _first_moments(sheet, way))]
    return all(any(abs(a[0] - b[0]) <= distance for a in readings[0] for b in other) for other in readings)


def _choose(sheet: Sheet, ways: list[TimeColumns]) -> TimeColumns:
    def narrow(test: Callable[[TimeColumns], object]) -> None:
        ways[:] = list(filter(test, ways)) or ways

    most = max(_variety(sheet, way) for way in ways)
    narrow(lambda way: 2 * _variety(sheet, way) > most)
    narrow(lambda way: not vocabulary.BOOKKEEPING.within(sheet.name(way.date[0])))
    in_utc = False
    if _within(DAY, sheet, ways):  # the same times in several zones
        narrow(lambda way: _has_offsets(sheet, way))
        count = len(ways)
        narrow(lambda way: way.labelled_zone(sheet) == "UTC")
        in_utc = len(ways) < count
    narrow(lambda way: len(way.date) == 1)
    ends = [way for way in ways if way.stamp(sheet) == "end"]
    if len(ways) == 2 and not ends and _follows(sheet, *ways):
        ends = ways[1:]
    end = ends[0] if 0 < len(ends) < len(ways) else None
    narrow(lambda way: way not in ends)
    if not all(_first_moments(sheet, way) for way in ways) or not _within(0, sheet, ways):
        narrow(lambda way: not way.clock and vocabulary.PLAIN_TIME.match(sheet.name(way.date[0])))
        narrow(lambda way: end and way.stamp(sheet) == "start")
        if len({tuple(_texts(sheet, way)) for way in ways}) > 1:
            choices = " or ".join(sheet.describe(*way.columns, between=" + ") for way in ways)
            raise InputError(f"the times may be in {choices}; choose with --time-column")
    return replace(ways[0], end=end, in_utc=in_utc)


def _follows(sheet: Sheet, first: TimeColumns, second: TimeColumns) -> bool:
    """Whether each row's second time is where the next row begins."""

    def clocks(way: TimeColumns) -> list[str]:
        cells = (cell_at(cells, way.columns[-1]) for cells in sheet.sample[:50])
        return [DATE.sub("", cell, count=1) if way.notation == "text" else cell for cell in cells]

    starts, ends = clocks(first), clocks(second)
    return starts != ends and len(starts) > 2 and starts[1:] == ends[:-1]
