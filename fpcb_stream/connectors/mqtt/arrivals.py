"""When a message arrived, which is the time of a reading that brings none."""

import hashlib
from collections.abc import Mapping

from fpcb_stream.connectors.mqtt.payloads import Arrival
from fpcb_stream.store.outputs.bridges import Receipt

# MQTT does not mark what the broker had queued. It comes in a burst, which a pause this long ends.
_PAUSE = 1000
_LONGEST_BURST = 10_000


def digest(topic: str, payload: bytes) -> str:
    return hashlib.blake2b(topic.encode() + b"\0" + payload, digest_size=8).hexdigest()


class Arrivals:
    """Times each message, gives a redelivery its first time, and tells which may have lain in the broker."""

    def __init__(self, receipts: Mapping[int, Receipt]) -> None:
        self.receipts = dict(receipts)  # by packet identifier
        self._recent: dict[str, int] = {}  # by topic
        self._newest = 0
        self._queued_since = self._burst_ends = self._burst_limit = 0

    def expect_backlog(self, since: int, now: int) -> None:
        """What comes next may have been waiting in the broker since then."""
        self._queued_since = min(since, self._queued_since) if self.in_backlog(now) else since
        self._burst_ends, self._burst_limit = now + _PAUSE, now + _LONGEST_BURST

    def in_backlog(self, now: int) -> bool:
        return now < self._burst_ends

    def note(self, topic: str, payload: bytes, packet: int | None, repeated: bool, now: int) -> Arrival:
        """`packet` is None at QoS 0, which is neither queued nor repeated."""
        if packet is None:
            return Arrival(self._distinct(topic, now))
        waited = 0
        if self.in_backlog(now):
            waited, self._burst_ends = now - self._queued_since, min(now + _PAUSE, self._burst_limit)
        content, receipt = digest(topic, payload), self.receipts.get(packet)
        if not (repeated and receipt and receipt.digest == content):
            receipt = self.receipts[packet] = Receipt(content, self._distinct(topic, now), waited)
        return Arrival(receipt.instant, receipt.waited)

    def _distinct(self, topic: str, now: int) -> int:
        """Of two readings in one millisecond, the second would pass for a correction of the first."""
        if not 0 <= self._newest - now < _LONGEST_BURST:  # or the clock was set back
            self._recent.clear()
            self._newest = now
        instant = self._recent[topic] = max(now, self._recent.get(topic, 0) + 1)
        self._newest = max(self._newest, instant)
        return instant
