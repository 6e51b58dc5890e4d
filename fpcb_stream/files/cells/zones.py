"""Time zones as files and their users name them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.errors import InputError

OFFSET = r"[-+]\d\d?(?::?\d\d)?(?![\d:])"

# CST, IST, AST and others mean several things, so they are known only through the file's own zone.
_HOURS = {
    **dict.fromkeys(["Z", "UTC", "GMT", "WET"], 0),
    **dict.fromkeys(["BST", "WEST", "CET", "MEZ"], 1),
    **dict.fromkeys(["CEST", "MESZ", "EET", "SAST"], 2),
    "EEST": 3,
    "AWST": 8,
    "HKT": 8,
    "SGT": 8,
    "JST": 9,
    "KST": 9,
    "ACST": 9.5,
    "AEST": 10,
    "ACDT": 10.5,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
    "AKDT": -8,
    "AKST": -9,
    "HST": -10,
}
ZONE_NAMES = {name: round(hours * 60 * MINUTE) for name, hours in _HOURS.items()}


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


def is_utc(name: str) -> bool:
    return not any(seasonal_offsets(name))


def _seasons(name: str) -> list[datetime]:
    return [datetime(2024, month, 15, tzinfo=find_zone(name)) for month in (1, 7)]
