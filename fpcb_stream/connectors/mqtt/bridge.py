"""The bridge's loop: one thread, which outlasts the failures of the broker and of Redis."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from fpcb_stream.connectors.mqtt.access import Access
from fpcb_stream.connectors.mqtt.inbound import Inbound
from fpcb_stream.connectors.mqtt.link import Link, LinkError, connect
from fpcb_stream.connectors.mqtt.outbound import Outbound
from fpcb_stream.connectors.mqtt.topics import OutputTopics, filters
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.settings import Settings
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.outputs.bridges import BridgeStore

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_NOTES_SECONDS = 5
_STEADY_SECONDS = 5  # a connection that ends sooner has not cured the fault
_SETTLING_KEEPALIVES = 3  # a connection that lasts this many keep-alive periods has had a ping answered
_FAREWELL_SECONDS = 3
_REMINDER_SECONDS = 60


def check_settings(settings: Settings) -> Access:
    """Raise InputError for whatever can be seen without a connection."""
    access = Access.from_settings(settings)
    if not settings.mqtt.topics and not settings.mqtt.publish:
        raise InputError("nothing to do: give --topic, or leave --no-publish out")
    for route in settings.mqtt.topics:
        if "/".join(route.levels) in _output_topics(settings):
            raise InputError(f"{route.topic!r} is the bridge's own output: choose another topic or --prefix")
    return access


def _output_topics(settings: Settings) -> OutputTopics:
    return OutputTopics(settings.mqtt.prefix or settings.namespace)


class _Retries:
    """Capped back-off for one peer, with a line in the log now and then."""

    def __init__(self, longest_seconds: float) -> None:
        self._longest = longest_seconds
        self.delay = self._next_at = self._reported_at = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next_at

    def failed(self, reason: str) -> None:
        now = time.monotonic()
        if not self.delay or now - self._reported_at > _REMINDER_SECONDS:
            log.warning("%s; retrying", reason)
            self._reported_at = now
        self.delay = min(max(2 * self.delay, 0.1), self._longest)
        self._next_at = now + self.delay


class Bridge:
    def __init__(
        self, store: Store, settings: Settings, clock: Callable[[], int] = lambda: time.time_ns() // 1_000_000
    ) -> None:
        self._store, self._clock = store, clock
        self._access = check_settings(settings)
        self._filters = filters(settings.mqtt.topics)
        self.stopping = threading.Event()

        name, topics = f"{self._access.client_id}@{self._access.broker}", _output_topics(settings)
        self._memory = BridgeStore(store.layout, name)
        self._notes, receipts = self._memory.load()
        self._inbound = Inbound(store, settings, self._memory, receipts, topics)
        self._outbound = Outbound(store, name, self._notes, topics) if settings.mqtt.publish else None

        self._link: Link | None = None
        self._broker_retries, self._redis_retries = _Retries(10), _Retries(2)
        self._connected_at = self._settled_at = self._noted_at = self._publish_at = 0.0
        self._settled_on: Link | None = None
        self._brief_connections = 0

    def run(self) -> None:
        """Work until `stopping` is set. Only the first connection's failure is an error."""
        try:
            self._connect(first=True)
            while not self.stopping.is_set():
                self._talk_to_broker()
                if self._redis_retries.due:
                    self._talk_to_redis()
        finally:
            self._finish()

    def _connect(self, first: bool = False) -> None:
        link = self._link = connect(self._access)
        self._connected_at = time.monotonic()
        if self._outbound is not None:
            self._outbound.restart(link)
        link.unsubscribe([topic for topic in self._notes.filters if topic not in self._filters])
        if link.resumed and (since := max(self._notes.listening_at or 0, self._inbound.heard_at)):
            self._inbound.arrivals.expect_backlog(since, self._clock())
        self._inbound.take(link, self._clock())
        for topic in self._filters:
            grant = link.subscribe(topic)
            self._inbound.take(link, self._clock())
            if grant.is_failure:
                refusal = f"the broker at {self._access.broker} refused the topic {topic!r} ({grant})"
                if first:
                    raise ServiceError(refusal)
                log.error("%s", refusal)
            elif grant.value == 0:
                log.warning(
                    "the broker grants only QoS 0 on %r, so it keeps nothing while we are away", topic
                )
        self._notes.filters, self._noted_at = self._filters, 0.0
        log.info(
            "connected to %s as %r (MQTT %s, %s session); reading %s; publishing %s",
            self._access.broker,
            self._access.client_id,
            link.version,
            "resumed" if link.resumed else "new",
            ", ".join(self._filters) or "nothing",
            "bands and alerts" if self._outbound else "nothing",
        )

    def _talk_to_broker(self) -> None:
        busy = self._inbound.held and not self._redis_retries.delay
        try:
            if self._link is not None:
                self._listen(self._link, 0 if busy else _POLL_SECONDS)
            elif self._broker_retries.due:
                self._connect()
            elif not busy:
                self.stopping.wait(_POLL_SECONDS / 2)
        except LinkError as error:
            if self._link is not None:
                self._hang_up(self._link)
            self._broker_retries.failed(str(error))

    def _listen(self, link: Link, seconds: float) -> None:
        try:
            link.poll(seconds)
        finally:
            self._inbound.take(link, self._clock())
            if self._outbound is not None:
                self._outbound.collect(link)
        if not self._inbound.held and not self._inbound.arrivals.in_backlog(now := self._clock()):
            self._notes.listening_at = now

    def _hang_up(self, link: Link) -> None:
        self._link = None
        link.close()
        self._brief_connections += 1
        if time.monotonic() - self._connected_at > _STEADY_SECONDS:
            self._brief_connections, self._broker_retries.delay = 0, 0.0
        elif self._brief_connections == 3:
            log.warning(
                "the broker keeps hanging up: does another bridge use the --client-id %r, "
                "or is publishing forbidden (--no-publish)?",
                self._access.client_id,
            )

    def _talk_to_redis(self) -> None:
        link, inbound, recovering = self._link, self._inbound, bool(self._redis_retries.delay)
        try:
            if inbound.held:
                inbound.store(link)
                if (
                    recovering and inbound.heard_at
                ):  # the broker may have stopped for want of acknowledgements
                    inbound.arrivals.expect_backlog(inbound.heard_at, self._clock())
            if link is not None and self._outbound is not None and time.monotonic() >= self._publish_at:
                more = self._outbound.publish(link)
                self._publish_at = 0 if more else time.monotonic() + _POLL_SECONDS
            if recovering or time.monotonic() - self._noted_at > _NOTES_SECONDS:
                self._keep_house(link)
        except RedisError as error:
            self._redis_retries.failed(self._store.explain(error))
        except ServiceError as error:  # the backlog is at its limit, or the format is a newer one
            self._redis_retries.failed(str(error))
        else:
            if recovering:
                log.info("Redis is answering again")
            self._redis_retries.delay = 0.0

    def _keep_house(self, link: Link | None) -> None:
        self._store.layout.check()
        self._memory.save_notes(self._notes)
        self._noted_at = now = time.monotonic()
        if (
            link is not None
            and now - self._settled_at > _SETTLING_KEEPALIVES * self._access.keepalive_seconds
        ):
            self._inbound.settle(unbroken=link is self._settled_on)
            self._settled_at, self._settled_on = now, link

    def _finish(self) -> None:
        link, outbound, deadline = self._link, self._outbound, time.monotonic() + _FAREWELL_SECONDS
        with suppress(LinkError):
            while link and outbound and outbound.unconfirmed and time.monotonic() < deadline:
                self._listen(link, _POLL_SECONDS)
        with suppress(RedisError, ServiceError):
            while self._inbound.held:
                self._inbound.store(link)
            if outbound is not None:
                outbound.reader.flush()
            if self._connected_at:
                self._memory.save_notes(self._notes)
        if lost := sum(held.packet is None for held in self._inbound.held):
            log.error("%d messages at QoS 0 are lost: Redis did not take them", lost)
        if link is not None:
            link.close()
