"""The scheduler's half of the engine: adopt settings, amend the history, close days and update the fit."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.engine.adoption import adopt_settings
from fpcb_stream.engine.day_values import DayValues
from fpcb_stream.engine.feed import Feed, closing_deadline, series_clock
from fpcb_stream.engine.learning import DayToFit, amend_days, fill_in_sources, knowledge, store_day
from fpcb_stream.engine.progress import STALE_AFTER_DAYS, BandKey, Job
from fpcb_stream.engine.retention import RAW_DAYS, kept_days, readings_needed_from
from fpcb_stream.engine.series_model import MODEL_PARTS, SeriesModel
from fpcb_stream.engine.state import Arrivals, Inputs, SeriesState, Transition
from fpcb_stream.engine.timing import (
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
from fpcb_stream.model.batch import fit_many

_ARRIVALS_RECHECK = 500
_JOB_RECHECK = MINUTE  # a worker hands a series back when it is done; this is in case that is lost
_LONGEST_JOB_DAYS = 1100  # a worker reads all of a job's days at each of its steps
# Late data that adds or changes this share of what the model knew is worth a rebuild, which recalibrates.
_REBUILD_SHARE = 0.25


def close_days(states: Sequence[SeriesState], inputs: Sequence[Inputs], now: int) -> list[Transition]:
    """Take the step that is due for each series, if any is, and leave the rest of it as a job for a worker.

    Parameters
    ----------
    states
        Each with what `needs_to_close` names. They are changed in place, and are of no use after an error.
    inputs
        One for each state.
    now
        The wall clock, as an instant.
    """
    transitions = [Transition(state) for state in states]
    days = [_advance(transition, given, now) for transition, given in zip(transitions, inputs, strict=True)]
    fit_many([day for day in days if day is not None])
    for transition in transitions:
        if transition.parts and (model := transition.state.model) is not None:
            transition.state.progress.usable_days = len(model.history.window_rows())
    return transitions


def holds_back(state: SeriesState, arrivals: Arrivals, now: int) -> int | None:
    """If no step may be taken yet, when to ask again."""
    if state.progress.job is not None:
        return now + _JOB_RECHECK
    if arrivals.complete_at is None:
        return now + _ARRIVALS_RECHECK
    if state.settings.clock == "wall" and closed_ahead(state.progress, state.settings, now):
        return now + _JOB_RECHECK  # its readings are kept as they are, for `rewind`
    quiet_at = backfill_ends_at(arrivals.backfill_since, arrivals.backfill_at, now)
    waits = state.settings.clock == "wall" and state.settings.role == "target" and quiet_at > now
    return quiet_at if waits else None


def takes_history_at_once(state: SeriesState, arrivals: Arrivals) -> bool:
    """Whether late readings are taken in now, as the series has no band, rather than at the next close."""
    progress = state.progress
    return (
        bool(arrivals.amended) and progress.closed_day is not None and (progress.stale or not progress.ready)
    )


def amended_days(state: SeriesState, arrivals: Arrivals, now: int) -> list[int]:
    """The closed days, of those that are kept, whose slots late readings may have changed."""
    calendar, closed_day = state.settings.calendar, state.progress.closed_day
    if closed_day is None:
        return []
    (before, after), days = state.settings.aggregation.reach, set[int]()
    for start, end in arrivals.amended:
        # A reading at the span's very start may end the day before.
        days.update(range(calendar.day_of(start - 1 - after), calendar.day_of(end - 1 + before) + 1))
    return sorted(day for day in days if closed_day - kept_days(state, now) < day <= closed_day)


def _advance(transition: Transition, inputs: Inputs, now: int) -> DayToFit | None:
    state, arrivals = transition.state, inputs.arrivals
    if state.resolved.as_json != inputs.resolved.as_json:
        adopt_settings(transition, inputs, now)
        transition.due_at = now
        return None
    if (later := holds_back(state, arrivals, now)) is not None:
        transition.due_at = later
        if state.progress.job is not None or arrivals.complete_at is None:
            _watch_band_late(transition, arrivals, now)
        return None
    if arrivals.newest is None or arrivals.complete_at is None:
        return None
    if state.settings.role == "covariate":
        transition.prune_before = readings_needed_from(state, arrivals.count, now)
        return None

    clock = series_clock(state.settings, arrivals.complete_at, arrivals.newest, arrivals.input_ended_at)
    feed = Feed(state.settings, inputs.readings, arrivals.newest, clock)
    step = plan(state.progress, feed, arrivals.outage)
    if isinstance(step, Close | Resume) or takes_history_at_once(state, arrivals):
        return _take_readings(
            transition, inputs, feed, step if isinstance(step, Close | Resume) else None, now
        )
    if isinstance(step, Update):
        day = DayValues(step.day, feed.values(step.day))
        _leave_job(transition, Job(update_times=step.update_times), [day], now)
    else:
        _wait(transition, step, feed, arrivals, now)
        if state.progress.first_published and not arrivals.amended:  # a history is kept until its first band
            transition.prune_before = readings_needed_from(state, arrivals.count, now)
    return None


def _take_readings(
    transition: Transition, inputs: Inputs, feed: Feed, step: Close | Resume | None, now: int
) -> DayToFit | None:
    """Take in the late readings, then the step. With no step, a worker only sees if bands are now due."""
    state, progress, settings = transition.state, transition.state.progress, transition.state.settings
    if progress.closed_day is None:
        state.model = SeriesModel(state.name, settings)
        transition.parts.update(MODEL_PARTS)
    else:
        _amend(transition, inputs, feed, step.day if isinstance(step, Close) else progress.closed_day, now)

    job, days, first = Job(was_stale=progress.stale), [], None
    if isinstance(step, Close):
        days = _close_all_due(state, feed, step.day, inputs)
        first = days[0]
    elif isinstance(step, Resume):
        if step.day != progress.open_day:
            first, progress.closed_day = feed.day_values(step.day - 1), step.day - 1
        progress.last_data_day = step.day
    _update_staleness(state)
    progress.membership_changes = list(inputs.membership_changes)
    _leave_job(transition, job, days, now)

    assert progress.closed_day is not None
    end = settings.calendar.end(progress.closed_day)
    transition.late_before = end + (settings.aggregation.last_reading_due(end) == end)
    transition.prune_before = readings_needed_from(state, inputs.arrivals.count, now)
    progress.readings_pruned |= transition.prune_before is not None
    return None if first is None else store_day(transition, inputs, first, now)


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
        if was_stale or progress.stale or unloaded or len(days) == _LONGEST_JOB_DAYS:
            return days
        if feed.now < settings.calendar.end(day) or not isinstance(plan(progress, feed, outage), Close):
            return days


def _update_staleness(state: SeriesState) -> None:
    progress = state.progress
    if progress.closed_day is not None and progress.last_data_day is not None:
        progress.stale = progress.closed_day - progress.last_data_day >= STALE_AFTER_DAYS


def _amend(transition: Transition, inputs: Inputs, feed: Feed, closing_day: int, now: int) -> None:
    state, progress = transition.state, transition.state.progress
    days = amended_days(state, inputs.arrivals, now)
    if not days and not inputs.arrivals.sources_amended:
        return
    assert state.model is not None
    known: FloatArray = knowledge(state.model.history)
    kept_from = readings_needed_from(state, inputs.arrivals.count, now) if progress.readings_pruned else None
    fresh = [feed.for_amending(day, kept_from).day_values(day, closing_day) for day in days]
    amended = amend_days(transition, inputs, fresh, now)
    if with_readings := [day for day in amended if feed.has_readings(day)]:
        progress.last_data_day = max(*with_readings, progress.last_data_day or 0)
    filled_in = inputs.arrivals.sources_amended and fill_in_sources(transition, inputs)
    rewritten = len(amended) > max(_REBUILD_SHARE * known[0], RAW_DAYS)
    if rewritten or (knowledge(state.model.history) > (1 + _REBUILD_SHARE) * known).any():
        progress.unfitted_since = now
    elif (amended or filled_in) and progress.fitted:
        state.model.forecaster.refit()
        transition.parts.add("fit")


def _leave_job(transition: Transition, job: Job, days: list[DayValues], now: int) -> None:
    job.first_day, job.days = days[0].day if days else None, len(days)
    transition.state.progress.job, transition.state.job_days = job, days
    transition.changed = transition.job_days_changed = True
    transition.due_at = now + _JOB_RECHECK


def _wait(transition: Transition, wait: Wait, feed: Feed, arrivals: Arrivals, now: int) -> None:
    """Check the open day against its band, and say when the series is next due."""
    state = transition.state
    transition.quiet, until = quiet_span(state.progress, feed, wait)
    if wait.day is not None and (band := state.day_band(wait.day)) is not None:
        before = state.alerts.model_dump()
        transition.alert_tracker(now).day_in_progress(wait.day, feed.finished_values(wait.day), band)
        transition.changed |= state.alerts.model_dump() != before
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
