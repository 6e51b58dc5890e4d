"""The rules of time: which step is due for a series, or when one next can be."""

from datetime import time
from typing import NamedTuple, TypeAlias

import numpy as np

from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.engine.feed import Feed, closing_deadline
from fpcb_stream.engine.progress import SeriesProgress
from fpcb_stream.settings import SeriesSettings

BAND_LATE = 15 * MINUTE  # after the previous day's grace has run out
QUIET_MILLISECONDS = 3000  # without new values for past days, after which a backfill is over
_LONGEST_BACKFILL = 2 * MINUTE
_UPDATE_GRACE = 30 * MINUTE


class Close(NamedTuple):
    """The step that closes a day."""

    day: int


class Resume(NamedTuple):
    """The step that skips a stale series' silent days, as it has readings again on `day`."""

    day: int


class Update(NamedTuple):
    """The step that makes intraday updates of the open day."""

    day: int
    update_times: list[str]


class Wait(NamedTuple):
    """No step is due."""

    day: int | None  # the open day, if there is one
    until: int | None  # None: until a reading arrives


Step: TypeAlias = Close | Resume | Update | Wait


def plan(progress: SeriesProgress, feed: Feed) -> Step:
    """The series' next step."""
    calendar = feed.settings.calendar
    day = progress.open_day
    if day is None:
        day = feed.first_day_from(None)
        if day is None:
            return Wait(None, None)
    elif progress.stale:
        returned = feed.first_day_from(day)
        # Bands that were published before the silence are scored first.
        if not any(returned is None or pending.day < returned for pending in progress.pending):
            if returned is None:
                return Wait(None, None)
            start = calendar.start(returned)
            return Resume(returned) if feed.now >= start else Wait(None, start)

    end, deadline = calendar.end(day), closing_deadline(feed.settings, day)
    if feed.now >= deadline or (feed.now >= end and _is_complete(feed, day)):
        return Close(day)

    moments = [end, deadline]
    due = []
    for label, instant in remaining_updates(progress, feed.settings, day) if not progress.stale else ():
        if feed.has_passed(instant) or feed.now >= instant + _UPDATE_GRACE:
            due.append(label)
        moments += [instant, instant + _UPDATE_GRACE]
    if due:
        return Update(day, due)
    return Wait(day, min(moment for moment in moments if moment > feed.now))


def _is_complete(feed: Feed, day: int) -> bool:
    last_edge = int(feed.settings.calendar.slots(day).edges[-1])
    return feed.has_passed(last_edge) and bool(np.isfinite(feed.values(day)).all())


def backfill_ends_at(since: int, last_at: int) -> int:
    """When a run of new values for past days counts as over, so that a history is taken whole."""
    return min(last_at + QUIET_MILLISECONDS, since + _LONGEST_BACKFILL)


def end_of_input(settings: SeriesSettings, newest: int) -> int:
    """The time on the data clock at which a finished history's last day closes."""
    ends_slot = settings.aggregation.last_reading_due(newest) == newest
    return max(newest, closing_deadline(settings, settings.calendar.day_of(newest - ends_slot)))


def remaining_updates(progress: SeriesProgress, settings: SeriesSettings, day: int) -> list[tuple[str, int]]:
    """The day's intraday updates that have not been made: each one's label and instant, in order."""
    if not progress.ready or not settings.update_times:
        return []
    instants = {f"{moment:%H:%M}": settings.calendar.at(day, moment) for moment in settings.update_times}
    ordered = sorted(
        instants.items(), key=lambda update: settings.calendar.grid_slot(time.fromisoformat(update[0]))
    )
    return [update for update in ordered if update[0] not in progress.updates_made]
