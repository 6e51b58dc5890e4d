"""The worker's half of the engine: refit on closed days, score them, calibrate, and issue the next bands."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import time

import numpy as np

from fpcb_stream.days.calendar import DAY, to_datetime
from fpcb_stream.engine.alerts.changes import check_changes
from fpcb_stream.engine.band_messages import around, band_message
from fpcb_stream.engine.context import context_with_sources, own_forecast
from fpcb_stream.engine.day_values import DayValues, JobDays, model_curve
from fpcb_stream.engine.feed import closing_deadline
from fpcb_stream.engine.issued_sources import as_issued, keep_sources
from fpcb_stream.engine.learning import add_day, bring_up_to_date
from fpcb_stream.engine.progress import BandKey, Job
from fpcb_stream.engine.publishing import ANY_MOVE, may_publish, publish
from fpcb_stream.engine.scoring import outcome
from fpcb_stream.engine.state import Inputs, Needs, SeriesState, Transition
from fpcb_stream.engine.timing import ALL_TIME, remaining_updates
from fpcb_stream.engine.totals import WARNING_DAYS
from fpcb_stream.model import Band, DayContext
from fpcb_stream.model.blas import one_blas_thread
from fpcb_stream.phases import Phases, run_together

# A longer job takes several steps. Each is stored, shows in `status`, and lets due bands go first.
DAYS_PER_STEP = 32


@one_blas_thread
def score_and_issue(states: Sequence[SeriesState], inputs: Sequence[Inputs], now: int) -> list[Transition]:
    """Do each series' job, or its next `DAYS_PER_STEP` days. With no job, rebuild its model.

    Parameters
    ----------
    states
        Each with what `needs_to_issue` names. They are changed in place, and are of no use after an error.
    inputs
        One for each state. Only `sources` and `archived` are read.
    now
        The wall clock, as an instant.
    """
    runs = [_JobRun(state, given, now) for state, given in zip(states, inputs, strict=True)]
    run_together(run.phases() for run in runs)
    return [run.transition for run in runs]


def needs_to_issue(state: SeriesState) -> Needs:
    """What `score_and_issue` reads of a series."""
    settings, progress, job = state.settings, state.progress, state.progress.job
    assert progress.closed_day is not None
    first_day = progress.closed_day if job is None or job.first_day is None else job.first_day + job.done
    last_day = first_day + (min(job.days - job.done, DAYS_PER_STEP) - 1 if job else 0)
    start = settings.calendar.start(first_day) - settings.aggregation.reach[1] - DAY
    if job is not None and job.late:
        start = ALL_TIME[0]
    return Needs(
        model=True,
        job_days=job is not None,
        bands=[key for key in progress.pending if key.day <= last_day or progress.revise],
        source_readings=(start, settings.calendar.end(last_day + settings.days_ahead + 1)),
    )


class _JobRun:
    """One series' way through its job."""

    def __init__(self, state: SeriesState, inputs: Inputs, now: int) -> None:
        self.state, self.inputs, self._now = state, inputs, now
        self._progress, self._settings = state.progress, state.settings
        self._calendar = state.settings.calendar
        self._issued_at = to_datetime(now).replace(microsecond=0)
        self.transition = Transition(state, changed=True, model_changed=True, due_at=now)
        self._alerts = self.transition.alert_tracker(now)
        self.model = bring_up_to_date(self.transition, inputs, now)
        self._job = state.progress.job or Job(was_stale=state.progress.stale)
        self._day_contexts: dict[int, DayContext] = {}

    @property
    def _stale(self) -> bool:
        """As of the day in hand. Only a job's last day can make a series stale."""
        return self._progress.stale and self._job.done + 1 >= self._job.days

    def phases(self) -> Phases[None]:
        """Do the job's next days, pausing after each phase of each."""
        for _ in range(DAYS_PER_STEP):
            yield from self._learn_day()
            for horizon in self._horizons_to_issue():
                band = yield from self.model.forecaster.issue_in_phases(self._contexts(horizon))
                yield
                self._issue(horizon, band)
                yield
            if not self._end_day():
                return

    def _learn_day(self) -> Phases[None]:
        """Take up the job's next day: make its updates, refit on it, score it and calibrate on it."""
        job, days, progress = self._job, self.state.job_days, self._progress
        if days.last_silent is not None:
            yield from add_day(
                self.transition, self.inputs, days.last_silent, self._newest_context(days.last_silent.day)
            )
        if job.update_times:
            for label in job.update_times:
                self._issue_updates(days.closed[0], label)
        elif job.days:
            day = days.closed[job.done]
            for label, _ in () if job.was_stale else remaining_updates(progress, self._settings, day.day):
                self._issue_updates(day, label)
            yield from add_day(self.transition, self.inputs, day, self._newest_context(day.day))
            yield
            yield from self._score(day)
            self.model.forecaster.calibrate()
            yield
        if job.was_stale and not self._stale:
            self._alerts.resumed()
        progress.ready = self.model.forecaster.ready
        if self.inputs.finds_changes and len(self.model.history) and not job.update_times:
            # A history is searched too, but only a change that lasts into the present is worth an alert.
            next_close = closing_deadline(self._settings, self.model.history.last_day + 1)
            is_present = job.done + 1 >= job.days and self._now < next_close
            live = self.inputs.raises_alerts and (self._settings.clock == "data" or is_present)
            check_changes(self._alerts, self.model, live)
            yield

    def _horizons_to_issue(self) -> list[int]:
        """Return the horizons that need a band."""
        if not self._progress.ready or self._stale or self._job.update_times:
            return []
        horizons, last_day = range(1, self._settings.horizon_days + 1), self.model.history.last_day
        out = () if self._progress.revise else self._progress.pending
        return [each for each in horizons if BandKey(last_day + each, each) not in out]

    def _contexts(self, days: int, label: str | None = None) -> list[DayContext]:
        """Return the contexts of the days ahead, for their bands or for the updates at this time."""
        last_day = self.model.history.last_day
        return [self._context(BandKey(last_day + step, step, label)) for step in range(1, days + 1)]

    def _issue(self, horizon: int, band: Band) -> None:
        """Publish the band, unless its day is over."""
        key = BandKey(self.model.history.last_day + horizon, horizon)
        if horizon == 1 and self._settings.update_times:
            self.model.forecaster.expect_updates(band)
        publishes = may_publish(self.state, key, self._now)
        if not publishes and not (self.inputs.archived and len(self._calendar.slots(key.day))):
            return
        if any(0 <= key.day - key.horizon - day < WARNING_DAYS for day in self._progress.membership_changes):
            band = replace(band, warnings=(*band.warnings, "membership_changed"))
        message = band_message(self.state.name, self._settings, key, band, self._issued_at)
        if band.is_external and not self._calendar.slots(key.day).regular:
            # The model's grid has one slot for both passes of a repeated hour, which averages the user's.
            message = around(
                message, self._settings, own_forecast(self.state.resolved, key.day, self.inputs.sources)
            )
        if publishes:
            publish(self.transition, key, message, self._now, self._progress.revise or ANY_MOVE)
        else:
            self.transition.hindcasts.append(message)

    def _end_day(self) -> bool:
        """Return whether the job has more days."""
        self._job.done += 1
        self._progress.usable_days = len(self.model.history.window_rows())
        self._progress.table_days = self.model.table.first_day, self.model.table.last_day
        if self._job.done < self._job.days:
            return True
        self._progress.revise = None
        self._progress.job, self.state.job_days, self.transition.job_days_changed = None, JobDays(), True
        return False

    def _newest_context(self, day: int) -> DayContext:
        if day not in self._day_contexts:
            self._day_contexts[day] = context_with_sources(self.state.resolved, day, self.inputs.sources)
        return self._day_contexts[day]

    def _context(self, key: BandKey) -> DayContext:
        """Return the context of a band's day, and keep its sources if the band is to go out."""
        context, stored = self._newest_context(key.day), self.inputs.stored
        if not self._settings.sources:
            return context
        if stored is None:
            was_issued = may_publish(self.state, key, self._now)
        else:  # a recut keeps only what the bands that really went out used
            issued = as_issued(stored, self.state.resolved, key, context)
            context, was_issued = issued or context, issued is not None
        if was_issued:
            keep_sources(self.model, key, context)
        return context

    def _score(self, closed: DayValues) -> Phases[None]:
        state, progress, settings, day = self.state, self._progress, self._settings, closed.day
        keys = [key for key in progress.pending if key.day == day]
        for horizon, first_day in progress.first_published.items():
            expected = (
                max(first_day, progress.scored_day + 1) <= day
                and horizon <= settings.horizon_days
                and not self._stale
            )
            if expected and len(closed.values) and BandKey(day, horizon) not in keys:
                keys.append(BandKey(day, horizon))
        records = []
        for key in sorted(keys, key=lambda key: (key.update_time is not None, key.horizon)):
            message = outcome(state.name, self.model, key, state.bands.get(key), closed, self._issued_at)
            records.append(message.record)
            self.transition.messages.append(message)
        if records:
            self.transition.records += records
            self.transition.scored.append(closed)
        yield
        if self.inputs.raises_alerts:
            band = state.day_band(day)
            # Days of history end episodes, and begin none.
            is_present = band is not None or self._now < closing_deadline(settings, day + 1)
            live = settings.clock == "data" or is_present
            self._alerts.day_closed(day, closed.values, band, records, self._stale, live)
        progress.pending = [key for key in progress.pending if key.day > day]
        state.bands = {key: message for key, message in state.bands.items() if key.day > day}
        progress.superseded = [(key, number) for key, number in progress.superseded if key.day > day]
        progress.updates_made = []
        yield

    def _issue_updates(self, day: DayValues, label: str) -> None:
        self._progress.updates_made.append(label)
        slots, clock_time = self._calendar.slots(day.day), time.fromisoformat(label)
        first_slot = int(np.searchsorted(slots.starts, self._calendar.at(day.day, clock_time)))
        seen = np.where(np.arange(len(slots)) < first_slot, day.values, np.nan)
        morning = model_curve(self._settings, day.day, seen)[: self._calendar.grid_slot(clock_time)]
        contexts = self._contexts(self._settings.update_horizon_days, label)
        for horizon, band in enumerate(self.model.forecaster.update_days(contexts, morning), 1):
            key, start = BandKey(day.day + horizon - 1, horizon, label), first_slot if horizon == 1 else 0
            if band is not None and start < len(slots) and may_publish(self.state, key, self._now):
                update = band_message(self.state.name, self._settings, key, band, self._issued_at, start)
                publish(self.transition, key, update, self._now)
