"""Raises the fleet-wide drift alert, and delivers alerts to webhooks."""

import logging
import threading

from fpcb_stream.clock import Clock, wall_clock
from fpcb_stream.connectors import sink
from fpcb_stream.connectors.retries import run_thread
from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store
from fpcb_stream.store.outputs.alerts import FleetStore
from fpcb_stream.views.fleet import review_fleet
from fpcb_stream.views.stored import fleet_state, watch_states

log = logging.getLogger(__name__)

FLEET_SECONDS = 300


class Notifier:
    """The scheduler's alerting threads.

    Any number may run: the fleet's alert goes out once, and one at a time serves each webhook.
    """

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        self.store, self.settings, self.clock = store, settings, clock
        self._drivers: list[sink.SinkDriver] = []
        if settings.alerts.webhooks:  # the HTTP client is large, so it is imported only for them
            from fpcb_stream.connectors.webhooks.delivery import configured_webhooks

            hooks = configured_webhooks(settings, store)
            self._drivers = [sink.SinkDriver(store, hook, clock) for hook in hooks]

    def run(self, stop: threading.Event) -> None:
        threads = [threading.Thread(target=driver.run, args=(stop,), daemon=True) for driver in self._drivers]
        for thread in threads:
            thread.start()
        run_thread("the fleet's review", self._review_and_rest, self.store, stop)
        for thread in threads:
            # A request that hangs must not hold up the exit; its alert stays in the queue.
            thread.join(2 * sink.BLOCK_SECONDS)

    def review_fleet(self) -> None:
        fleet = FleetStore(self.store.layout)
        stored = fleet.read()
        watches = (watch for _, watch in watch_states(self.store))
        now = to_datetime(self.clock()).replace(microsecond=0)
        if change := review_fleet(fleet_state(stored), watches, self.settings.alerts, now):
            state, alert = change
            if fleet.publish(stored, state.to_json(), alert):
                log.warning("fleet drift is %s: %s", alert.state, alert.summary)

    def _review_and_rest(self) -> float:
        self.review_fleet()
        return FLEET_SECONDS
