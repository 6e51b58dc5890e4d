"""Parses the names, abbreviations and offsets of time zones."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.errors import InputError
from fpcb_stream.files.knowledge import knowledge

OFFSET = r"[-+]\d\d?(?::?\d\d)?(?![\d:])"

STANDARD_TIME = "local standard time"  # stands for the series' zone without its summer time
ZONE_NAMES: dict[str, int] = {
    name: round(hours * 60 * MINUTE) for name, hours in knowledge("zones")["hours"].items()
}


def parse_offset(text: str) -> int | None:
    """Milliseconds east of UTC, from +01:00, -0500 or GMT+1."""
    match = re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?", text, re.IGNORECASE)
    if not match or int(match[2]) > 14 or int(match[3] or 0) > 59:
        return None
    return int(match[1] + "1") * (int(match[2]) * 60 + int(match[3] or 0)) * MINUTE


def find_zone(name: str, option: str = "--timezone") -> tzinfo:
    """The zone of a name or an offset. An error blames `option`."""
    if (offset := parse_offset(name)) is not None:
        return timezone(timedelta(milliseconds=offset))
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{option}: {name!r} is not a time zone; give one such as Europe/Paris or +10:00"
        ) from None


def zone_names(name: str) -> dict[str, int]:
    """The abbreviations that can be read, with those that this zone uses taking its meaning."""
    seasons = _seasons(name)
    millisecond = timedelta(milliseconds=1)
    return ZONE_NAMES | {
        str(day.tzname()): (day.utcoffset() or timedelta()) // millisecond for day in seasons
    }


def seasonal_offsets(name: str) -> list[timedelta | None]:
    return [day.utcoffset() for day in _seasons(name)]


def standard_time(name: str) -> str:
    """The offset that a zone has outside summer time.

    >>> standard_time("America/New_York"), standard_time("Australia/Adelaide")
    ('UTC-05:00', 'UTC+09:30')
    """
    return str(timezone(min(offset or timedelta() for offset in seasonal_offsets(name))))


def is_utc(name: str) -> bool:
    return not any(seasonal_offsets(name))


def _seasons(name: str) -> list[datetime]:
    return [datetime(2024, month, 15, tzinfo=find_zone(name)) for month in (1, 7)]
