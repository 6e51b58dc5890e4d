"""The alert that concerns the whole fleet."""

from fpcb_stream.messages import AlertMessage
from fpcb_stream.store.format.layout import Layout

_ALERTS_SEARCHED = 5000


class FleetStore:
    """The state of the fleet-wide drift alert."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._stream = layout.keys.stream("alerts")
        self._key = f"{layout.keys.namespace}:fleet:{{{self._stream}}}"  # in the stream's own slot

    def read(self) -> bytes:
        """The monitor's JSON; empty at first."""
        return self._layout.client.get(self._key) or b""

    def publish(self, read: bytes, state: bytes, alert: AlertMessage) -> bool:
        """Replace the state and append the alert, unless the state is no longer as it was read."""
        arguments = (read, state, alert.series, alert.model_dump_json())
        return bool(self._layout.connection.run("publish_fleet", [self._stream, self._key], *arguments))


def latest_alerts(layout: Layout, name: str) -> list[bytes]:
    """The JSON of this series' messages among the stream's newest, newest first."""
    entries = layout.client.xrevrange(layout.keys.stream("alerts"), count=_ALERTS_SEARCHED)
    wanted = name.encode()
    return [fields.get(b"json", b"") for _, fields in entries if fields.get(b"series") == wanted]
