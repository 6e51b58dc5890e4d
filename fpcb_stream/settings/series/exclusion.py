"""The `exclude` setting: whole days, and spans of time, that the model must not learn from."""

from datetime import date, datetime
from typing import Annotated, Any, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, TypeAdapter, ValidationError

from fpcb_stream.days.calendar import to_instant

_DATE = TypeAdapter(date)


def _as_pair(entry: Any) -> tuple[date, date]:
    ends = entry if isinstance(entry, list | tuple) else (entry, entry)
    if len(ends) != 2:
        raise ValueError("each entry must be a date, or a [from, to] pair of dates or of times")
    first, last = (_as_date_or_time(end) for end in ends)
    if isinstance(first, datetime) and isinstance(last, datetime) and first == last:
        first = last = _DATE.validate_python(first) if _is_midnight(first) else _refuse_instant(first)
    return first, last


def _is_midnight(moment: datetime) -> bool:
    return moment.time() == datetime.min.time()


def _refuse_instant(moment: datetime) -> date:
    raise ValueError(f"{moment.isoformat()} is one instant; give a [from, to] pair of times")


def _as_date_or_time(end: Any) -> date:
    try:
        if isinstance(end, str) and len(end.strip()) > len("2026-03-01"):
            return datetime.fromisoformat(end.strip().upper())
        return end if isinstance(end, date) else _DATE.validate_python(end)
    except (ValueError, ValidationError):
        raise ValueError(f"{end!r} is neither a date nor a time such as 2026-03-01T09:30") from None


# Two dates are days, both included. Otherwise it is the time from the first up to the second.
Exclusion: TypeAlias = Annotated[tuple[datetime | date, datetime | date], BeforeValidator(_as_pair)]


def is_whole_days(exclusion: Exclusion) -> bool:
    """Whether both ends are dates."""
    return not any(isinstance(end, datetime) for end in exclusion)


def to_span(exclusion: Exclusion, zone: ZoneInfo) -> tuple[int, int]:
    """Its first instant, and the one after its last. A time with no offset is local, and a date all day."""
    instants = []
    for days_later, end in enumerate(exclusion):
        if not isinstance(end, datetime):
            end = datetime.fromordinal(min(end.toordinal() + days_later, date.max.toordinal()))
        # In a repeated hour, `fold` takes in both of its passes.
        instants.append(to_instant(end if end.tzinfo else end.replace(tzinfo=zone, fold=days_later)))
    return instants[0], instants[1]
