"""Parses timestamps: a date and a time of day, perhaps with a zone or the end of a range."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from fpcb_stream.days.calendar import DAY, MINUTE, to_instant
from fpcb_stream.files.cells.dates import DATE, ORDERS, parse_date
from fpcb_stream.files.cells.zones import OFFSET, ZONE_NAMES, parse_offset
from fpcb_stream.files.table import strip

HOUR = 60 * MINUTE

# Milliseconds since 1970 and their basis: UTC, the local wall clock, or (from 0 up) that many milliseconds
# of real time after the local midnight that the first number gives.
Moment: TypeAlias = tuple[int, int]
ABSOLUTE, WALL = -2, -1

Kind: TypeAlias = Literal["stamp", "date", "clock", "unix"]
ParseTime: TypeAlias = Callable[[str], Moment | None]

# 2A:00, 02:00 B, 02:00 DST and 02:00* mark the repeated hour, which the order of the rows tells as well.
_CLOCK = re.compile(
    r"(?:(?P<hour>\d\d?)(?:[AB](?=:))?(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?)?(?!\d)"
    r"|(?P<packed>\d{4}(?:\d\d)?)(?:\.0+)?(?!\d))"
    r"\s*(?:(?P<half>[ap])(?:\.? ?m\b\.?|$)|uhr\b|h\b|hrs\b|(?:dst|b|\*)$)?",
    re.IGNORECASE,
)
_ZONE = re.compile(
    rf"\s*\(?(?:(?P<offset>(?:UTC|GMT)?{OFFSET})|(?P<name>Z|[A-Z]{{3,4}})\b)\)?"
    r"(?:\[[\w/+-]+\]| [A-Z]{3,4}\b| \([A-Z ]+\))?",
    re.IGNORECASE,
)
_RANGE_MARK = re.compile(r"\s*(?:[-–—/~]|(?:to|bis|à)\s)\s*", re.IGNORECASE)
_DASHED_RANGE = re.compile(r"(\d\d?):(\d\d)(?::\d\d)? ?-(\d\d?):(\d\d)(?::\d\d)?$| (\d\d?)()-(\d\d?)()$")
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? +(.+)")
_YEAR_LAST = re.compile(r"(.+?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
_BEFORE_CLOCK = re.compile(r"\.?(?:\s*[-,T_:@]|\s+(?:at|um|à))?\s*", re.IGNORECASE)
_HALF_FIRST = re.compile(r"(?:(오전|上午|午前)|오후|下午|午後) ?(.+)")
# A time of day that has passed through a spreadsheet or a data frame gains the day from which these count.
_NO_DATE = re.compile(r"(?:1899-12-3[01]|190[04]-01-0[01]|1970-01-01|3[01][/.]12[/.]1899|12/3[01]/1899)[ T]")
_UNIX = re.compile(r"\d{9,19}(?:\.\d*)?|\d\.\d{9,18}[eE]\+?\d\d?")
_EXCEL_EPOCH_DAYS = 25_569
_LONGEST_STAMP = 100


class Clock(NamedTuple):
    """A time of day, with its offset from UTC if it states one."""

    time: int  # milliseconds after midnight, as the clock shows them
    offset: int | None = None
    length: int | None = None  # of a range


def parse_clock(text: str, zones: Mapping[str, int] = ZONE_NAMES, dashed: bool = False) -> Clock | None:
    """A time of day or a range. `dashed` reads 04:00-05:00 as a range, and not as having an offset."""
    match = _CLOCK.match(text)
    time = _time_of_day(match) if match else None
    if match is None or time is None:
        return None
    rest, offset = text[match.end() :], None
    zone = None if dashed and rest.startswith("-") else _ZONE.match(rest)
    if zone and (zone["name"] or "").lower() != "bis":
        offset = parse_offset(zone["offset"]) if zone["offset"] else zones.get(zone["name"].upper())
        if offset is None:
            return None
        rest = rest[zone.end() :]
    if not rest:
        return Clock(time, offset)
    mark = _RANGE_MARK.match(rest)
    if mark is None:
        return None
    rest = rest[mark.end() :]
    if end_date := DATE.match(rest):
        rest = _clock_text(rest[end_date.end() :])
    end = parse_clock(rest, zones)
    if end is None:
        return None
    return Clock(time, end.offset if offset is None and not end_date else offset, span(time, end.time))


def span(start: int, end: int) -> int:
    """The length of an interval, whose end may be its last minute or second: 00:00 to 00:14."""
    length = (end - start) % DAY
    whole = -(-length // (5 * MINUTE)) * 5 * MINUTE
    return whole if whole - length <= MINUTE else length


def dashes_are_ranges(texts: Sequence[str]) -> bool:
    """Whether texts such as 04:00-05:00 are ranges and not offsets: the second part follows the first."""
    pairs = [
        tuple(int(part or 0) for part in match.groups() if part is not None)
        for match in map(_DASHED_RANGE.search, texts)
        if match
    ]
    ahead = sum(
        0 < ((hour2 - hour) * 60 + minute2 - minute) % 1440 <= 60 for hour, minute, hour2, minute2 in pairs
    )
    return ahead > 0.8 * len(pairs) and (len({pair[2:] for pair in pairs}) > 1 or "T" not in texts[0])


def _clock_text(after_date: str) -> str:
    text = _BEFORE_CLOCK.sub("", strip(after_date), count=1) or "0"
    if half := _HALF_FIRST.fullmatch(text):
        return f"{half[2]} {'AM' if half[1] else 'PM'}"
    return text[match.end() :] if (match := _NO_DATE.match(text)) else text


def date_first(text: str) -> str:
    """Move the date ahead of the time of day.

    >>> date_first("12:30 15/01/2024"), date_first("Mon Jan 15 12:30:00 UTC 2024")
    ('15/01/2024 12:30', 'Mon Jan 15 2024 12:30:00 UTC')
    """
    if match := _CLOCK_FIRST.fullmatch(text):
        return f"{match[2]} {match[1]}" if DATE.fullmatch(match[2]) else text
    match = _YEAR_LAST.fullmatch(text)
    return f"{match[1]} {match[3]} {match[2]}" if match else text


def _time_of_day(match: re.Match[str]) -> int | None:
    packed = match["packed"]
    parts = (packed[:2], packed[2:4], packed[4:]) if packed else match.group("hour", "minute", "second")
    hour, minute, second = (int(part or 0) for part in parts)
    if match["half"]:
        afternoon = match["half"] in "pP"
        if hour > (23 if afternoon else 12):
            return None
        hour = hour % 12 + 12 * afternoon
    time = ((hour * 60 + minute) * 60 + second) * 1000 + int((match["fraction"] or "")[:3].ljust(3, "0"))
    return time if minute < 60 and second < 60 and time <= DAY else None


class StampParser:
    """Reads one column's stamps. Its dates and its clocks each recur, so both are cached."""

    def __init__(self, order: str, zones: Mapping[str, int] = ZONE_NAMES, dashed: bool = False) -> None:
        self._day = lru_cache(4096)(lambda text: parse_date(text, order))
        self._clock = lru_cache(4096)(lambda text: parse_clock(_clock_text(text), zones, dashed))

    def parse(self, text: str) -> Moment | None:
        match = DATE.match(text)
        day, clock = (self._day(match[1]), self._clock(text[match.end() :])) if match else (None, None)
        if day is None or clock is None:
            tidy = date_first(strip(text)) if len(text) <= _LONGEST_STAMP else text
            return None if tidy == text else self.parse(tidy)
        if clock.offset is None:
            return day * DAY + clock.time, WALL
        return day * DAY + clock.time - clock.offset, ABSOLUTE

    def clock(self, text: str) -> Clock | None:
        match = DATE.match(text)
        return self._clock(text[match.end() :]) if match else None


def parse_unix(text: str) -> Moment | None:
    """Unix time in seconds, milliseconds, microseconds or nanoseconds, told apart by its size."""
    text = text.strip()
    if not _UNIX.fullmatch(text):
        return None
    count = int(text) * 1000 if text.isdigit() else int(Decimal(text) * 1000)
    while count >= 10**14:
        count //= 1000
    return count, ABSOLUTE


def parse_serial(text: str, shift: int = 0) -> Moment | None:
    """A spreadsheet's count of days, to the nearest second. `shift` is `Table.serial_shift`."""
    if not re.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?", text.strip()):
        return None
    return round((float(text.replace(",", ".")) + shift - _EXCEL_EPOCH_DAYS) * 86_400) * 1000, WALL


def parse_with_pattern(text: str, pattern: str) -> Moment | None:
    try:
        moment = datetime.strptime(strip(text), pattern)  # noqa: DTZ007
    except (ValueError, re.error):
        return None
    if not 1900 < moment.year < 9000:  # 1900 is what a pattern with no year gives
        return None
    return (to_instant(moment), ABSOLUTE) if moment.tzinfo else (to_instant(moment.replace(tzinfo=UTC)), WALL)


class _AnyZone(dict[str, int]):
    """Accepts every abbreviation of a zone, for testing whether a cell is a time at all."""

    def get(self, name: str, default: object = None) -> int:
        return 0


@lru_cache(8192)
def kind_of(cell: str, pattern: str | None = None) -> Kind | None:
    """What a stripped cell could be, under any order of day and month. Midnight counts as a date."""
    if pattern and (moment := parse_with_pattern(cell, pattern)):
        return "stamp" if moment[0] % DAY else "date"
    if not 3 <= len(cell) <= _LONGEST_STAMP:
        return None
    cell = _clock_text(cell) if _NO_DATE.match(cell) or _HALF_FIRST.match(cell) else date_first(cell)
    if match := DATE.match(cell):
        rest = _clock_text(cell[match.end() :])
        clock = parse_clock(rest, _AnyZone()) or parse_clock(rest, dashed=True)
        if clock and any(parse_date(match[1], order) is not None for order in ORDERS):
            return "stamp" if clock.time or clock.length else "date"
    if unix := parse_unix(cell):
        return "unix" if 6e11 < unix[0] < 4.2e12 else None
    if re.match(r"\d\d?(?:[AB]?[:h]\d\d| ?[ap]m)", cell, re.IGNORECASE):
        return "clock" if parse_clock(cell, _AnyZone()) or parse_clock(cell, dashed=True) else None
    hours = re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)", cell)
    return "clock" if hours and int(hours[1]) < 24 and (int(hours[2]) - int(hours[1])) % 24 == 1 else None


def is_dated(cell: str, pattern: str | None = None) -> bool:
    return kind_of(cell, pattern) in ("stamp", "date", "unix")
