"""The rules of time: what is due for a series, and when to look again."""

from dataclasses import dataclass, field
from datetime import time
from typing import NamedTuple, TypeAlias

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import ReadingSource
from fpcb_stream.engine.progress import SeriesProgress
from fpcb_stream.settings import SeriesSettings

BEFORE_ALL = -(2**62)
_UPDATE_GRACE = 30 * MINUTE


class Close(NamedTuple):
    day: int


class Resume(NamedTuple):
    """A stale series has readings again, on `day`."""

    day: int


class Update(NamedTuple):
    day: int
    update_times: list[str]


class Refresh(NamedTuple):
    """Take in late history without waiting for a day to close."""


class Wait(NamedTuple):
    day: int | None  # the open day, if there is one
    until: int | None  # None: until a reading arrives


Step: TypeAlias = Close | Resume | Update | Refresh


@dataclass(frozen=True)
class Feed:
    """A series' readings at one moment."""

    settings: SeriesSettings
    source: ReadingSource
    newest: int  # the newest reading's instant
    now: int  # on the series' own clock
    _last_values: dict[int, FloatArray] = field(default_factory=dict, init=False, compare=False)

    def day_of(self, reading_instant: int) -> int:
        return self.settings.calendar.day_of(reading_instant - self.settings.aggregation.shift)

    def first_day_from(self, day: int | None) -> int | None:
        """The first day with a value, among this day and later ones."""
        settings = self.settings
        start = BEFORE_ALL if day is None else settings.calendar.start(day) + settings.aggregation.shift
        instant = self.source.first_from(start)
        return None if instant is None else self.day_of(instant)

    def values(self, day: int) -> FloatArray:
        if day not in self._last_values:
            edges = self.settings.calendar.slots(day).edges
            self._last_values.clear()
            self._last_values[day] = self.settings.aggregation.into_slots(self.source, edges).values
        return self._last_values[day]

    def has_readings(self, day: int) -> bool:
        calendar, shift = self.settings.calendar, self.settings.aggregation.shift
        readings = self.source.between(calendar.start(day) + shift, calendar.end(day) + shift)
        return bool(np.isfinite(readings.values).any())

    def has_passed(self, edge: int) -> bool:
        """Whether both the clock and the readings have got to this slot edge."""
        return self.now >= edge and self.newest >= self.settings.aggregation.last_reading_due(edge)

    def finished_values(self, day: int) -> FloatArray:
        """As `values`, but NaN for a slot that is still filling."""
        ends = self.settings.calendar.slots(day).edges[1:]
        return np.where([self.has_passed(end) for end in ends.tolist()], self.values(day), np.nan)


def plan(cursor: SeriesProgress, feed: Feed) -> Step | Wait:
    calendar = feed.settings.calendar
    day = cursor.open_day
    if day is None:
        day = feed.first_day_from(None)
        if day is None:
            return Wait(None, None)
    elif cursor.stale:
        returned = feed.first_day_from(day)
        # Bands that were published before the silence are scored first.
        if not any(returned is None or pending.day < returned for pending in cursor.pending):
            if returned is None:
                return Wait(None, None)
            start = calendar.start(returned)
            return Resume(returned) if feed.now >= start else Wait(None, start)

    end, deadline = calendar.end(day), closing_deadline(feed.settings, day)
    if feed.now >= deadline or (feed.has_passed(end) and np.isfinite(feed.values(day)).all()):
        return Close(day)

    moments = [end, deadline]
    due = []
    for label, instant in remaining_updates(cursor, feed.settings, day):
        if feed.has_passed(instant) or feed.now >= instant + _UPDATE_GRACE:
            due.append(label)
        moments += [instant, instant + _UPDATE_GRACE]
    if due:
        return Update(day, due)
    return Wait(day, min(moment for moment in moments if moment > feed.now))


def closing_deadline(settings: SeriesSettings, day: int) -> int:
    return settings.calendar.end(day) + round(settings.grace_minutes * MINUTE)


def end_of_input(settings: SeriesSettings, newest: int) -> int:
    """The time on the data clock at which a finished history's last day closes."""
    ends_slot = settings.aggregation.last_reading_due(newest) == newest
    return closing_deadline(settings, settings.calendar.day_of(newest - ends_slot))


def remaining_updates(cursor: SeriesProgress, settings: SeriesSettings, day: int) -> list[tuple[str, int]]:
    """The day's intraday updates that have not been made: each one's label and instant, in order."""
    if not cursor.ready or cursor.stale:
        return []
    instants = {f"{moment:%H:%M}": settings.calendar.at(day, moment) for moment in settings.update_times}
    ordered = sorted(
        instants.items(), key=lambda update: settings.calendar.grid_slot(time.fromisoformat(update[0]))
    )
    return [update for update in ordered if update[0] not in cursor.updates_made]
