"""Builds the function that reads a row's time from its time columns."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache, partial
from itertools import groupby
from operator import itemgetter

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.dates import (
    DATE,
    EPOCH_DAY,
    ORDERS,
    detect_order,
    parse_date,
    stated_order,
    swapped_dates,
)
from fpcb_stream.files.cells.numbers import whole_number
from fpcb_stream.files.cells.timestamps import (
    ABSOLUTE,
    HOUR,
    WALL,
    Moment,
    ParseTime,
    StampParser,
    dashes_are_ranges,
    date_first,
    parse_serial,
    parse_unix,
    parse_with_pattern,
    span,
)
from fpcb_stream.files.cells.zones import zone_names
from fpcb_stream.files.layout import ReadTime, Timing, attempt
from fpcb_stream.files.options import FileOptions, Stamp
from fpcb_stream.files.skips import BAD_TIME, OTHER_ORDER
from fpcb_stream.files.table import cell_at, strip
from fpcb_stream.files.tables.publishers import Publisher
from fpcb_stream.files.tables.sheet import Sheet
from fpcb_stream.files.times.columns import TimeColumns
from fpcb_stream.files.times.midnights import after_midnight, day_opening, has_day_totals
from fpcb_stream.files.times.periods import numbered_reader
from fpcb_stream.files.times.stated_zones import counted_offset, stated_zone


@dataclass(frozen=True)
class TimeReader:
    """Reads each row's time, and knows what the table says of its times."""

    read: ReadTime
    timing: Timing
    order: str | None
    columns: TimeColumns

    def fault(self, cells: list[str]) -> tuple[str, str]:
        """Why a row's time could not be read, and the text at fault."""
        text = " ".join(strip(cell_at(cells, column)) for column in self.columns.columns).strip()
        match = DATE.match(text)
        if match and self.order in ("dmy", "mdy") and parse_date(match[1], self.order) is None:
            other = "mdy" if self.order == "dmy" else "dmy"
            if parse_date(match[1], other) is not None:
                return OTHER_ORDER, text
        return BAD_TIME, text or ",".join(cells)


def time_reader(
    sheet: Sheet, columns: TimeColumns, options: FileOptions, zone: str, publisher: Publisher
) -> TimeReader:
    """Work out how to read these columns. `zone` gives their meaning to abbreviations such as CST."""
    order = _order(sheet, columns, options.date_format, publisher.date_order)
    samples = [" ".join(cell_at(cells, column) for column in columns.columns) for cells in sheet.sample[:100]]
    parser = StampParser(order or "dmy", zone_names(zone), dashes_are_ranges(samples))
    notation = {"unix": "Unix time", "serial": "spreadsheet days"}.get(
        columns.notation, ORDERS.get(order or "")
    )
    named = sheet.describe(*columns.columns, *columns.suffix, between=" + ")
    timing = Timing(
        named + (f" ({notation})" if notation else ""),
        stamp=columns.stamp(sheet) or _titled_stamp(" ".join(map(" ".join, sheet.titles))) or publisher.stamp,
    )
    read, timing = _reader(sheet, columns, parser, options.date_format, timing)
    first = attempt(read, sheet.sample[0])
    if not options.date_format and columns.notation != "unix":
        _refuse_swapped_dates(sheet, read)
    if columns.in_utc:
        timing = replace(timing, description=f"{timing.description}, not the local times beside it")
    elif not (first and first[1] == ABSOLUTE):
        stated = stated_zone(sheet, columns.columns, options.timezone, zone)
        timing = replace(timing, zone=stated or publisher.zone)
    if columns.end is not None:
        read_end, _ = _reader(
            sheet, replace(columns.end, suffix=columns.suffix), parser, options.date_format, timing
        )
        end = attempt(read_end, sheet.sample[0])
        step = span(first[0], end[0]) if first and end else None
        timing = replace(timing, intervals=True, step=step or None)
    elif columns.notation == "text" and (clock := parser.clock(samples[0])) and clock.length:
        timing = replace(timing, intervals=True, step=clock.length)
    if opening := day_opening(sheet, read):
        read = partial(after_midnight, opening, read)
        note = f", whose dates begin at {opening // HOUR:02}:{opening % HOUR // MINUTE:02}" * (opening > 1)
        timing = replace(timing, description=timing.description + note, ends_at_midnight=opening == 1)
    elif any(
        re.search(r"[ T]24:00", " ".join(cell_at(row, c) for c in columns.columns)) for row in sheet.sample
    ):
        timing = replace(timing, ends_at_midnight=True)
    return TimeReader(partial(_in_utc, read) if columns.in_utc else read, timing, order, columns)


def _refuse_swapped_dates(sheet: Sheet, read: ReadTime) -> None:
    """Raise if a spreadsheet set to another country has exchanged day and month, as it can up to the 12th."""
    moments = filter(None, (attempt(read, cells) for cells in sheet.sample))
    days = [day for day, _ in groupby(time // DAY for time, _ in moments if abs(time) < 2_000_000 * DAY)]
    if 3 * len(days) <= len(sheet.sample) and len(swapped := swapped_dates(days)) > 1:
        raise InputError(
            f"its dates leap to {swapped[0]} and {swapped[1]}, as when a spreadsheet has exchanged day and "
            "month; export it afresh, or if they are right, give their order with --date-format"
        )


def _titled_stamp(titles: str) -> Stamp | None:
    return "end" if re.search(r"\b(?:hour|period|interval)[ -]ending\b", titles, re.IGNORECASE) else None


def _order(sheet: Sheet, columns: TimeColumns, date_format: str | None, usual: str | None) -> str | None:
    if date_format:
        order = date_format.lower() if date_format.lower() in ORDERS else stated_order(date_format)
        if order is None and "%" not in date_format:
            raise InputError(
                f"--date-format: give dmy, mdy, ymd or a pattern such as %d/%m/%Y, not {date_format}"
            )
        return order
    if columns.notation != "text" or len(columns.date) > 1:
        return None
    column = columns.date[0]
    cells = ((line, date_first(strip(cell_at(cells, column)))) for line, cells in sheet.body())
    return detect_order(cells, stated_order(sheet.label(column).replace("%", "")) or usual)


def _reader(
    sheet: Sheet, columns: TimeColumns, parser: StampParser, pattern: str | None, timing: Timing
) -> tuple[ReadTime, Timing]:
    read_date = _date_reader(sheet, columns, parser, pattern)
    if not columns.clock:
        return read_date, timing
    if columns.clock_notation != "text":
        return numbered_reader(sheet, columns, read_date, timing)
    clock_column, suffix = columns.clock[0], columns.clock[1:] + columns.suffix
    parse_clock = lru_cache(4096)(
        lambda text: parser.parse(f"1970-01-01 {strip(text)}") if strip(text) else None
    )

    def read(cells: list[str]) -> Moment | None:
        text = cells[clock_column]
        if suffix:
            text = " ".join([strip(text), *(_suffix_text(cells[column]) for column in suffix)])
        day, clock = read_date(cells), parse_clock(text)
        return (day[0] + clock[0], clock[1]) if day and clock else None

    return read, timing


def _date_reader(sheet: Sheet, columns: TimeColumns, parser: StampParser, pattern: str | None) -> ReadTime:
    if len(columns.date) > 1:
        parts = itemgetter(*columns.date)
        return lambda cells: _date_from_parts(parts(cells))
    column = columns.date[0]
    serial = partial(parse_serial, shift=sheet.table.serial_shift)
    parsers: dict[str, ParseTime] = {"unix": parse_unix, "serial": serial, "text": parser.parse}
    parse = parsers[columns.notation]
    if pattern and "%" in pattern:
        parse = _with_pattern(parse, pattern, sheet.filled(column))
    if columns.clock:
        day_of = lru_cache(4096)(partial(_without_offset, parse))
        return lambda cells: day_of(cells[column])
    if columns.suffix:
        return lambda cells: parse(
            " ".join([strip(cells[column]), *(_suffix_text(cell_at(cells, c)) for c in columns.suffix)])
        )
    if has_day_totals(sheet, column):
        return lambda cells: None if DATE.fullmatch(strip(cells[column])) else parse(cells[column])
    return lambda cells: parse(cells[column])


def _without_offset(parse: ParseTime, text: str) -> Moment | None:
    """Parse a date, ignoring the offset of exports that write it as a midnight in UTC."""
    return parse(re.sub(r"(?<=:00)(?:\.0+)?(?:Z|[-+]\d\d:?\d\d)$", "", strip(text)))


def _with_pattern(usual: ParseTime, pattern: str, sample: list[str]) -> ParseTime:
    """A parser for `pattern`. strptime is slow and knows no 24:00, so `usual` goes first if they agree."""
    exact = partial(parse_with_pattern, pattern=pattern)
    if stated_order(pattern) and all(exact(cell) in (None, usual(cell)) for cell in sample):
        return lambda text: usual(text) or exact(text)
    return exact


@lru_cache(4096)
def _date_from_parts(cells: tuple[str, ...]) -> Moment | None:
    year, *rest = (whole_number(cell) or vocabulary.month_number(cell) for cell in cells)
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    try:
        day = date(year, *rest) if len(rest) == 2 else date(year, 1, 1) + timedelta(rest[0] - 1)
    except (ValueError, OverflowError):
        return None
    readable = day.year == year and 1000 < year < 9000 and whole_number(cells[0]) is not None
    return ((day.toordinal() - EPOCH_DAY) * DAY, WALL) if readable else None


def _in_utc(read: ReadTime, cells: list[str]) -> Moment | None:
    moment = read(cells)
    return moment and (moment[0] + max(moment[1], 0), ABSOLUTE)


@lru_cache(256)
def _suffix_text(cell: str) -> str:
    return counted_offset(strip(cell)) or strip(cell)
