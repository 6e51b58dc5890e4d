"""What an MQTT bridge remembers from one run to the next."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from pydantic import BaseModel

from fpcb_stream.store.format.layout import Layout


class Receipt(NamedTuple):
    """The first arrival of a message that the broker may send again."""

    digest: str
    instant: int
    waited: int  # the longest that it may have lain in the broker, in milliseconds


class BridgeNotes(BaseModel):
    """What a bridge knows of its session with the broker."""

    listening_at: int | None = None  # when it was last connected with nothing left in the broker
    filters: list[str] = []  # those that the broker's session holds
    retained_under: str | None = None  # the prefix under which the broker has every latest band
    announced: list[str] = []  # the series that Home Assistant has been told of


class BridgeStore:
    """Reads and writes one bridge's notes and receipts."""

    def __init__(self, layout: Layout, name: str) -> None:
        self._client = layout.client
        self._key = f"{layout.keys.namespace}:mqtt:{name}"

    def load(self) -> tuple[BridgeNotes, dict[int, Receipt]]:
        """The notes, and the receipts by packet identifier."""
        stored = self._client.hgetall(self._key)
        notes = BridgeNotes.model_validate_json(stored.pop(b"notes", "{}"))
        parts = {int(packet): text.decode().split() for packet, text in stored.items() if packet.isdigit()}
        return notes, {
            packet: Receipt(digest, int(instant), int(waited))
            for packet, (digest, instant, waited, *_) in parts.items()
        }

    def save_notes(self, notes: BridgeNotes) -> None:
        self._client.hset(self._key, "notes", notes.model_dump_json())

    def save_receipts(self, receipts: Mapping[int, Receipt]) -> None:
        if receipts:
            texts = {packet: " ".join(map(str, receipt)) for packet, receipt in receipts.items()}
            self._client.hset(self._key, mapping=texts)

    def drop_receipts(self, packets: Collection[int]) -> None:
        if packets:
            self._client.hdel(self._key, *packets)
