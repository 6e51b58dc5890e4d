"""The worker's half of the engine: score closed days, calibrate, and issue the next bands."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import time

import numpy as np

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.band_messages import around, band_message, update_message
from fpcb_stream.engine.context import day_context
from fpcb_stream.engine.covariates import own_forecast
from fpcb_stream.engine.day_values import DayValues, model_curve
from fpcb_stream.engine.feed import closing_deadline
from fpcb_stream.engine.learning import DayToFit, store_day
from fpcb_stream.engine.progress import BandKey, Job
from fpcb_stream.engine.rebuild import contexts_ahead, rebuild_if_needed, settle_updates, update_band
from fpcb_stream.engine.scoring import outcome
from fpcb_stream.engine.series_model import WORKER_PARTS
from fpcb_stream.engine.state import Inputs, Published, SeriesState, Transition
from fpcb_stream.engine.timing import remaining_updates
from fpcb_stream.engine.totals import WARNING_DAYS
from fpcb_stream.model import Band
from fpcb_stream.model.batch import fit_many, forecast_many, settle_many

# A longer job takes several steps. Each is stored, shows in `status`, and lets due bands go first.
DAYS_PER_STEP = 32


def score_and_issue(states: Sequence[SeriesState], inputs: Sequence[Inputs], now: int) -> list[Transition]:
    """Do each series' job, or its next `DAYS_PER_STEP` days. With no job, rebuild its model.

    Parameters
    ----------
    states
        Each with what `needs_to_issue` names. They are changed in place, and are of no use after an error.
    inputs
        One for each state. Only `sources` and `hindcasts` are read.
    now
        The wall clock, as an instant.
    """
    runs = [_JobRun(state, given, now) for state, given in zip(states, inputs, strict=True)]
    active = runs
    for _ in range(DAYS_PER_STEP):
        fit_many([day for run in active if (day := run.begin_day()) is not None])
        settle_many([run.model.forecaster for run in active if run.score_day()])
        wanted = [(run, horizon) for run in active for horizon in run.horizons_to_issue()]
        requests = [
            (run.model.forecaster, horizon, contexts_ahead(run.state, run.inputs, horizon, run.model.history))
            for run, horizon in wanted
        ]
        for (run, horizon), band in zip(wanted, forecast_many(requests), strict=True):
            run.issue(horizon, band)
        if not (active := [run for run in active if run.end_day()]):
            break
    return [run.transition for run in runs]


class _JobRun:
    """One series' way through its job. A batch calls the public methods in turn, for each of its days."""

    def __init__(self, state: SeriesState, inputs: Inputs, now: int) -> None:
        assert state.model is not None
        self.state, self.inputs, self.model, self._now = state, inputs, state.model, now
        self._progress, self._settings, self._calendar = (
            state.progress,
            state.settings,
            state.settings.calendar,
        )
        self._issued_at = to_datetime(now).replace(microsecond=0)
        self.transition = Transition(state, changed=True, parts={*WORKER_PARTS}, due_at=now)
        self._alerts = self.transition.alert_tracker(now)
        rebuild_if_needed(self.transition, inputs, now)
        self._job = state.progress.job or Job(was_stale=state.progress.stale)
        self._day: DayValues | None = None

    @property
    def _stale(self) -> bool:
        """As of the day in hand. Only a job's last day can make a series stale."""
        return self._progress.stale and self._job.done + 1 >= self._job.days

    def begin_day(self) -> DayToFit | None:
        """Take up the next day. Return it if it is still to be fitted."""
        self._day = self.state.job_days[self._job.done] if self._job.days else None
        if self._day is None or not self._job.done:
            return None
        return store_day(self.transition, self.inputs, self._day, self._now)

    def score_day(self) -> bool:
        """Make the day's updates, and score it if it has closed. Return whether it has."""
        if (day := self._day) is None:
            return False
        labels = self._job.update_times
        if not labels and not self._job.was_stale:
            labels = [label for label, _ in remaining_updates(self._progress, self._settings, day.day)]
        for label in labels:
            self._issue_update(day, label)
        if self._job.update_times:
            return False
        self._score(day)
        return True

    def horizons_to_issue(self) -> list[int]:
        """Those whose bands are due, now that the day is settled."""
        if self._day is not None and not self._job.update_times:
            settle_updates(self.model)
        if self._job.was_stale and not self._stale:
            self._alerts.resumed()
        self._progress.ready = self.model.forecaster.ready
        if not self._progress.ready or self._stale or self._job.update_times:
            return []
        horizons, last_day = range(1, self._settings.horizon_days + 1), self.model.history.last_day
        return [each for each in horizons if BandKey(last_day + each, each) not in self._progress.pending]

    def issue(self, horizon: int, band: Band) -> None:
        """Publish the band, unless its day is over."""
        key = BandKey(self.model.history.last_day + horizon, horizon)
        if horizon == 1 and self._settings.update_times:
            self.model.day_ahead = band
        publishes = self._publishes(key)
        if not publishes and not (self.inputs.hindcasts and len(self._calendar.slots(key.day))):
            return
        if any(0 <= key.day - key.horizon - day < WARNING_DAYS for day in self._progress.membership_changes):
            band = replace(band, warnings=(*band.warnings, "membership_changed"))
        message = band_message(self.state.name, self._settings, key, band, self._issued_at)
        if band.method.startswith("external+") and not self._calendar.slots(key.day).regular:
            # The model's grid has one slot for both passes of a repeated hour, which averages the user's.
            message = around(
                message, self._settings, own_forecast(self.state.resolved, key.day, self.inputs.sources)
            )
        if not publishes:
            self.transition.hindcasts.append(message)
            return
        self._publish(key, message)
        self._progress.first_published.setdefault(horizon, key.day)
        self._alerts.band_issued(message)

    def end_day(self) -> bool:
        """Return whether the job has more days."""
        self._job.done += 1
        self._progress.usable_days = len(self.model.history.window_rows())
        if self._job.done < self._job.days:
            return True
        self._progress.job, self.state.job_days, self.transition.job_days_changed = None, (), True
        return False

    def _score(self, closed: DayValues) -> None:
        state, progress, settings, day = self.state, self._progress, self._settings, closed.day
        keys = [key for key in progress.pending if key.day == day]
        for horizon, first_day in progress.first_published.items():
            expected = first_day <= day and horizon <= settings.horizon_days and not self._stale
            if expected and len(closed.values) and BandKey(day, horizon) not in keys:
                keys.append(BandKey(day, horizon))
        records = []
        for key in sorted(keys, key=lambda key: (key.update_time is not None, key.horizon)):
            record, message = outcome(
                state.name, settings, key, state.bands.get(key), closed, self._issued_at
            )
            records.append(record)
            self.transition.messages.append(message)
        if records:
            self.transition.records += records
            self.transition.scored.append(closed)
        band = state.day_band(day)
        # Days of history end episodes, and begin none.
        live = settings.clock == "data" or band is not None or self._now < closing_deadline(settings, day + 1)
        self._alerts.day_closed(day, closed.values, band, records, self._stale, live)
        progress.pending = [key for key in progress.pending if key.day > day]
        state.bands = {key: message for key, message in state.bands.items() if key.day > day}
        progress.updates_made = []

    def _issue_update(self, day: DayValues, label: str) -> None:
        self._progress.updates_made.append(label)
        slots, clock_time = self._calendar.slots(day.day), time.fromisoformat(label)
        first_slot = int(np.searchsorted(slots.starts, self._calendar.at(day.day, clock_time)))
        seen = np.where(np.arange(len(slots)) < first_slot, day.values, np.nan)
        context, curve = day_context(self._settings, day.day), model_curve(self._settings, day.day, seen)
        band = update_band(self.model, context, self._calendar.grid_slot(clock_time), curve)
        key = BandKey(day.day, 1, label)
        if band is not None and first_slot < len(slots) and self._publishes(key):
            self._publish(
                key, update_message(self.state.name, self._settings, key, band, self._issued_at, first_slot)
            )

    def _publishes(self, key: BandKey) -> bool:
        over = self._settings.clock == "wall" and self._calendar.end(key.day) <= self._now
        return not over and key not in self._progress.pending and len(self._calendar.slots(key.day)) > 0

    def _publish(self, key: BandKey, message: Published) -> None:
        self._progress.pending.append(key)
        self.state.bands[key] = self.transition.issued[key] = message
        self.transition.messages.append(message)
