"""The API's answers on one series, from Redis and the archive."""

from datetime import date
from functools import cached_property

import numpy as np

from fpcb_stream.archive.lookup import OptionalArchive
from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.feed import closing_deadline
from fpcb_stream.engine.timing import BAND_LATE
from fpcb_stream.messages import AlertMessage, BandMessage
from fpcb_stream.store import Store
from fpcb_stream.views.advice import cannot_warm_up
from fpcb_stream.views.answers import (
    ArchiveView,
    CoverageView,
    DayView,
    Firing,
    Problem,
    SeriesSummary,
    Setup,
)
from fpcb_stream.views.changes import ChangeView, change_views
from fpcb_stream.views.health import SeriesHealth, missing_roles, series_health
from fpcb_stream.views.past import PastDay, SeriesPast, Values, hindcast_records
from fpcb_stream.views.ranking import is_silent
from fpcb_stream.views.stored import StoredSeries

_ALERTS_LISTED = 100
_BEHIND_SECONDS = 60  # a running archiver writes an entry within seconds


class NoAnswerError(Exception):
    """A question about a series has no answer. `reason` is a stable code, and `detail` a sentence."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


class LiveSeries:
    """Answers the API's questions about a series that is in Redis. Its methods raise NoAnswerError."""

    def __init__(self, stored: StoredSeries, archive: OptionalArchive) -> None:
        self._stored, self._archive = stored, archive
        self.name, self.settings = stored.name, stored.settings
        self.today = date.fromordinal(stored.today)

    @classmethod
    def find(cls, store: Store, archive: OptionalArchive, name: str, wall_now: int) -> "LiveSeries":
        """Return the series of this name, as it is at the instant `wall_now`."""
        if not store.state.exists(name):
            raise NoAnswerError("unknown", "No series has this name.")
        (header,) = store.state.headers([name])
        if isinstance(header, Exception):
            raise NoAnswerError("damaged", f"The series cannot be read: {header}.")
        return cls(StoredSeries(store, name, wall_now, header), archive)

    @cached_property
    def health(self) -> SeriesHealth:
        return series_health(self._stored.store, [self.name])[0]

    def summary(self) -> SeriesSummary:
        """Return the series' state, settings and firing alerts, and the days that can be shown of it."""
        stored, health = self._stored, self.health
        days = [self.today, *(SeriesPast(self.name, self._archive, stored).span() or ())]
        return SeriesSummary(
            **health.model_dump(exclude={"alerts"}),
            settings=Setup.of(self.settings),
            today=self.today,
            first_day=min(days),
            last_day=max(days),
            alerts=[Firing.of(episode) for episode in stored.header.alerts.firing],
            silent=is_silent(stored.header, self.settings, stored.wall_now),
            cannot_warm_up=health.state == "warming_up" and cannot_warm_up(stored),
            note_is_warning=health.note_is_warning,
            missing_roles=missing_roles(stored.store, stored.wall_now),
            last_reading_day=date.fromordinal(stored.newest_day) if health.last_reading else None,
            archive=self._describe_archive(),
        )

    def latest_band(self, horizon: int) -> BandMessage:
        """Return the newest band at this horizon, unless its successor is overdue."""
        band = next((band for band in self._stored.latest_bands() if band.horizon == horizon), None)
        if band is None or self.health.state == "stale":
            raise self._no_band_yet(horizon)
        successor_due = closing_deadline(self.settings, band.data_through.toordinal() + 1) + BAND_LATE
        if self.settings.clock == "wall" and self._stored.now > successor_due:
            detail = f"The newest band is for {band.day}; the next is overdue. See `fpcb-stream status`."
            raise NoAnswerError("stale", detail)
        return band

    def days(self, first: date, last: date, horizon: int | None) -> list[DayView]:
        """Return a view of every day from `first` to `last`, with the reason for each that has no band."""
        views = []
        for day in SeriesPast(self.name, self._archive, self._stored).days(first, last):
            views.append(view := day_view(day, horizon))
            view.open_slot = day.open_slot()
            if view.band is None:
                why = self._no_band(view.day.toordinal(), horizon)
                view.no_band = Problem(reason=why.reason, detail=why.detail)
        return views

    def recent_days(self, first: date, last: date) -> list[DayView]:
        """Return views of some days. From today on they come from Redis alone, to keep the overview quick."""
        past = SeriesPast(self.name, self._archive if first < self.today else None, self._stored)
        return [day_view(day, None) for day in past.days(first, last)]

    def coverage(self, horizon: int) -> CoverageView:
        """Return how the published bands did."""
        return CoverageView.of(self._stored.records, horizon)

    def hindcasts(self, horizon: int) -> CoverageView:
        """Return how the bands that were made for days of history would have done."""
        records = self._archive.ask(lambda found: hindcast_records(found, self.name, self.settings, horizon))
        if records is None and self._archive.fault:
            raise self._archive_away()
        return CoverageView.of(records or [], horizon)

    def changes(self) -> list[ChangeView]:
        """Return the latest lasting changes, or none while the model is damaged."""
        with self._stored.unless_damaged():
            return change_views(self._stored)
        return []

    def alerts(self) -> list[AlertMessage]:
        """Return the alerts on the stream, which the archive may not have yet, and then its older ones.

        One that is still firing has its summary and details as they now stand.
        """
        alerts = self._stored.alerts(_ALERTS_LISTED)
        archived = self._archive.ask(lambda archive: archive.alerts(self.name, _ALERTS_LISTED))
        listed = {alert.id for alert in alerts}
        alerts = [*alerts, *(alert for alert in archived or () if alert.id not in listed)][:_ALERTS_LISTED]
        firing = {episode.key(self.name): episode for episode in self._stored.header.alerts.firing}
        return [
            alert.model_copy(update={"summary": episode.summary, "details": alert.details | episode.details})
            if (episode := firing.get(alert.key))
            else alert
            for alert in alerts
        ]

    def _describe_archive(self) -> ArchiveView:
        archive = self._archive
        if (held := archive.ask(lambda found: found.holdings(self.name))) is None:
            elsewhere = archive.is_elsewhere()
            if archive.fault:
                return ArchiveView(status="unavailable", fault=archive.fault)
            return ArchiveView(status="elsewhere" if elsewhere else "none")
        lag = archive.lookup.queue.lag()
        behind = lag is None or bool(lag.fault) or lag.seconds > _BEHIND_SECONDS
        return ArchiveView(
            status="behind" if behind else "current",
            fault=lag.fault if lag else "",
            curves=held.curves,
            hindcasts=held.hindcasts,
        )

    def _no_band(self, day: int, horizon: int | None) -> NoAnswerError:
        """Say why this day has no band. For a day that has closed, the coverage record knows."""
        progress, state = self._stored.header.progress, self.health.state
        if day > (progress.closed_day or 0) or state == "covariate":
            return self._no_band_yet(horizon or 1)
        if self._archive.fault:
            return self._archive_away()
        lines = [line for line in self._stored.records if line.day == day and horizon in (None, line.horizon)]
        if any(line.reason != "no_band" for line in lines):
            detail = "The band was published, but is in no archive here, and Redis has dropped it"
            return NoAnswerError("not_kept", f"{detail} (keep_band_days).")
        gone_quiet = state == "stale" and day > (progress.last_data_day or 0)
        starting = state in ("warming_up", "catching_up") and not progress.first_published
        if lines:
            cause = "none was out before the day ended"
        elif gone_quiet or starting:
            return self._no_band_yet(horizon or 1)
        elif (horizon or 1) > self.settings.horizon_days:
            cause = f"the series' horizon_days is {self.settings.horizon_days}"
        elif (first := progress.first_published.get(horizon or 1)) is None:
            cause = "the series has had none"
        elif day < first:
            cause = f"the series' first was for {date.fromordinal(first)}"
        else:
            cause = "none was due, as happens while a series is stale"
        return NoAnswerError("not_published", f"No band was published for that day: {cause}.")

    def _no_band_yet(self, horizon: int) -> NoAnswerError:
        health, horizons = self.health, self.settings.horizon_days
        details = {
            "warming_up": f"The series is warming up: {health.note}.",
            "catching_up": f"The series is catching up: {health.note}.",
            "stale": "There have been no readings for a week; bands come again when they resume.",
            "covariate": "The series is a covariate, and is not forecast.",
            "parked": f"The series is parked: {health.note}.",
        }
        if health.state in details:
            return NoAnswerError(health.state, details[health.state])
        if horizon > horizons:
            return NoAnswerError("not_published", f"The series' horizon_days is {horizons}.")
        return NoAnswerError("not_published", "That band has not been published yet.")

    def _archive_away(self) -> NoAnswerError:
        detail = f"{self._archive.fault.rstrip('.')}."
        return NoAnswerError("unavailable", detail[0].upper() + detail[1:])


def day_view(day: PastDay, horizon: int | None) -> DayView:
    """Return a day with its band and updates at this horizon, or with None, at the shortest that it has.

    The view is on the band's slots, which differ from the curve's if `hours` has changed since. A day that
    was scored shows the values that it was scored on, with any later correction beside them.
    """
    horizon = horizon or min((key.horizon for key in day.bands), default=1)
    updates = [
        band.update_message() for key, band in day.bands.items() if key.update_time and key.horizon == horizon
    ]
    view = DayView(
        day=day.day,
        times=list(map(to_datetime, day.starts)),
        values=day.values,
        band=None,
        updates=sorted(updates, key=lambda one: (one.times[0], one.issued_at, one.update_time)),
    )
    for key, band in day.day_bands():
        if key.horizon == horizon:
            view.band, view.source = band.band_message(), day.source(key)
            if _has_value(observed := day.observed(band)) or not _has_value(day.values):
                view.times, view.values = view.band.times, observed
    if day.scored and len(day.scored) == len(view.times) and view.source != "hindcast":
        # A curve that was put on the model's grid and taken off again has been rounded.
        scored, current = np.array(day.scored, float), np.array(view.values, float)
        if _has_value(view.values) and not np.allclose(scored, current, rtol=1e-9, atol=0, equal_nan=True):
            view.corrected = view.values
        view.values = day.scored
    return view


def _has_value(values: Values) -> bool:
    return any(value is not None for value in values)
