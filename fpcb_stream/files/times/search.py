"""Finds the columns that say when a row was measured."""

import re
from dataclasses import replace

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.timestamps import kind_of, parse_serial, parse_unix, parse_with_pattern
from fpcb_stream.files.cells.zones import ZONE_NAMES
from fpcb_stream.files.options import FileOptions
from fpcb_stream.files.table import cell_at, quote
from fpcb_stream.files.tables.sheet import Sheet
from fpcb_stream.files.times.choice import choose, has_offsets, variety
from fpcb_stream.files.times.columns import TimeColumns
from fpcb_stream.files.times.numbered_clocks import clock_notation, with_numbers
from fpcb_stream.files.times.stated_zones import counted_offset

_ZONE_CELL = re.compile(r"[A-Z]{3,4}|(?:UTC|GMT)?[-+]\d\d:?\d\d")
_SHORT_STAMP = "%y%m%d%H%M"
_HALF_CELL = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
_UTC_OFFSET = vocabulary.Words(r"(?:utc|gmt|tz) ?offset(?: hours| minutes| seconds)?|time ?zone")


def find_time_columns(sheet: Sheet, options: FileOptions, dates_only: bool) -> tuple[TimeColumns, set[int]]:
    """The columns to read, and all that hold times of any sort. `dates_only` is for one row per day."""
    given = sheet.find_all(options.time_column, "--time-column") if options.time_column else ()
    values = sheet.matching(options.column) if options.column else []
    every, others = _ways(sheet, options.date_format, given, values, dates_only)
    every = [way for way in every if way.date[0] not in values]
    ways = [way for way in every if set(given) <= set(way.columns)]
    if len(given) > 2 and not ways:
        ways = [TimeColumns(given[:3], clock=given[3:], clock_notation=clock_notation(sheet, given[3:]))]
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
    chosen = choose(sheet, ways)
    if chosen.notation == "unix" and not options.date_format:
        _refuse_short_stamps(sheet, chosen.date[0])
    elif chosen.notation == "text" and not has_offsets(sheet, chosen):
        chosen = replace(chosen, suffix=_suffix(sheet, chosen))
    return chosen, {column for way in (*every, *others, chosen) for column in way.columns + way.suffix}


def _suffix(sheet: Sheet, way: TimeColumns) -> tuple[int, ...]:
    after = way.columns[-1] + 1
    half = (after,) if sheet.mostly(after, _HALF_CELL.fullmatch) else ()
    zones = [column for column in sheet.columns if _holds_zones(sheet, column)]
    return half if way.labelled_zone(sheet) else (*half, *zones[:1])


def _holds_zones(sheet: Sheet, column: int) -> bool:
    """Whether a column has time zones. One called "zone" more often has a grid's, such as NYC or WEST."""
    name = sheet.name(column)
    if _UTC_OFFSET.match(name) and sheet.mostly(column, counted_offset):
        return True
    if vocabulary.ZONE.within(name):
        return sheet.mostly(column, _ZONE_CELL.fullmatch)
    known = ZONE_NAMES.keys() - {"WEST"}
    return vocabulary.words(name) == "zone" and sheet.mostly(
        column, lambda cell: cell in known or ":" in cell
    )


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
    sheet: Sheet, pattern: str | None, given: tuple[int, ...], values: list[int], dates_only: bool
) -> tuple[list[TimeColumns], list[TimeColumns]]:
    """The likely candidates for the time columns; and all that have numbered times of day."""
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
    numbered = list(filter(None, (with_numbers(sheet, date, given, values) for date in dates)))
    if given:
        fitting = (
            ways for ways in (stamps + paired, numbered) if any({*given} <= {*way.columns} for way in ways)
        )
        return next(fitting, dates), numbered
    if not sheet.header:  # so nothing says whether a stamp is that of the reading or of its publication
        return stamps + (paired or numbered) or dates, numbered
    # A stamp that only says when the file was made must not hide a date and a period.
    measured = [way for way in stamps if not vocabulary.BOOKKEEPING.within(sheet.name(way.date[0]))]
    if any(variety(sheet, way) > 1 for way in measured + paired):
        return stamps + paired, numbered
    return numbered or stamps + paired or dates, numbered


def _is_dotted_clock(cell: str) -> bool:
    return re.fullmatch(r"[0-2]\d\.[0-5]\d(?:\.[0-5]\d)?", cell) is not None


def _date_before(column: int, dates: list[TimeColumns]) -> TimeColumns:
    return min(dates, key=lambda date: (date.date[0] > column, abs(date.date[0] - column)))
