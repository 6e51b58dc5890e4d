"""Which dates are of a named kind of day: by a recurrence rule, or by dates and ranges."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from functools import lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dateutil.rrule import rrule

DateRanges = tuple[tuple[date, date], ...]  # both ends included

_EXAMPLE = "'FREQ=MONTHLY;BYMONTHDAY=-1'"
_FREQUENCIES = ("YEARLY", "MONTHLY", "WEEKLY", "DAILY")
_DAY_PARTS = ("BYDAY", "BYMONTHDAY", "BYYEARDAY", "BYEASTER")
_PARTS = ("FREQ", "DTSTART", "INTERVAL", "COUNT", "UNTIL", "BYMONTH", "BYWEEKNO", "BYSETPOS", "WKST")


def is_of_type(day: date, definition: str | Iterable[tuple[date, date]]) -> bool:
    """Whether a date meets an RFC 5545 recurrence rule, or lies in one of some ranges.

    >>> is_of_type(date(2028, 2, 29), "FREQ=MONTHLY;BYMONTHDAY=-1")
    True
    """
    if isinstance(definition, str):
        return day in _dates_in_year(definition, day.year)
    return any(first <= day <= last for first, last in definition)


@lru_cache(maxsize=256)
def check_rule(rule: str) -> None:
    """Raise `ValueError`, with the cause, unless the rule says which days it means, and has some."""
    parts = _parts(rule)
    if unknown := [name for name in parts if name not in (*_PARTS, *_DAY_PARTS)]:
        raise ValueError(f"{unknown[0]} has no place in a rule for whole days, such as {_EXAMPLE}")
    if parts.get("FREQ") not in _FREQUENCIES:
        raise ValueError(f"FREQ must be one of {', '.join(_FREQUENCIES)}")
    for name in ("INTERVAL", "COUNT"):
        if not re.fullmatch("0*[1-9][0-9]*", parts.get(name, "1")):
            raise ValueError(f"{name} must be a whole number, from 1")
    if "DTSTART" not in parts:
        if "COUNT" in parts or int(parts.get("INTERVAL", 1)) > 1:
            raise ValueError("INTERVAL and COUNT need a first day; add one such as ';DTSTART=20260105'")
        if parts["FREQ"] != "DAILY" and not parts.keys() & _DAY_PARTS:
            raise ValueError("it does not say which days; add BYDAY, BYMONTHDAY or DTSTART")
    try:
        start = _start(parts, 2000)
        _recurrence(parts, start)
        # A search that finds nothing runs to the year 9999, so it starts late: calendars repeat in 400 years.
        endless = {name: value for name, value in parts.items() if name != "UNTIL"}
        first = next(iter(_recurrence(endless, start.replace(year=9200 + start.year % 400))), None)
    except (ValueError, LookupError, OverflowError) as error:
        raise ValueError(f"it is not an RFC 5545 rule such as {_EXAMPLE} ({error})") from None
    if first is None:
        raise ValueError("no date meets it")


@lru_cache(maxsize=1024)
def _dates_in_year(rule: str, year: int) -> frozenset[date]:
    parts = _parts(rule)
    recurrence = _recurrence(parts, _start(parts, max(year - 1, 1)))
    first, last = (
        datetime.combine(day, datetime.min.time()) for day in (date(year, 1, 1), date(year, 12, 31))
    )
    return frozenset(moment.date() for moment in recurrence.between(first, last, inc=True))


def _parts(rule: str) -> dict[str, str]:
    """A rule's parts by name. DTSTART may be one of them, or a line of its own as calendars export it."""
    text = re.sub(r"DTSTART[^:=\s]*(=[^:\s]*)?:", "DTSTART=", rule.upper()).replace("RRULE:", "")
    text = re.sub(r"(?<=\d{8})T\d{6}Z?", "", text)  # days have no time
    pairs = [part.split("=") for part in re.split(r"[;\s]+", text) if part]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"it is neither a date, a list of dates and ranges, nor a rule such as {_EXAMPLE}")
    parts = dict(pairs)
    if len(parts) < len(pairs):
        raise ValueError("it gives one of its parts twice")
    return parts


def _start(parts: dict[str, str], otherwise_year: int) -> datetime:
    return datetime.fromisoformat(parts.get("DTSTART", f"{otherwise_year:04}0101"))


def _recurrence(parts: dict[str, str], start: datetime) -> "rrule":
    from dateutil.rrule import rrule, rrulestr  # most series have no use for it

    text = ";".join(f"{name}={value}" for name, value in parts.items() if name != "DTSTART")
    recurrence = rrulestr(text, dtstart=start)
    assert isinstance(recurrence, rrule)
    return recurrence
