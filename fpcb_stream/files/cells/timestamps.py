"""Parses dates, times of day and whole timestamps, and detects the order of day, month and year."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

from fpcb_stream.days.calendar import DAY, MINUTE, to_instant
from fpcb_stream.days.rows import ABSOLUTE, WALL, quote
from fpcb_stream.days.times import unix_instant
from fpcb_stream.days.zones import parse_offset, seasons
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.vocabulary import month_number
from fpcb_stream.files.knowledge import knowledge
from fpcb_stream.files.table import strip

OFFSET = r"[-+]\d\d?(?::?\d\d)?(?![\d:])"

ZONE_NAMES: dict[str, int] = {
    name: round(hours * 60 * MINUTE) for name, hours in knowledge("zones")["hours"].items()
}

EPOCH_DAY = date(1970, 1, 1).toordinal()
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_WORD = r"[^\W\d_]{3,10}\.?"
_YEAR = r"(?:\d{4}|\d\d)(?!\d)"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? +)??("  # a weekday
    r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?(?!\d)"
    rf"|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?){_YEAR}"
    r"|(?:19|20)\d{6}"
    rf"|{_DAY}[-/. ]*{_WORD}[-/, ]*{_YEAR}"
    rf"|{_WORD}[-/ ]+{_DAY}[-/, ]+{_YEAR}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?(?!\d)"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    r")",
    re.IGNORECASE,
)
_ENOUGH_DATES = 5

HOUR = 60 * MINUTE

Moment: TypeAlias = tuple[int, int]  # milliseconds since 1970 and their basis, as in `days.rows.RECORD`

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
_UNIX = re.compile(r"\d{9,19}(?:\.\d*)?|\d\.\d{9,18}[eE]\+?[01]?\d")
_EXCEL_EPOCH_DAYS = 25_569
_LONGEST_STAMP = 100


def zone_names(name: str) -> dict[str, int]:
    """Return the offset of each known abbreviation. The zone `name` decides what its own ones mean."""
    millisecond = timedelta(milliseconds=1)
    return ZONE_NAMES | {
        str(day.tzname()): (day.utcoffset() or timedelta()) // millisecond for day in seasons(name)
    }


def parse_date(text: str, order: str) -> int | None:
    """Return the days since 1970 of a match of `DATE`. `order` applies only if the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers) == 2:
        name = re.findall(r"[^\W\d_]{3,}", text)[-1]
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4 and text[0].isdigit())
        year, day = numbers if year_first else numbers[::-1]
        month = str(month_number(name))
    else:
        fields = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = fields["y"], fields["m"], fields["d"]
    full_year = int(year) if len(year) != 2 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return (
            date(full_year, int(month), int(day)).toordinal() - EPOCH_DAY if 1000 < full_year < 9000 else None
        )
    except ValueError:
        return None


def stated_order(text: str) -> str | None:
    """The order in a pattern such as DD/MM/YYYY or %m-%d-%y, wherever it stands in `text`."""
    if "%" in text:
        letters = "".join(re.findall(r"%-?([dembBYy])", text)).lower().translate(str.maketrans("eb", "dm"))
        return letters if letters in ORDERS else None
    field = r"(dd?|mm?m?|yy(?:yy)?)"
    match = re.search(rf"(?<![a-z]){field}[-/. ]?{field}[-/. ]?{field}(?![a-z])", text.lower())
    letters = "".join(part[0] for part in match.groups()) if match else ""
    return letters if letters in ORDERS else None


def detect_order(cells: Iterable[tuple[int, str]], hint: str | None) -> str | None:
    """The order of a column's dates, or None if it makes no difference. Raises if it stays ambiguous.

    `cells` are line numbers and texts, which are read until one order is left. `hint` breaks a tie.
    """
    days: dict[str, dict[str, int]] = {order: {} for order in ORDERS}
    first_lines: dict[str, int] = {}
    for line, cell in cells:
        match = DATE.match(cell)
        if not match or match[1] in first_lines:
            continue
        text = match[1]
        if not re.fullmatch(r"\d\d?[-/. ]+\d+[-/. ]+\d+", text):
            if not first_lines and parse_date(text, "dmy") is not None:
                return None
            continue
        first_lines[text] = line
        for order in ORDERS:
            if (day := parse_date(text, order)) is not None:
                days[order][text] = day
        if len(first_lines) % 40 == 0 and len(_plausible(days, _ENOUGH_DATES)) == 1:
            break
    orders = _plausible(days, 1)
    doubtful = [text for text in first_lines if len({days[order].get(text) for order in orders}) > 1]
    if not doubtful:
        return orders[0] if first_lines else None
    if hint in orders:
        return hint
    # No country writes the month first with dots, though a program may.
    if (
        "dmy" in orders
        and "." in doubtful[0]
        and not _span(days["mdy"]) < len(days["mdy"]) < _span(days["dmy"])
    ):
        return "dmy"
    choices = " or ".join(f"--date-format {order} ({ORDERS[order]})" for order in orders)
    raise InputError(
        f"line {first_lines[doubtful[0]]}: the date {quote(doubtful[0])} is ambiguous, and no other date "
        f"settles the order of day and month; give {choices}"
    )


def swapped_dates(days: list[int]) -> list[date]:
    """Return the dates that would follow the one before if day and month were exchanged, and do not."""

    def swap(day: date) -> date:
        return day.replace(month=day.day, day=day.month) if day.day <= 12 else day

    dates = [date.fromordinal(day + EPOCH_DAY) for day in days]
    return [b for a, b in pairwise(dates) if abs((b - a).days) > 1 == abs((swap(b) - swap(a)).days)]


def _plausible(days: dict[str, dict[str, int]], margin: int) -> list[str]:
    """Return the orders that can read about the most dates, unless they give more years than days."""
    most = max(map(len, days.values()))
    orders = [order for order in ORDERS if len(days[order]) > most - margin]
    return [order for order in orders if not _more_years_than_days(days[order].values())] or orders


def _span(days: dict[str, int]) -> int:
    return max(days.values(), default=0) - min(days.values(), default=0)


def _more_years_than_days(days: Iterable[int]) -> bool:
    dates = [date.fromordinal(day + EPOCH_DAY) for day in days]
    return len({day.year for day in dates}) > len({day.day for day in dates})


class TimeOfDay(NamedTuple):
    """A time of day, with its offset from UTC if it states one."""

    time: int  # milliseconds after midnight, as the clock shows them
    offset: int | None = None
    length: int | None = None  # of a range


def parse_clock(text: str, zones: Mapping[str, int] = ZONE_NAMES, dashed: bool = False) -> TimeOfDay | None:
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
        return TimeOfDay(time, offset)
    mark = _RANGE_MARK.match(rest)
    if mark is None:
        return None
    rest = rest[mark.end() :]
    if end_date := DATE.match(rest):
        rest = _clock_text(rest[end_date.end() :])
    end = parse_clock(rest, zones)
    if end is None:
        return None
    return TimeOfDay(time, end.offset if offset is None and not end_date else offset, span(time, end.time))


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
    """Parses one column's timestamps. Dates and times of day recur, so both are cached."""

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

    def clock(self, text: str) -> TimeOfDay | None:
        match = DATE.match(text)
        return self._clock(text[match.end() :]) if match else None


def parse_unix(text: str) -> Moment | None:
    return (unix_instant(text), ABSOLUTE) if _UNIX.fullmatch(text := text.strip()) else None


def parse_serial(text: str, shift: int = 0) -> Moment | None:
    """A spreadsheet's count of days, to the nearest second. `shift` is `CellTable.serial_shift`."""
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


@lru_cache(4096)  # a column's times of day recur, as do its dates
def _any_clock(after_date: str) -> TimeOfDay | None:
    text = _clock_text(after_date)
    return parse_clock(text, _AnyZone()) or parse_clock(text, dashed=True)


@lru_cache(4096)
def _is_date(text: str) -> bool:
    return any(parse_date(text, order) is not None for order in ORDERS)


@lru_cache(8192)
def kind_of(cell: str, pattern: str | None = None) -> Kind | None:
    """Tell what kind of time a stripped cell could be, if any. A midnight counts as a date."""
    if pattern and (moment := parse_with_pattern(cell, pattern)):
        return "stamp" if moment[0] % DAY else "date"
    if not 3 <= len(cell) <= _LONGEST_STAMP:
        return None
    cell = _clock_text(cell) if _NO_DATE.match(cell) or _HALF_FIRST.match(cell) else date_first(cell)
    if (match := DATE.match(cell)) and (clock := _any_clock(cell[match.end() :])) and _is_date(match[1]):
        return "stamp" if clock.time or clock.length else "date"
    if unix := parse_unix(cell):
        return "unix" if 6e11 < unix[0] < 4.2e12 else None
    if re.match(r"\d\d?(?:[AB]?[:h]\d\d| ?[ap]m)", cell, re.IGNORECASE):
        return "clock" if parse_clock(cell, _AnyZone()) or parse_clock(cell, dashed=True) else None
    hours = re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)", cell)
    return "clock" if hours and int(hours[1]) < 24 and (int(hours[2]) - int(hours[1])) % 24 == 1 else None


def is_dated(cell: str, pattern: str | None = None) -> bool:
    return kind_of(cell, pattern) in ("stamp", "date", "unix")
