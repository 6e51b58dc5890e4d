"""Builds the function that reads a row's time from its time columns."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache, partial
from itertools import groupby, pairwise
from operator import itemgetter

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.rows import ABSOLUTE, BAD_TIME, OTHER_ORDER, WALL
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import whole_number
from fpcb_stream.files.cells.timestamps import (
    DATE,
    EPOCH_DAY,
    HOUR,
    ORDERS,
    Moment,
    ParseTime,
    StampParser,
    dashes_are_ranges,
    date_first,
    detect_order,
    kind_of,
    parse_date,
    parse_serial,
    parse_unix,
    parse_with_pattern,
    span,
    stated_order,
    swapped_dates,
    zone_names,
)
from fpcb_stream.files.layouts import ReadTime, Timing, attempt
from fpcb_stream.files.layouts.publishers import PublisherRules
from fpcb_stream.files.layouts.sheet import Sheet
from fpcb_stream.files.layouts.stated_zones import counted_offset, stated_zone
from fpcb_stream.files.layouts.time_columns import TimeColumns
from fpcb_stream.files.options import FileOptions, Stamp
from fpcb_stream.files.table import cell_at, strip

_TITLED_STAMP = re.compile(
    r"\b(?:hour|period|interval)[ -](ending|beginning)\b"
    r"|\b(?:time|stamp)\w*\b[^.;]{0,40}"
    r"\b(end|start|beginning) of (?:the|each|its) (?:[\w-]+ )?(?:hour|period|interval)\b",
    re.IGNORECASE,
)
# The most periods that a day can have, by their length in minutes.
_PERIOD_COUNTS = {60: 25, 30: 50, 15: 100, 10: 150, 5: 300}


@dataclass(frozen=True)
class TimeReader:
    """Reads each row's time, and knows what the table says of its times."""

    read: ReadTime
    timing: Timing
    order: str | None
    columns: TimeColumns
    parser: StampParser

    def offset(self, cells: list[str]) -> int | None:
        """Return the offset from UTC that a row's time is written with, in milliseconds, if it has one."""
        texts = [strip(cell_at(cells, column)) for column in self.columns.columns]
        texts += (_suffix_text(cell_at(cells, column)) for column in self.columns.suffix)
        clock = self.parser.clock(date_first(" ".join(texts)))
        return clock.offset if clock else None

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
    sheet: Sheet, columns: TimeColumns, options: FileOptions, zone: str, publisher: PublisherRules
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
    if opening := _day_opening(sheet, read):
        read = partial(_after_midnight, opening, read)
        note = f", whose dates begin at {opening // HOUR:02}:{opening % HOUR // MINUTE:02}" * (opening > 1)
        timing = replace(timing, description=timing.description + note, ends_at_midnight=opening == 1)
    elif any(
        re.search(r"[ T]24:00", " ".join(cell_at(row, c) for c in columns.columns)) for row in sheet.sample
    ):
        timing = replace(timing, ends_at_midnight=True)
    return TimeReader(partial(_in_utc, read) if columns.in_utc else read, timing, order, columns, parser)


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
    """Return what the titles say that times mark, as in "hour ending" or "the start of each interval"."""
    found = _TITLED_STAMP.search(titles)
    return None if found is None else "end" if (found[1] or found[2]).lower().startswith("end") else "start"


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
        return _numbered_reader(sheet, columns, read_date, timing)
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
    if _has_day_totals(sheet, column):
        return lambda cells: None if DATE.fullmatch(strip(cells[column])) else parse(cells[column])
    return lambda cells: parse(cells[column])


def _without_offset(parse: ParseTime, text: str) -> Moment | None:
    """Parse a date, ignoring the offset of exports that write it as a midnight in UTC."""
    return parse(re.sub(r"(?<=:00)(?:\.0+)?(?:Z|[-+]\d\d:?\d\d)$", "", strip(text)))


def _with_pattern(usual: ParseTime, pattern: str, sample: list[str]) -> ParseTime:
    """Return a parser for `pattern`. strptime is slow and lacks 24:00, so `usual` goes first if it agrees."""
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


def _numbered_reader(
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


def _day_opening(sheet: Sheet, read: ReadTime) -> int:
    """Return the time of day at which the file's dates change, if that is after midnight, or else 0.

    Some meters write 23:30 and then 00:00 under one date, meaning 24:00, and a gas day runs on until 06:00.
    """
    moments = (attempt(read, cells) for cells in sheet.sample)
    times = [moment[0] for moment in moments if moment and moment[1] == WALL]

    def steady(opening: int) -> list[bool]:
        """For each three rows that follow closely on each other, whether they pass midnight."""
        moved = [time + DAY * (time % DAY < opening) for time in times]
        return [
            a // DAY != c // DAY
            for a, b, c in zip(moved, moved[1:], moved[2:], strict=False)
            if 0 < abs(b - a) <= HOUR and abs(c - b) <= HOUR and (b - a) * (c - b) > 0
        ]

    if not any(a // DAY == b // DAY and abs(b - a) >= DAY - HOUR for a, b in pairwise(times)) or any(
        steady(0)
    ):
        return 0
    openings = {max(a, b) % DAY for a, b in pairwise(times) if DAY < abs(b - a) <= DAY + HOUR}
    best = max(
        [1, *sorted(openings)[:3], times[0] % DAY, times[-1] % DAY], key=lambda time: len(steady(time))
    )
    return best if any(steady(best)) else 0


def _after_midnight(opening: int, read: ReadTime, cells: list[str]) -> Moment | None:
    moment = read(cells)
    return (moment[0] + DAY, WALL) if moment and moment[1] == WALL and moment[0] % DAY < opening else moment


def _has_day_totals(sheet: Sheet, column: int) -> bool:
    """Tell whether rows with a bare date are daily totals: their midnight then has a row of its own."""
    cells = {cell_at(cells, column) for cells in sheet.sample}
    bare = set(filter(DATE.fullmatch, cells))
    midnights = {cell for cell in cells if kind_of(cell) == "date"} if bare else set()
    return any(match[0] in bare for match in map(DATE.match, midnights - bare) if match)
