"""The worker's half of a step: score the closed day, calibrate, and issue the next bands."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Any

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.context import day_context
from fpcb_stream.engine.covariates import Covariate, covariate_curves
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import coverage_message, message_id, score
from fpcb_stream.engine.series import Series
from fpcb_stream.messages import BandMessage, LevelBand, Message, UpdateMessage
from fpcb_stream.model import Band
from fpcb_stream.model.history import History

Published = BandMessage | UpdateMessage


@dataclass
class Outcome:
    messages: list[Message] = field(default_factory=list)
    issued: dict[BandKey, Published] = field(default_factory=dict)
    records: list[DayRecord] = field(default_factory=list)


def complete(
    series: Series, published: Mapping[BandKey, Published], covariates: Mapping[str, Covariate], wall_now: int
) -> Outcome:
    """Do the series' job. `published` holds the pending bands of the job's day."""
    return _Work(series, covariates, wall_now).run(published)


class _Work:
    def __init__(self, series: Series, covariates: Mapping[str, Covariate], wall_now: int) -> None:
        self.series, self.cursor, self.settings = series, series.cursor, series.settings
        self.calendar = self.settings.calendar
        self.covariates = covariates
        self.wall_now = wall_now
        self.issued_at: datetime = to_datetime(wall_now).replace(microsecond=0)
        self.outcome = Outcome()

    def run(self, published: Mapping[BandKey, Published]) -> Outcome:
        job, self.cursor.job = self.cursor.job, None
        assert job is not None
        values = np.array(job.values, dtype=float)
        closed = job.day is not None and not job.in_progress
        if job.relearn:
            self._relearn(leave_last=closed)
        if job.day is not None:
            for update_time in job.update_times:
                self._issue_update(job.day, update_time, values)
            if closed:
                self._score(job.day, values, {**published, **self.outcome.issued})
                self._settle()
        self.cursor.ready = self.series.forecaster.ready
        if self.cursor.ready and not self.cursor.stale and not job.in_progress:
            self._issue_bands()
        return self.outcome

    def _relearn(self, leave_last: bool) -> None:
        """Live through the stored days again, publishing nothing. A day just closed is left unsettled."""
        series, stored = self.series, self.series.history
        series.reset_model(History(series.config))
        for day in range(stored.first_day, stored.last_day + 1):
            curve = stored.observed_curve(day)
            series.forecaster.fit(curve, stored.context(day))
            if day == stored.last_day and leave_last:
                return
            for update_time in self.settings.update_times:
                self._update(day, self.calendar.grid_slot(update_time), curve)
            self._settle()
            if series.forecaster.ready:
                for horizon in range(1, self.settings.horizon_days + 1):
                    if day + horizon not in stored or stored.usable[day + horizon - stored.first_day]:
                        self._forecast(horizon, stored)

    def _settle(self) -> None:
        series = self.series
        series.forecaster.settle()
        if series.day_ahead is not None:
            series.updater.settle(series.day_ahead)
        series.day_ahead = None

    def _score(self, day: int, values: FloatArray, published: Mapping[BandKey, Published]) -> None:
        cursor = self.cursor
        keys = [key for key in cursor.pending if key.day == day]
        for horizon, first_day in cursor.first_published.items():
            expected = first_day <= day and horizon <= self.settings.horizon_days and not cursor.stale
            if expected and len(values) and BandKey(day, horizon) not in keys:
                keys.append(BandKey(day, horizon))
        for key in sorted(keys, key=lambda key: (key.update_time is not None, key.horizon)):
            record = score(key, published.get(key), values, self.calendar)
            self.outcome.records.append(record)
            self.outcome.messages.append(coverage_message(self.series.name, record, self.issued_at))
        cursor.pending = [key for key in cursor.pending if key.day > day]
        cursor.updates_made = []

    def _issue_bands(self) -> None:
        for horizon in range(1, self.settings.horizon_days + 1):
            key = BandKey(self.series.history.last_day + horizon, horizon)
            if key not in self.cursor.pending:
                band = self._forecast(horizon, self.series.history)
                if self._publishes(key):
                    self._publish(key, BandMessage(**self._fields(key, band, first_slot=0)))
                    self.cursor.first_published.setdefault(horizon, key.day)

    def _forecast(self, horizon: int, stored: History) -> Band:
        first_day = self.series.history.last_day + 1
        contexts = [
            stored.context(day)
            if day in stored
            else day_context(self.settings, day, covariate_curves(self.settings, day, self.covariates))
            for day in range(first_day, first_day + horizon)
        ]
        band = self.series.forecaster.forecast(horizon, contexts)
        if horizon == 1 and self.settings.update_times:
            self.series.day_ahead = band
        return band

    def _issue_update(self, day: int, update_time: str, values: FloatArray) -> None:
        self.cursor.updates_made.append(update_time)
        slots, clock_time = self.calendar.slots(day), time.fromisoformat(update_time)
        first_slot = int(np.searchsorted(slots.starts, self.calendar.at(day, clock_time)))
        seen = np.where(np.arange(len(slots)) < first_slot, values, np.nan)
        band = self._update(day, self.calendar.grid_slot(clock_time), slots.to_grid(seen))
        key = BandKey(day, 1, update_time)
        if band is not None and first_slot < len(slots) and self._publishes(key):
            self._publish(key, UpdateMessage(**self._fields(key, band, first_slot), update_time=update_time))

    def _update(self, day: int, grid_slot: int, curve: FloatArray) -> Band | None:
        seen = np.where(np.arange(len(curve)) < grid_slot, curve, np.nan)
        if self.series.day_ahead is None or np.isnan(seen).all():
            return None
        if not len(self.series.history.before(day).window_rows()):  # withdrawn since the day's band went out
            return None
        context = day_context(self.settings, day)
        return self.series.updater.update(context, grid_slot, seen, self.series.day_ahead)

    def _publishes(self, key: BandKey) -> bool:
        over = self.settings.clock == "wall" and self.calendar.end(key.day) <= self.wall_now
        return not over and key not in self.cursor.pending and len(self.calendar.slots(key.day)) > 0

    def _publish(self, key: BandKey, message: Published) -> None:
        self.cursor.pending.append(key)
        self.outcome.issued[key] = message
        self.outcome.messages.append(message)

    def _fields(self, key: BandKey, band: Band, first_slot: int) -> dict[str, Any]:
        slots = self.calendar.slots(key.day)
        lower, upper = (slots.from_grid(bound)[:, first_slot:].tolist() for bound in (band.lower, band.upper))
        return {
            "id": message_id(self.series.name, key),
            "series": self.series.name,
            "issued_at": self.issued_at,
            "day": date.fromordinal(key.day),
            "horizon": key.horizon,
            "timezone": self.settings.timezone,
            "data_through": date.fromordinal(key.day - key.horizon),
            "times": slots.times[first_slot:],
            "forecast": slots.from_grid(band.forecast)[first_slot:].tolist(),
            "bands": [
                LevelBand(level=level, lower=lower[row], upper=upper[row], calibrated=band.calibrated[row])
                for row, level in enumerate(band.levels)
            ],
            "method": band.method,
            "history_days": band.history_days,
            "warnings": list(band.warnings),
        }
