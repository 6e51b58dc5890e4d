"""Bands and alerts from Redis to the broker. Each is acknowledged to Redis once the broker has it."""

import logging
from collections import deque

from fpcb_stream.connectors.mqtt.link import Link
from fpcb_stream.connectors.mqtt.topics import OutputTopics
from fpcb_stream.messages import BandMessage, parse_message
from fpcb_stream.store import RedisError, Store, is_outage
from fpcb_stream.store.outputs.bridges import BridgeNotes
from fpcb_stream.store.outputs.streams import OutputEntry
from fpcb_stream.store.outputs.subscriptions import DurableReader

log = logging.getLogger(__name__)

_WINDOW = 50


class Outbound:
    def __init__(self, store: Store, name: str, notes: BridgeNotes, topics: OutputTopics) -> None:
        self._store, self._notes, self._topics = store, notes, topics
        self.reader = DurableReader(store.layout, f"mqtt:{name}", ["bands", "alerts"])
        self.reader.join(from_start=False)  # old alerts would page people; old bands come from `latest`
        self.unconfirmed: dict[int, tuple[str, OutputEntry | None]] = {}  # by packet identifier
        self._restoring = False
        self._to_restore: deque[str] | None = None
        self._fresh: set[str] = set()  # topics that need no restoring
        self._complained = False

    def restart(self, link: Link) -> None:
        """Begin on a new connection. A broker that lost the session has lost its retained bands too."""
        self.unconfirmed.clear()
        self.reader.rewind()
        if not link.resumed:
            self._notes.retained_under = None
        self._restoring = self._notes.retained_under != self._topics.prefix
        self._to_restore, self._fresh, self._complained = None, set(), False

    def collect(self, link: Link) -> None:
        """Take in the broker's confirmations. This needs no Redis."""
        confirmations, link.confirmations = link.confirmations, []
        for packet, code in confirmations:
            topic, entry = self.unconfirmed.pop(packet)
            self._done(topic, entry, str(code) if code.is_failure else None)

    def publish(self, link: Link) -> bool:
        """Return whether there may be more to do at once."""
        if len(self.unconfirmed) >= _WINDOW:
            return True
        entries = self.reader.read(_WINDOW)
        for entry in entries:
            self._publish_entry(link, entry)
        if self._restoring and not entries:  # after the stream, so that no older band follows a newer
            self._restore(link)
            return True
        return bool(entries)

    def _publish_entry(self, link: Link, entry: OutputEntry) -> None:
        text = entry.fields.get("json", "")
        try:
            message = parse_message(text)
        except ValueError:
            log.warning("skipped entry %s of %s: this release cannot read it", entry.id, entry.stream)
            self.reader.finish(entry)
            return
        if isinstance(message, BandMessage):
            topic = self._topics.band(message.series, message.horizon)
            if self._restoring:
                self._fresh.add(topic)
            self._send(link, topic, text, entry, retain=True)
        else:
            self._send(link, self._topics.alert(message.series), text, entry, retain=False)

    def _restore(self, link: Link) -> None:
        if self._to_restore is None:
            self._to_restore = deque(self._store.state.names())
        for _ in range(min(len(self._to_restore), _WINDOW)):
            for band in self._latest(self._to_restore[0]):
                if (topic := self._topics.band(band.series, band.horizon)) not in self._fresh:
                    self._send(link, topic, band.model_dump_json(), None, retain=True)
            self._to_restore.popleft()
        if not self._to_restore and not self.unconfirmed:
            self._restoring, self._fresh = False, set()
            self._notes.retained_under = None if self._complained else self._topics.prefix

    def _latest(self, name: str) -> list[BandMessage]:
        try:
            return self._store.state.latest(name)
        except (RedisError, ValueError) as error:
            if is_outage(error):
                raise
            log.warning("the latest band of %r cannot be read", name)
            return []

    def _send(self, link: Link, topic: str, text: str, entry: OutputEntry | None, retain: bool) -> None:
        packet = link.publish(topic, text.encode(), retain)
        if packet is None:
            self._done(topic, entry, "larger than its maximum packet size")
        else:
            self.unconfirmed[packet] = topic, entry

    def _done(self, topic: str, entry: OutputEntry | None, refusal: str | None) -> None:
        """A refused message is passed over, or one series could hold up all the others."""
        if entry is not None:
            self.reader.finish(entry)
        if refusal is not None:
            level = logging.DEBUG if self._complained else logging.ERROR
            log.log(
                level,
                "the broker refused a message on %r (%s); see --prefix and --no-publish",
                topic,
                refusal,
            )
            self._complained, self._notes.retained_under = True, None
