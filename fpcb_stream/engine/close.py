"""The scheduler's half of the engine: adopt settings, watch the open day, and close the days that are due.

It never reads the model. What it cuts from the readings is left as a job, for a worker to refit and score.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.engine.adoption import adopt_settings, ask_for_recut, check_can_follow
from fpcb_stream.engine.day_values import DayValues, JobDays
from fpcb_stream.engine.feed import Feed, closing_deadline, day_span, late_before, series_clock
from fpcb_stream.engine.progress import STALE_AFTER_DAYS, BandKey, Job
from fpcb_stream.engine.publishing import CLEAR_MOVE, supersede
from fpcb_stream.engine.retention import RAW_DAYS, kept_days, readings_needed_from
from fpcb_stream.engine.state import Arrivals, Inputs, Loader, Needs, SeriesState, Transition
from fpcb_stream.engine.timing import (
    ALL_TIME,
    BAND_LATE,
    Close,
    Resume,
    Update,
    Wait,
    backfill_ends_at,
    closed_ahead,
    extended,
    plan,
    quiet_span,
)

_ARRIVALS_RECHECK = 500
_JOB_RECHECK = MINUTE  # a worker hands a series back when it is done; this is in case that is lost
_LONGEST_JOB_DAYS = 1100  # a worker reads all of a job's days at each of its steps


def close_days(
    states: Sequence[SeriesState], inputs: Sequence[Inputs], now: int, load: Loader = lambda needs: None
) -> list[Transition]:
    """Take the step that is due for each series, if any is, and leave the rest of it as a job for a worker.

    Parameters
    ----------
    states
        They are changed in place, and are of no use after an error.
    inputs
        One for each state.
    now
        The wall clock, as an instant.
    load
        Is called when series turn out to need their readings, bands or job days. By default all are there.
    """
    transitions = [Transition(state) for state in states]
    steps = [_advance(transition, given, now) for transition, given in zip(transitions, inputs, strict=True)]
    while needs := {index: wanted for index, step in enumerate(steps) if (wanted := next(step, None))}:
        load(needs)
    return transitions


def _holds_back(state: SeriesState, arrivals: Arrivals, now: int) -> int | None:
    """If no step may be taken yet, when to ask again."""
    progress = state.progress
    # The archiver's recut may wait on its database, so a series that has a model carries on meanwhile.
    if progress.job is not None or progress.recut == "worker" or (progress.recut and not progress.table_days):
        return now + _JOB_RECHECK
    if arrivals.complete_at is None:
        return now + _ARRIVALS_RECHECK
    if state.settings.clock == "wall" and closed_ahead(state.progress, state.settings, now):
        return now + _JOB_RECHECK  # its readings are kept as they are, for `rewind`
    quiet_at = backfill_ends_at(arrivals.backfill_since, arrivals.backfill_at, now)
    waits = state.settings.clock == "wall" and state.settings.role == "target" and quiet_at > now
    return quiet_at if waits else None


def has_late_readings(state: SeriesState, arrivals: Arrivals) -> bool:
    """Whether closed days may have changed. A recut that is under way will see to that."""
    return bool(arrivals.amended) and state.progress.closed_day is not None and not state.progress.recut


def _needs_recut(state: SeriesState, inputs: Inputs, now: int) -> bool:
    """Whether late readings are too old, or too many, for their days to be cut again from Redis alone."""
    arrivals, progress, calendar = inputs.arrivals, state.progress, state.settings.calendar
    if not (inputs.can_recut and has_late_readings(state, arrivals)):
        return False
    assert progress.closed_day is not None
    start, closed_until = min(arrivals.amended)[0], calendar.end(progress.closed_day)
    if start < arrivals.lost_before:  # they are laid over the curves, unless they are older than those
        return inputs.archived and start < calendar.start(progress.closed_day - kept_days(state, now))
    return (
        start < closed_until - (RAW_DAYS - 1) * DAY
        or calendar.day_of(start + DAY) < (progress.table_days or (0,))[0]
    )


def _late_days(state: SeriesState, arrivals: Arrivals, now: int) -> list[int]:
    """The closed days, of those that are kept, whose slots late readings may have changed."""
    calendar, closed_day = state.settings.calendar, state.progress.closed_day
    if closed_day is None or state.progress.recut:
        return []
    (before, after), days = state.settings.aggregation.reach, set[int]()
    for start, end in arrivals.amended:
        # A reading at the span's very start may end the day before.
        days.update(range(calendar.day_of(start - 1 - after), calendar.day_of(end - 1 + before) + 1))
    return sorted(day for day in days if closed_day - kept_days(state, now) < day <= closed_day)


def _advance(transition: Transition, inputs: Inputs, now: int) -> Iterator[Needs]:
    """One series' step. It pauses at each thing that it needs, so that a batch's are loaded together."""
    state, arrivals = transition.state, inputs.arrivals
    settings, progress = state.settings, state.progress
    if (state.recut_to or state.resolved).as_json != inputs.resolved.as_json:
        adopt_settings(transition, inputs, now)
        transition.due_at = now
        return
    if progress.recut:  # the archiver may have found that it lacks readings
        check_can_follow(state, inputs.resolved.series, arrivals.lost_before)
    if progress.recut == "archiver" and not inputs.archived:  # it was retired meanwhile
        ask_for_recut(state, inputs)
        transition.changed = True
    if (later := _holds_back(state, arrivals, now)) is not None:
        transition.due_at = later
        if progress.job is not None or arrivals.complete_at is None:
            _watch_band_late(transition, arrivals, now)
        return
    if arrivals.newest is None or arrivals.complete_at is None:
        return
    if settings.role == "covariate":
        transition.prune_before = readings_needed_from(state, arrivals.count, now)
        return

    if _needs_recut(state, inputs, now):
        ask_for_recut(state, inputs)
        transition.changed, transition.due_at = True, now
        return

    if inputs.last_day is None and _has_ended(state, arrivals):
        yield Needs(bands=list(progress.pending))
        _wind_up(transition, now)
        return

    clock = series_clock(settings, arrivals.complete_at, arrivals.newest, arrivals.input_ended_at)
    at_once, late_days = has_late_readings(state, arrivals), _late_days(state, arrivals, now)
    if (day := progress.open_day) is None:
        yield Needs(readings=[ALL_TIME])
    elif clock < settings.calendar.end(day) and not progress.stale and not at_once:
        yield Needs(readings=[day_span(settings, day)])
    else:  # several days may close, and the first may fill gaps in those before it
        reach = settings.aggregation.reach[1]
        onwards = day_span(settings, day)[0] - (reach + DAY if reach else 0), ALL_TIME[1]
        yield Needs(readings=[*(day_span(settings, late) for late in late_days), onwards])

    feed = Feed(settings, inputs.readings, arrivals.newest, clock, inputs.stand_ins)
    step = plan(progress, feed, arrivals.outage)
    if inputs.last_day is not None and not (
        isinstance(step, Close | Resume) and step.day <= inputs.last_day + isinstance(step, Resume)
    ):
        return
    if isinstance(step, Close | Resume) or at_once:
        _take_readings(transition, inputs, feed, step if isinstance(step, Close | Resume) else None, now)
    elif isinstance(step, Update):
        days = JobDays([DayValues(step.day, feed.values(step.day))])
        _leave_job(transition, Job(update_times=step.update_times), days, now)
    else:
        keys = [key for key in progress.pending if key.day == step.day and key.update_time is None]
        if keys and arrivals.newest >= day_span(settings, keys[0].day)[0]:
            yield Needs(bands=keys)
        _wait(transition, step, feed, arrivals, now)
        if progress.first_published and not arrivals.amended:  # a history is kept until its first band
            transition.prune_before = readings_needed_from(state, arrivals.count, now)


def _has_ended(state: SeriesState, arrivals: Arrivals) -> bool:
    """Whether the series is retired, and has closed the day of its last reading."""
    settings, closed_day = state.settings, state.progress.closed_day
    if closed_day is None or has_late_readings(state, arrivals) or not settings.is_retired(arrivals.newest):
        return False
    return (arrivals.newest or 0) < late_before(settings, closed_day)


def _wind_up(transition: Transition, now: int) -> None:
    """Withdraw a retired series' bands, and end its alerts."""
    state = transition.state
    for key in list(state.progress.pending):
        supersede(transition, key, now)
    for kind in dict.fromkeys(episode.kind for episode in state.alerts.firing):
        transition.alert_tracker(now).resolve(kind, "The series was retired")
    transition.changed |= bool(transition.messages)


def _take_readings(
    transition: Transition, inputs: Inputs, feed: Feed, step: Close | Resume | None, now: int
) -> None:
    """Cut the late days, and then take the step. With no step, a worker only sees if bands are now due."""
    state, progress, arrivals = transition.state, transition.state.progress, inputs.arrivals
    job, days = Job(was_stale=progress.stale), JobDays()
    if progress.closed_day is not None:
        closing_day = step.day if isinstance(step, Close) else progress.closed_day
        kept_from = readings_needed_from(state, arrivals.count, now) if progress.readings_pruned else None
        for day in _late_days(state, arrivals, now):
            days.late.append(feed.for_amending(day, kept_from).day_values(day, closing_day))
            if feed.has_readings(day):
                progress.last_data_day = max(day, progress.last_data_day or 0)
        days.sources_amended = arrivals.sources_amended
        job.late = bool(days.late) or days.sources_amended
        # On the data clock, chance decides when a correction is taken in, so no message may depend on it.
        if days.late and state.settings.clock == "wall":
            progress.revise = progress.revise or CLEAR_MOVE

    if isinstance(step, Close):
        days.closed = _close_all_due(state, feed, step.day, inputs)
    elif isinstance(step, Resume):
        if step.day != progress.open_day:
            days.last_silent, progress.closed_day = feed.day_values(step.day - 1), step.day - 1
        progress.last_data_day = step.day
    _update_staleness(state)
    progress.membership_changes = list(inputs.membership_changes)
    _leave_job(transition, job, days, now)

    assert progress.closed_day is not None
    transition.late_before = late_before(state.settings, progress.closed_day)
    transition.prune_before = readings_needed_from(state, arrivals.count, now)
    progress.readings_pruned |= transition.prune_before is not None
    if isinstance(step, Close) and inputs.can_recut:  # only a service has visits to save
        transition.due_after_job = _due_after_close(state, feed, arrivals)


def _due_after_close(state: SeriesState, feed: Feed, arrivals: Arrivals) -> int | None:
    """When the next step is due, if the day that has just opened has nothing to check against its band."""
    settings, progress = state.settings, state.progress
    assert progress.open_day is not None
    is_usual = settings.clock == "wall" and progress.ready and progress.first_published and not progress.stale
    if not is_usual or settings.retired_at or feed.newest >= day_span(settings, progress.open_day)[0]:
        return None
    step = plan(replace(progress, updates_made=[]), feed, arrivals.outage)
    return step.until if isinstance(step, Wait) else None


def _close_all_due(state: SeriesState, feed: Feed, day: int, inputs: Inputs) -> list[DayValues]:
    """Close this day and those due after it. A stale series' next step depends on what a worker does."""
    settings, progress, was_stale = state.settings, state.progress, state.progress.stale
    days, loaded_until, outage = [], inputs.loaded_until, inputs.arrivals.outage
    while True:
        days.append(feed.closed_day(day))
        progress.closed_day = day
        if feed.has_readings(day):
            progress.last_data_day = day
        _update_staleness(state)
        day += 1
        needed_until = settings.calendar.end(day) + settings.aggregation.shift + settings.aggregation.reach[1]
        unloaded = loaded_until is not None and needed_until > loaded_until
        if (
            was_stale
            or progress.stale
            or unloaded
            or len(days) == _LONGEST_JOB_DAYS
            or day - 1 == inputs.last_day
        ):
            return days
        if feed.now < settings.calendar.end(day) or not isinstance(plan(progress, feed, outage), Close):
            return days


def _update_staleness(state: SeriesState) -> None:
    progress = state.progress
    if progress.closed_day is not None and progress.last_data_day is not None:
        progress.stale = progress.closed_day - progress.last_data_day >= STALE_AFTER_DAYS


def _leave_job(transition: Transition, job: Job, days: JobDays, now: int) -> None:
    job.first_day, job.days = days.closed[0].day if days.closed else None, len(days.closed)
    transition.state.progress.job, transition.state.job_days = job, days
    transition.changed = transition.job_days_changed = True
    transition.due_at = now + _JOB_RECHECK


def _wait(transition: Transition, wait: Wait, feed: Feed, arrivals: Arrivals, now: int) -> None:
    """Check the open day against its band, and say when the series is next due."""
    state = transition.state
    transition.quiet, until = quiet_span(state.progress, feed, wait)
    if wait.day is not None and (band := state.day_band(wait.day)) is not None:
        before = state.alerts.to_json()
        transition.alert_tracker(now).day_in_progress(wait.day, feed.finished_values(wait.day), band)
        transition.changed |= state.alerts.to_json() != before
        # A slot that has its value, or whose value is being held, must be checked when it ends.
        ends = state.settings.calendar.slots(wait.day).edges[1:]
        expected = np.isfinite(feed.values(wait.day)) | state.settings.aggregation.holds
        filling = ends[(ends > feed.now) & expected]
        if len(filling) and until is not None:
            until = min(until, int(filling[0]))
    _watch_band_late(transition, arrivals, now)
    transition.due_at = until if state.settings.clock == "wall" else None


def _watch_band_late(transition: Transition, arrivals: Arrivals, now: int) -> None:
    settings, progress = transition.state.settings, transition.state.progress
    if settings.clock == "wall" and progress.first_published and progress.ready and not progress.stale:
        today = settings.calendar.day_of(now)
        if (
            now > extended(closing_deadline(settings, today - 1), arrivals.outage) + BAND_LATE
            and BandKey(today, 1) not in progress.pending
        ):
            transition.alert_tracker(now).band_late(today)
            transition.changed |= bool(transition.messages)
