"""The fleet's alert, and the alerts that a webhook keeps alive."""

from collections.abc import Collection

from fpcb_stream.messages import AlertMessage
from fpcb_stream.store.format.layout import Layout


class FleetStore:
    """The state of the fleet-wide drift alert."""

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


class OpenAlertStore:
    """The episodes whose end one webhook has not been told yet, each as JSON under its key."""

    def __init__(self, layout: Layout, webhook: str) -> None:
        self._layout = layout
        self._key = f"{layout.keys.namespace}:open-alerts:{webhook}"

    def all(self) -> list[bytes]:
        return list(self._layout.client.hvals(self._key))

    def get(self, key: str) -> bytes | None:
        text: bytes | None = self._layout.client.hget(self._key, key)
        return text

    def save(self, key: str, text: str) -> None:
        self._layout.connection.run("note", [self._key], key, text)  # a full Redis still takes this

    def remove(self, keys: Collection[str]) -> None:
        if keys:
            self._layout.client.hdel(self._key, *keys)
