"""Raises the fleet-wide drift alert, and delivers alerts to webhooks."""

import logging
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError

from fpcb_stream.connectors.webhooks.webhook import Webhook
from fpcb_stream.days.calendar import to_datetime, to_instant
from fpcb_stream.messages import AlertMessage
from fpcb_stream.monitor.fleet import review_fleet
from fpcb_stream.monitor.stored import fleet_state, watch_states
from fpcb_stream.service.process import BLOCK_SECONDS, Clock, wall_clock
from fpcb_stream.settings import Settings
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.outputs.alerts import FleetStore, WebhookQueue

log = logging.getLogger(__name__)

FLEET_SECONDS = 300
FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 300
_LEASE_MARGIN_SECONDS = 10
_AFTER_FAULT_SECONDS = 2
_HOUR = 3_600_000


class Notifier:
    """Any number may run: the fleet's alert goes out once, and one at a time serves each webhook."""

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        self.store, self.settings, self.clock = store, settings, clock
        self._webhooks = [Webhook(name, table) for name, table in settings.alerts.webhooks.items()]

    def run(self, stop: threading.Event) -> None:
        couriers = [
            threading.Thread(target=_Courier(self.store, webhook, self.clock, stop).run, daemon=True)
            for webhook in self._webhooks
        ]
        for courier in couriers:
            courier.start()
        _repeat(self.review_fleet, FLEET_SECONDS, stop)
        for courier in couriers:
            # A request that hangs must not hold up the exit; its alert stays in the queue.
            courier.join(2 * BLOCK_SECONDS)

    def review_fleet(self) -> None:
        fleet = FleetStore(self.store.layout)
        stored = fleet.read()
        watches = (watch for _, watch in watch_states(self.store))
        now = to_datetime(self.clock()).replace(microsecond=0)
        if change := review_fleet(fleet_state(stored), watches, self.settings.alerts, now):
            state, alert = change
            if fleet.publish(stored, state.model_dump_json(), alert):
                log.warning("fleet drift is %s: %s", alert.state, alert.summary)


class _Courier:
    """Takes one webhook its alerts, in order and at least once."""

    def __init__(self, store: Store, webhook: Webhook, clock: Clock, stop: threading.Event) -> None:
        self._store, self._webhook, self._clock, self._stop = store, webhook, clock, stop
        self._queue = WebhookQueue(store.layout, webhook.name, holder=uuid.uuid4().hex)

    def run(self) -> None:
        _repeat(self._step, 0, self._stop)
        self._webhook.close()
        with suppress(RedisError):
            self._queue.release()

    def _step(self) -> None:
        if not self._holds_lease():
            self._stop.wait(BLOCK_SECONDS)
            return
        for entry_id, text in self._queue.read(BLOCK_SECONDS):
            alert = self._parse(entry_id, text)
            if alert is not None and self._webhook.wants(alert) and not self._deliver(alert):
                return
            self._queue.acknowledge(entry_id)

    def _parse(self, entry_id: bytes, text: bytes) -> AlertMessage | None:
        try:
            return AlertMessage.model_validate_json(text)
        except ValidationError:
            log.warning(
                "webhook %s: entry %s was trimmed, or is no alert", self._webhook.name, entry_id.decode()
            )
            return None

    def _deliver(self, alert: AlertMessage) -> bool:
        """Return whether the alert is done with: delivered, or given up."""
        name, delay = self._webhook.name, FIRST_RETRY_SECONDS
        deadline = to_instant(alert.issued_at) + self._webhook.settings.retry_hours * _HOUR
        while self._holds_lease():
            failure = self._webhook.send(alert)
            if failure is None:
                self._count("webhook_delivered")
                return True
            if failure.final or self._clock() >= deadline:
                log.error("webhook %s: gave up on %r: %s", name, alert.id, failure.cause)
                self._count("webhook_dropped")
                return True
            pause = min(max(delay, failure.retry_after), _LONGEST_RETRY_SECONDS)
            log.warning("webhook %s: %s; trying %r again in %g s", name, failure.cause, alert.id, pause)
            self._count("webhook_retried")
            self._pause(pause)
            delay = 2 * pause
        return False

    def _pause(self, seconds: float) -> None:
        while seconds > 0 and self._holds_lease():
            self._stop.wait(min(seconds, BLOCK_SECONDS))
            seconds -= BLOCK_SECONDS

    def _holds_lease(self) -> bool:
        seconds = self._webhook.settings.timeout_seconds + _LEASE_MARGIN_SECONDS
        return not self._stop.is_set() and self._queue.hold(seconds)

    def _count(self, counter: str) -> None:
        with suppress(RedisError):  # a full Redis refuses the count, and must not cause a second delivery
            self._store.health.count({counter: 1})


def _repeat(step: Callable[[], None], pause: float, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            step()
        except RedisError as error:  # the scheduler meets the same outage, and reports it
            log.debug("the notifier is waiting for Redis: %s", error)
            stop.wait(_AFTER_FAULT_SECONDS)
        except Exception:
            log.exception("the notifier failed, and will try again")
            stop.wait(max(pause, _AFTER_FAULT_SECONDS))
        else:
            stop.wait(pause)
