"""One series, as Redis has it now."""

from contextlib import suppress
from datetime import date
from functools import cached_property

from pydantic import ValidationError

from fpcb_stream.engine.feed import Feed, closing_deadline, series_clock
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.timing import BAND_LATE
from fpcb_stream.messages import AlertMessage, BandMessage
from fpcb_stream.monitor.health import SeriesHealth, series_health
from fpcb_stream.monitor.stored import feed_of, settings_of
from fpcb_stream.store import Store
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.store.series.queries import latest_alerts
from fpcb_stream.web.problems import RequestError
from fpcb_stream.web.views import CoverageView, DayView, Firing, SeriesSummary, Setup

_ALERTS_LISTED = 100
_RAW_DAYS_OFFERED = 7


class LiveSeries:
    """Answers the API's questions about one series."""

    def __init__(self, store: Store, head: SeriesHeader, wall_now: int) -> None:
        self._store, self._head, self.name = store, head, head.name
        self.settings = settings = settings_of(store, head)
        self.alert_state, self._wall_now = head.alerts, wall_now
        self._newest = head.intake.newest or wall_now
        self._now = series_clock(settings, wall_now, self._newest, head.intake.input_ended_at)

    @classmethod
    def find(cls, store: Store, name: str, wall_now: int) -> "LiveSeries":
        if not store.state.exists(name):
            raise RequestError(404, "unknown", "No series has this name.")
        (head,) = store.state.headers([name])
        if isinstance(head, Exception):
            raise RequestError(500, "damaged", f"The series cannot be read: {head}.")
        return cls(store, head, wall_now)

    @property
    def today(self) -> int:
        """A data clock stands at the last reading, though that day may be closed and the next banded."""
        day = self.settings.calendar.day_of(self._now)
        return max(day, self._head.progress.open_day or day) if self.settings.clock == "data" else day

    @cached_property
    def health(self) -> SeriesHealth:
        return series_health(self._store, [self.name])[0]

    def summary(self) -> SeriesSummary:
        days = [self.today, *(key.day for key in self._kept)]
        if (first_reading := self._first_day_with_readings()) is not None:
            days += [first_reading, self._newest_day]
        return SeriesSummary(
            **self.health.model_dump(exclude={"alerts"}),
            settings=Setup.of(self.settings),
            today=date.fromordinal(self.today),
            first_day=date.fromordinal(min(days)),
            last_day=date.fromordinal(max(days)),
            alerts=[Firing.of(episode) for episode in self.alert_state.firing],
        )

    def latest_band(self, horizon: int) -> BandMessage:
        if self.health.state == "stale":
            raise self._no_band(horizon)
        band = next((band for band in self._store.state.latest(self.name) if band.horizon == horizon), None)
        if band is None:
            raise self._no_band(horizon)
        successor_due = closing_deadline(self.settings, band.data_through.toordinal() + 1) + BAND_LATE
        if self.settings.clock == "wall" and self._now > successor_due:
            detail = f"The newest band is for {band.day}; the next is overdue. See `fpcb-stream status`."
            raise RequestError(404, "stale", detail)
        return band

    def band(self, day: int, horizon: int | None) -> BandMessage:
        key = BandKey(day, horizon or self._shortest_horizon(day))
        band = self._store.state.published(self.name, [key]).get(key)
        if isinstance(band, BandMessage):
            return band
        closed = self.health.closed_through
        if closed is not None and day <= closed.toordinal() and (self._kept or self.health.state == "live"):
            detail = (
                f"No band is kept for that day; {self.settings.keep_band_days} days are (keep_band_days)."
            )
            raise RequestError(404, "not_kept", detail)
        raise self._no_band(key.horizon)

    def day(self, day: int, horizon: int | None) -> DayView:
        horizon = horizon or self._shortest_horizon(day)
        keys = [key for key in self._kept if key.day == day and key.horizon == horizon]
        slots = self.settings.calendar.slots(day)
        values = self._store.state.scored_values(self.name, day)
        if values is None or len(values) != len(slots):
            ahead = self.settings.role == "covariate"  # its values are forecasts, and come before their time
            feed = self._feed(day)
            values = (feed.values if ahead else feed.finished_values)(day).tolist()
        return DayView.of(self.settings, day, values, self._store.state.published(self.name, keys).values())

    def coverage(self, horizon: int) -> CoverageView:
        return CoverageView.of(self._store.state.records(self.name), horizon)

    def alerts(self) -> list[AlertMessage]:
        alerts = []
        for text in latest_alerts(self._store.layout, self.name)[:_ALERTS_LISTED]:
            with suppress(ValidationError):
                alerts.append(AlertMessage.model_validate_json(text))
        return alerts

    @cached_property
    def _kept(self) -> list[BandKey]:
        return self._store.state.kept_bands(self.name)

    def _shortest_horizon(self, day: int) -> int:
        return min((key.horizon for key in self._kept if key.day == day), default=1)

    def _first_day_with_readings(self) -> int | None:
        first_day = self._newest_day - _RAW_DAYS_OFFERED
        return self._feed(first_day, _RAW_DAYS_OFFERED + 1).first_day_from(first_day)

    @property
    def _newest_day(self) -> int:
        return self.settings.calendar.day_of(self._newest - self.settings.aggregation.shift)

    def _feed(self, day: int, days: int = 1) -> Feed:
        return feed_of(self._store, self._head, day, self._wall_now, days)

    def _no_band(self, horizon: int) -> RequestError:
        health, horizons = self.health, self.settings.horizon_days
        details = {
            "warming_up": f"The series is warming up: {health.note}.",
            "catching_up": f"The series is catching up: {health.note}.",
            "stale": "There have been no readings for a week; bands come again when they resume.",
            "covariate": "The series is a covariate, and is not forecast.",
            "parked": f"The series is parked: {health.note}.",
        }
        if health.state in details:
            return RequestError(404, health.state, details[health.state])
        if horizon > horizons:
            return RequestError(404, "not_published", f"The series' horizon_days is {horizons}.")
        return RequestError(404, "not_published", "That band has not been published yet.")
