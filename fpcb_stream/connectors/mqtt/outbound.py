"""The MQTT sink: bands, retained, and alerts."""

import logging
from collections import deque
from concurrent.futures import Future

from fpcb_stream.connectors.mqtt.publisher import Publisher
from fpcb_stream.connectors.mqtt.topics import OutputTopics
from fpcb_stream.connectors.sink import Sink
from fpcb_stream.messages import BandMessage, Message
from fpcb_stream.store import RedisError, Store, is_outage
from fpcb_stream.store.outputs.bridges import BridgeNotes

log = logging.getLogger(__name__)


class Outbound(Sink):
    """Publishes the streams' messages, and restores every latest band to a broker that lacks them."""

    kind = "mqtt"
    streams = ("bands", "alerts")
    look_back_seconds = 0  # old alerts would page people, and old bands are restored
    window = 100

    def __init__(
        self, name: str, store: Store, publisher: Publisher, notes: BridgeNotes, topics: OutputTopics
    ) -> None:
        self.name = name
        self._store, self._publisher, self._notes, self._topics = store, publisher, notes, topics
        self._restoring = False
        self._to_restore: deque[str] | None = None  # None until the series have been listed
        self._fresh: set[str] = set()  # topics that need no restoring
        self._refusals = 0  # the publisher's count when this connection began

    def connected(self, resumed: bool) -> None:
        """Begin on a new connection. A broker that lost the session has lost its retained bands too."""
        if not resumed:
            self._notes.retained_under = None
        self._restoring = self._notes.retained_under != self._topics.prefix
        self._to_restore, self._fresh, self._refusals = None, set(), self._publisher.refusals

    def send(self, message: Message, text: str) -> Future[None]:
        if not isinstance(message, BandMessage):
            return self._publisher.publish(self._topics.alert(message.series), text, retain=False)
        topic = self._topics.band(message.series, message.horizon)
        if self._restoring:
            self._fresh.add(topic)
        return self._publisher.publish(topic, text, retain=True)

    def maintain(self, caught_up: bool) -> None:
        complete = self._publisher.refusals == self._refusals
        if not complete:  # the next run tries them all again
            self._notes.retained_under = None
        # Restoring waits for the stream, so that no older band follows a newer.
        if not (self._restoring and caught_up) or self._publisher.pending >= self.window:
            return
        if self._to_restore is None:
            self._to_restore = deque(self._store.state.names())
        for _ in range(min(len(self._to_restore), self.window)):
            for band in self._latest(self._to_restore[0]):
                if (topic := self._topics.band(band.series, band.horizon)) not in self._fresh:
                    self._publisher.retain(topic, band.model_dump_json())
            self._to_restore.popleft()
        if not self._to_restore and not self._publisher.pending:
            self._restoring, self._fresh = False, set()
            self._notes.retained_under = self._topics.prefix if complete else None

    def _latest(self, name: str) -> list[BandMessage]:
        try:
            return self._store.state.latest(name)
        except (RedisError, ValueError) as error:
            if is_outage(error):
                raise
            log.warning("the latest band of %r cannot be read", name)
            return []
