"""Where a curve stands against its band now. A breach alert's own summary is of the moment that it fired."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

from fpcb_stream.settings import SeriesSettings
from fpcb_stream.web.views import DayView


class _Slot(NamedTuple):
    """An observed slot, and whether it lies "Above" or "Below" its band; "" if it is inside."""

    start: datetime
    side: str


def breach_now(days: Sequence[DayView], level: float, settings: SeriesSettings) -> str:
    """One line on the latest slots of these days, and on how long the curve was outside in all."""
    if not (slots := [slot for day in days for slot in _observed_slots(day, level)]):
        return ""
    band = f"the {100 * level:g}% band"
    outside = sum(bool(slot.side) for slot in slots)
    if not outside:
        return f"Inside {band}: the readings that were outside have been corrected"
    side = slots[-1].side
    run = list(takewhile(lambda slot: slot.side == side, reversed(slots)))
    since = _clock_time(run[-1].start, slots[-1].start, settings)
    in_all = _duration(outside * settings.slot_minutes)
    if not side:
        return f"Back inside {band} since {since}, after {in_all} outside"
    line = f"{side} {band} since {since}, for {_duration(len(run) * settings.slot_minutes)}"
    return line if len(run) == outside else f"{line}; outside for {in_all} in all"


def _observed_slots(day: DayView, level: float) -> Iterator[_Slot]:
    if day.band is not None and len(day.band.times) == len(day.times):
        edges = min(day.band.bands, key=lambda edges: abs(edges.level - level))
        values = day.corrected or day.values
        for start, value, lower, upper in zip(day.times, values, edges.lower, edges.upper, strict=True):
            if value is not None:
                yield _Slot(start, "Above" if value > upper else "Below" if value < lower else "")


def _clock_time(moment: datetime, latest: datetime, settings: SeriesSettings) -> str:
    """With its zone in an hour that the clocks repeat, and with its date if `latest` has another."""
    local = moment.astimezone(settings.calendar.zone)
    repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    text = f"{local:%H:%M %Z}" if repeated else f"{local:%H:%M}"
    same_date = local.date() == latest.astimezone(settings.calendar.zone).date()
    return text if same_date else f"{text} on {local.day} {local:%b}"


def _duration(minutes: int) -> str:
    hours, rest = divmod(minutes, 60)
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (rest, "min")) if count)
