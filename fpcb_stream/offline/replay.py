"""Histories through Redis and the service's processes, in a throw-away namespace: a file's, or the demo's."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from fpcb_stream.clock import wall_clock
from fpcb_stream.days.calendar import DAY, MINUTE, to_datetime
from fpcb_stream.days.simulated import SENSORS, STEP, simulate
from fpcb_stream.engine.published import Published
from fpcb_stream.messages import BandMessage, CoverageMessage, Message, UpdateCoverageMessage, UpdateMessage
from fpcb_stream.offline.driver import day_count
from fpcb_stream.offline.inputs import SeriesInput
from fpcb_stream.offline.progress import show_progress
from fpcb_stream.offline.runs import SeriesRun, in_stages
from fpcb_stream.service.replay import Replay, entries
from fpcb_stream.service.sandbox import Sandbox, sandbox
from fpcb_stream.settings import Settings

# Readings from the future are refused, so the demo's history ends early enough to leave days to play.
_DAYS_TO_PLAY = 14
_WEDNESDAY = 2
SECONDS_A_READING = 2


def replay_history(given: SeriesInput, settings: Settings) -> SeriesRun:
    """Send a series and its covariates to a service of their own, and return its messages and records."""
    return in_stages(given, partial(_replay, settings))


def _replay(settings: Settings, given: SeriesInput) -> SeriesRun:
    for name, own in (given.resolved.sources | {given.name: given.resolved.series}).items():
        keys = own.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        settings = settings.with_series(name, **keys | {"clock": "data"})
    run = SeriesRun(given)
    first_day = given.resolved.series.calendar.day_of(int(given.readings.instants[0]))
    with sandbox(settings) as service, show_progress("Days", day_count(given)) as report:

        def gather(message: Message) -> None:
            if isinstance(message, BandMessage | UpdateMessage):
                run.bands.append(Published.of(message))
            elif isinstance(message, CoverageMessage | UpdateCoverageMessage):
                run.outcomes.append(message)
            if isinstance(message, CoverageMessage) and message.values:
                run.observed[message.day.toordinal(), message.horizon] = np.array(message.values, float)
            if isinstance(message, BandMessage):
                report(message.data_through.toordinal() - first_day)

        Replay(service, gather).run(given.name, given.readings, given.sources)
        run.records = service.store.state.records(given.name)
    return run


@dataclass(frozen=True)
class DemoFeed:
    """The demo's simulated sensors, whose history runs from the instant `start` to `end`."""

    start: int
    end: int
    days: int

    @classmethod
    def of(cls, days: int) -> Self:
        """A history that ends on a Wednesday at 17:00, so that most of a busy day is drawn over the band."""
        latest = wall_clock() - _DAYS_TO_PLAY * DAY
        last_day = latest // DAY - (to_datetime(latest).weekday() - _WEDNESDAY - 1) % 7 - 1
        return cls((last_day - days) * DAY, last_day * DAY + 17 * 60 * MINUTE, days)

    def configure(self, settings: Settings) -> Settings:
        """Return these settings with the sensors in place of the user's own series."""
        shared = {"clock": "data", "keep_band_days": self.days}
        return settings.replace(defaults=shared, series={name: keys for name, (_, keys) in SENSORS.items()})

    def send_history(self, service: Sandbox) -> None:
        """Send every sensor's history, and return once the service has worked through them."""
        days_done = dict.fromkeys(SENSORS, 0)
        with show_progress("Days", len(SENSORS) * self.days) as report:

            def count(message: Message) -> None:
                if isinstance(message, BandMessage):
                    days_done[message.series] = (message.day - to_datetime(self.start).date()).days
                    report(sum(days_done.values()))

            replay = Replay(service, count)
            # All at once, so that the scheduler works on one sensor while the worker does another.
            for name in SENSORS:
                replay.send(name, simulate(name, self.start, self.end), paced=False)
            for name in SENSORS:
                replay.wait_for(name)

    def play_on(self, service: Sandbox, stopping: threading.Event) -> None:
        """Send each sensor's next reading every few seconds, up to the present, until told to stop."""
        sent_until = self.end
        while not stopping.wait(SECONDS_A_READING):
            service.supervisor.poll()
            if sent_until <= wall_clock():
                end = sent_until + STEP
                for name in SENSORS:
                    readings = simulate(name, self.start, end).between(sent_until, end)
                    service.store.readings.add(entries(name, readings))
                sent_until = end
