"""The rules of time: which step is due for a series, or when one next can be."""

from datetime import time
from typing import NamedTuple, TypeAlias

import numpy as np

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.engine.feed import Feed, closing_deadline
from fpcb_stream.engine.progress import SeriesProgress
from fpcb_stream.settings import SeriesSettings

BAND_LATE = 15 * MINUTE  # after the previous day's grace has run out
QUIET_MILLISECONDS = 3000  # without new values for past days, after which a backfill is over
_LONGEST_BACKFILL = 2 * MINUTE
_UPDATE_GRACE = 30 * MINUTE
# For gateways to reconnect and resend after an outage. paho's back-off, for one, stops growing at 120 s.
LONGEST_OUTAGE_GRACE = 2 * MINUTE
_CLOCK_SLACK = 5 * MINUTE  # by which two hosts may differ without one's closed day being the other's future
# With fewer readings than this, loading a day again costs less than the rest of a scheduler's step.
_DENSE_READINGS = 300

Span: TypeAlias = tuple[int, int]  # from one instant up to another
ALL_TIME = (-(2**62), 2**62)


class Outage(NamedTuple):
    """A time in which the service was down, so that senders may have kept their readings back."""

    began: int
    ended: int

    @property
    def grace_ends(self) -> int:
        """A sender that backs off waits about as long again as it has been failing, up to a limit."""
        return self.ended + min(self.ended - self.began, LONGEST_OUTAGE_GRACE)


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


def plan(progress: SeriesProgress, feed: Feed, outage: Outage | None = None) -> Step:
    """The series' next step. What the service's latest outage cut short is given a little longer."""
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

    if feed.settings.clock != "wall" or not progress.first_published or progress.stale:
        outage = None  # it has no band to score, and takes late readings in at once
    end, deadline = calendar.end(day), extended(closing_deadline(feed.settings, day), outage)
    if feed.now >= deadline or (feed.now >= end and _is_complete(feed, day)):
        return Close(day)

    moments = [end, deadline]
    due = []
    for label, instant in remaining_updates(progress, feed.settings, day) if not progress.stale else ():
        latest = extended(instant + _UPDATE_GRACE, outage)
        if feed.has_passed(instant) or feed.now >= latest:
            due.append(label)
        moments += [instant, latest]
    if due:
        return Update(day, due)
    return Wait(day, min(moment for moment in moments if moment > feed.now))


def _is_complete(feed: Feed, day: int) -> bool:
    last_edge = int(feed.settings.calendar.slots(day).edges[-1])
    return feed.has_passed(last_edge) and bool(np.isfinite(feed.values(day)).all())


def extended(deadline: int, outage: Outage | None) -> int:
    """The deadline, or the end of the outage's grace if it fell in the outage or in that grace."""
    return deadline if outage is None or deadline <= outage.began else max(deadline, outage.grace_ends)


def quiet_span(progress: SeriesProgress, feed: Feed, wait: Wait) -> tuple[Span | None, int | None]:
    """For a dense feed, the instants at which a new reading changes nothing yet, and until when.

    Nothing depends on a slot until it is finished. So the open day is loaded again only for a reading that
    finishes a slot or corrects an earlier one, and when the wall clock ends a slot. With no span, the time is
    that of the wait.
    """
    if wait.day is None or wait.until is None or progress.stale or len(feed.readings) < _DENSE_READINGS:
        return None, wait.until
    edges = feed.settings.calendar.slots(wait.day).edges.tolist()
    start, end, until = feed.newest + 1, ALL_TIME[1], wait.until
    if unfinished := next((index for index in range(1, len(edges)) if not feed.has_passed(edges[index])), 0):
        start = min(start, edges[unfinished - 1] + feed.settings.aggregation.shift)
        if edges[unfinished] <= feed.now:  # the slot is over, and waits for its last reading
            end = feed.settings.aggregation.last_reading_due(edges[unfinished])
        until = min([until, *(edge for edge in edges[unfinished:] if edge > feed.now)])
    if feed.settings.clock == "data":  # where only a reading brings that time
        end = min(end, until)
    return (start, end), until


def backfill_ends_at(since: int, last_at: int, now: int | None = None) -> int:
    """When a run of new values for past days counts as over, so that a history is taken whole."""
    ends_at = min(last_at + QUIET_MILLISECONDS, since + _LONGEST_BACKFILL)
    # Any later than this, it was noted before the clock was put back.
    return ends_at if now is None or ends_at <= now + _LONGEST_BACKFILL else now


def closed_ahead(progress: SeriesProgress, settings: SeriesSettings, now: int) -> bool:
    """Whether the series has closed a day that is not over, which only a wrong clock can have made it do."""
    if progress.closed_day is None:
        return False
    # On the data clock a reading may be a day ahead, and the end of the input closes that reading's day.
    allowed = _CLOCK_SLACK + (0 if settings.clock == "wall" else 3 * DAY)
    return settings.calendar.end(progress.closed_day) > now + allowed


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
