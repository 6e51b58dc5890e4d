"""Reads for those who only look: a little of every series, and one series' latest alerts."""

from collections.abc import Iterator, Sequence

from fpcb_stream.store.format.layout import Layout

_BATCH = 500
_ALERTS_SEARCHED = 5000


def cursors_and_watches(layout: Layout, names: Sequence[str]) -> Iterator[tuple[bytes, bytes] | None]:
    """Each series' two JSON texts, empty if it has none yet; None if its key is damaged."""
    for first in range(0, len(names), _BATCH):
        pipeline = layout.connection.pipeline()
        for name in names[first : first + _BATCH]:
            pipeline.hmget(layout.keys.series(name, "state"), ("cursor", "watch"))
        for reply in pipeline.execute(raise_on_error=False):
            yield None if isinstance(reply, Exception) else (reply[0] or b"", reply[1] or b"")


def latest_alerts(layout: Layout, name: str) -> list[bytes]:
    """The JSON of this series' messages among the stream's newest, newest first."""
    entries = layout.client.xrevrange(layout.keys.stream("alerts"), count=_ALERTS_SEARCHED)
    wanted = name.encode()
    return [fields.get(b"json", b"") for _, fields in entries if fields.get(b"series") == wanted]
