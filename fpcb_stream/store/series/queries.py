"""One series' latest alerts."""

from fpcb_stream.store.format.layout import Layout

_ALERTS_SEARCHED = 5000


def latest_alerts(layout: Layout, name: str) -> list[bytes]:
    """The JSON of this series' messages among the stream's newest, newest first."""
    entries = layout.client.xrevrange(layout.keys.stream("alerts"), count=_ALERTS_SEARCHED)
    wanted = name.encode()
    return [fields.get(b"json", b"") for _, fields in entries if fields.get(b"series") == wanted]
