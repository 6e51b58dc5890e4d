"""Chooses among several candidates for a table's time columns."""

from collections.abc import Callable
from dataclasses import replace

from fpcb_stream.days.calendar import DAY
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.dates import DATE
from fpcb_stream.files.cells.timestamps import ABSOLUTE, Moment, StampParser, parse_unix
from fpcb_stream.files.table import cell_at
from fpcb_stream.files.tables.sheet import Sheet
from fpcb_stream.files.times.columns import TimeColumns


def _texts(sheet: Sheet, way: TimeColumns) -> list[str]:
    return [" ".join(cell_at(cells, column) for column in way.columns) for cells in sheet.few]


def variety(sheet: Sheet, way: TimeColumns) -> int:
    """How many different times the sample has in these columns."""
    return len(set(_texts(sheet, way)))


def _first_moments(sheet: Sheet, way: TimeColumns) -> list[Moment]:
    """The first row's time, under each order of day and month that can read it."""
    text = _texts(sheet, way)[0]
    parsers = (
        [parse_unix] if way.notation == "unix" else [StampParser(order).parse for order in ("dmy", "mdy")]
    )
    return [moment for parse in parsers if (moment := parse(text))]


def has_offsets(sheet: Sheet, way: TimeColumns) -> bool:
    return any(basis == ABSOLUTE for _, basis in _first_moments(sheet, way))


def _within(distance: int, sheet: Sheet, ways: list[TimeColumns]) -> bool:
    """Whether the first row's times, as far as they can be read, are this close in every way."""
    readings = [moments for way in ways if (moments := _first_moments(sheet, way))]
    return all(any(abs(a[0] - b[0]) <= distance for a in readings[0] for b in other) for other in readings)


def choose(sheet: Sheet, ways: list[TimeColumns]) -> TimeColumns:
    """The candidate that times the measurement, with the end of its interval if another gives that."""

    def narrow(test: Callable[[TimeColumns], object]) -> None:
        ways[:] = list(filter(test, ways)) or ways

    most = max(variety(sheet, way) for way in ways)
    narrow(lambda way: 2 * variety(sheet, way) > most)
    narrow(lambda way: not vocabulary.BOOKKEEPING.within(sheet.name(way.date[0])))
    in_utc = False
    if _within(DAY, sheet, ways):  # the same times in several zones
        narrow(lambda way: has_offsets(sheet, way))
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
