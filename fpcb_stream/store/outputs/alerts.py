"""The fleet's alert, and each webhook's place in the alert stream."""

from redis.exceptions import ResponseError

from fpcb_stream.messages import AlertMessage
from fpcb_stream.store.format.layout import Layout

# A new webhook gets the alerts of processes that started just before its own, and not last month's.
_LOOK_BACK_SECONDS = 300
_BATCH_SIZE = 200
_CONSUMER = "notifier"


class FleetStore:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._stream = layout.keys.stream("alerts")
        self._key = f"{layout.keys.namespace}:fleet:{{{self._stream}}}"  # in the stream's own slot

    def read(self) -> bytes:
        """The monitor's JSON; empty at first."""
        return self._layout.client.get(self._key) or b""

    def publish(self, read: bytes, state: str, alert: AlertMessage) -> bool:
        """Replace the state and append the alert, unless the state is no longer as it was read."""
        arguments = (read, state, alert.series, alert.model_dump_json())
        return bool(self._layout.connection.run("publish_fleet", [self._stream, self._key], *arguments))


class WebhookQueue:
    """A consumer group that only the holder of its lease reads, so that an alert never follows its end."""

    def __init__(self, layout: Layout, webhook: str, holder: str) -> None:
        self._layout, self._holder = layout, holder
        self._stream, self._group = layout.keys.stream("alerts"), f"webhook:{webhook}"
        self._lease = f"{layout.keys.namespace}:webhook:{webhook}"

    def hold(self, seconds: float) -> bool:
        """Take or renew the lease. Return whether it is this holder's."""
        return bool(self._layout.connection.run("lease", [self._lease], self._holder, int(seconds * 1000)))

    def release(self) -> None:
        self.hold(0)

    def read(self, block_seconds: float) -> list[tuple[bytes, bytes]]:
        """The oldest entries not acknowledged, each as its id and its JSON (empty if it was trimmed)."""
        try:
            return self._read("0", None) or self._read(">", int(block_seconds * 1000) or None)
        except ResponseError as error:
            if not any(code in str(error) for code in ("NOGROUP", "UNBLOCKED")):
                raise
        self._layout.connection.run("subscribe", [self._stream], self._group, _LOOK_BACK_SECONDS)
        return self._read(">", None)

    def acknowledge(self, entry_id: bytes) -> None:
        self._layout.client.xack(self._stream, self._group, entry_id)

    def _read(self, start: str, block: int | None) -> list[tuple[bytes, bytes]]:
        reply = self._layout.client.xreadgroup(
            self._group, _CONSUMER, {self._stream: start}, _BATCH_SIZE, block
        )
        return [
            (entry_id, (fields or {}).get(b"json", b""))
            for _, entries in reply or ()
            for entry_id, fields in entries
        ]
