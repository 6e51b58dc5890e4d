"""What Redis holds of a series, for those who only look at it.

The other views read curves, readings and bands through this file, so only it knows how they are stored.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from functools import cached_property

import numpy as np
from pydantic import ValidationError

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.alerts.changes import ChangeRow, change_row
from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.engine.feed import Feed, day_span, series_clock
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import Outcome
from fpcb_stream.engine.series_model import SeriesCurves
from fpcb_stream.messages import AlertMessage, BandMessage
from fpcb_stream.model.changes import ChangeLog
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import RedisError, Store, is_outage
from fpcb_stream.store.outputs.alerts import FleetStore, latest_alerts
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.views.fleet import FleetState

log = logging.getLogger(__name__)

EVERY_DAY = range(date.max.toordinal() + 1)
_DAYS_OF_READINGS = 7  # how far back from the newest reading the first day with readings is looked for


class StoredSeries:
    """One series in Redis, as seen at the instant `wall_now`. Days are ordinals.

    Each part is read when it is first needed. Pass the `header` if it has been read already.
    """

    def __init__(self, store: Store, name: str, wall_now: int, header: SeriesHeader | None = None) -> None:
        self.store, self.name, self.wall_now = store, name, wall_now
        if header is not None:
            self.header = header

    @cached_property
    def header(self) -> SeriesHeader:
        return self.store.state.header(self.name)

    @cached_property
    def settings(self) -> SeriesSettings:
        return settings_of(self.store, self.header)

    @property
    def newest(self) -> int:
        """The instant of the newest reading, or the present if there has been none."""
        return self.header.intake.newest or self.wall_now

    @property
    def now(self) -> int:
        """The time on the series' own clock."""
        return series_clock(self.settings, self.wall_now, self.newest, self.header.intake.input_ended_at)

    @property
    def today(self) -> int:
        """The present day. A data clock stands at the last reading, but a closed day is never today."""
        day = self.settings.calendar.day_of(self.now)
        return max(day, self.header.progress.open_day or day) if self.settings.clock == "data" else day

    @property
    def newest_day(self) -> int:
        """The day that the newest reading belongs to."""
        return self.settings.calendar.day_of(self.newest - self.settings.aggregation.shift)

    def is_closed(self, day: int) -> bool:
        return day <= (self.header.progress.closed_day or 0)

    def feed(self, first: int, last: int) -> Feed:
        """Return the readings of these days, both included."""
        settings = self.settings
        span = day_span(settings, first)[0], day_span(settings, last)[1]
        readings = self.store.intake.source(self.name, settings, self.header.intake, span)
        return Feed(settings, readings, self.newest, self.now)

    def days_with_readings(self) -> list[int]:
        """Return the first and the last of the recent days that have readings, or nothing if none has."""
        first = self.newest_day - _DAYS_OF_READINGS
        found = self.feed(first, self.newest_day).first_day_from(first)
        return [] if found is None else [found, self.newest_day]

    @cached_property
    def band_keys(self) -> list[BandKey]:
        """The keys of the bands and updates that are kept: all pending ones, and `keep_band_days` more."""
        return self.store.state.kept_bands(self.name)

    def bands(self, days: range = EVERY_DAY) -> dict[BandKey, Published]:
        """Return the bands and updates that are kept of these days."""
        return self.store.state.published(self.name, [key for key in self.band_keys if key.day in days])

    def latest_bands(self) -> list[BandMessage]:
        """Return the newest band at each horizon."""
        return self.store.state.latest(self.name)

    def scored_values(self, day: int) -> list[float | None]:
        """Return a closed day's slots as they were scored, or nothing once its bands are no longer kept."""
        return self.store.state.scored_values(self.name, day) or []

    def curve_days(self) -> list[int]:
        """Return the closed days that the model's window holds, in order."""
        if (model := self.closed_days) is None:
            return []
        return list(range(model.first_day, model.history.last_day + 1))

    def curves(self, days: range = EVERY_DAY) -> Iterator[CurveEvent]:
        """Yield the window's curves for those of these days that have a value."""
        if (model := self.closed_days) is None:
            return
        settings = model.settings
        for day in filter(days.__contains__, self.curve_days()):
            slots = settings.calendar.slots(day)
            on_grid = settings.aggregation.bound(model.measured_curve(day)[settings.calendar.grid_span])
            values = slots.from_grid(on_grid)
            # The grid has only the mean of an hour that the clocks repeat.
            if not slots.regular and (scored := self.scored_values(day)):
                exact = np.array(scored, dtype=float)
                if len(exact) == len(slots) and np.array_equal(
                    slots.from_grid(slots.to_grid(exact)), values, equal_nan=True
                ):
                    values = exact
            if np.isfinite(values).any():
                yield CurveEvent.of(self.name, settings, day, values)

    @cached_property
    def records(self) -> list[DayRecord]:
        """The whole coverage record."""
        return self.store.state.records(self.name)

    def outcomes(self) -> Iterator[Outcome]:
        """Yield the coverage record as messages. It has no time of issue, so each day's end stands for it."""
        for record in self.records:
            issued_at = to_datetime(self.settings.calendar.end(record.day))
            yield Outcome(self.name, issued_at, record, None, np.empty(0), {})

    def alerts(self, limit: int) -> list[AlertMessage]:
        """Return the series' latest messages on the stream of alerts, newest first."""
        alerts = []
        for text in latest_alerts(self.store.layout, self.name)[:limit]:
            with suppress(ValidationError):
                alerts.append(AlertMessage.model_validate_json(text))
        return alerts

    @contextmanager
    def unless_damaged(self) -> Iterator[None]:
        """Log and skip a block that meets damaged data, so that the rest can be read. An outage is raised."""
        try:
            yield
        except Exception as error:  # damaged bytes can raise anything
            if isinstance(error, RedisError) and is_outage(error):
                raise
            log.warning("some of the past of %r cannot be read from Redis: %s", self.name, error)

    @cached_property
    def closed_days(self) -> SeriesCurves | None:
        """The model's table, without its fit."""
        return self.store.state.curves(self.name)

    @cached_property
    def change_log(self) -> ChangeLog:
        """The latest lasting changes."""
        return self.store.state.head(self.name).change_log

    def change_rows(self) -> list[ChangeRow]:
        """Return them as rows of the `changes` table, oldest first."""
        return [change_row(self.name, self.settings, change) for change in self.change_log.changes]


def settings_of(store: Store, header: SeriesHeader) -> SeriesSettings:
    """Return the settings that a series runs with, which may differ from those in the caller's file."""
    return header.state.settings if header.state else store.settings.current().for_series(header.name)


def watch_states(store: Store) -> Iterator[tuple[str, AlertState]]:
    """Yield the name and alert state of each series that has one, skipping those that cannot be read."""
    headers = store.state.headers(store.state.names(), with_intake=False)
    return (
        (header.name, header.alerts)
        for header in headers
        if isinstance(header, SeriesHeader) and header.state
    )


def fleet_state(text: bytes) -> FleetState:
    """Parse the stored state of the fleet's alert. Text that cannot be read counts as no alert."""
    with suppress(ValueError):
        return FleetState.from_json(text)
    return FleetState()


def read_fleet_state(store: Store) -> FleetState:
    """Return the state of the fleet's alert."""
    return fleet_state(FleetStore(store.layout).read())
