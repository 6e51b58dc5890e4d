"""What the Prometheus connector remembers: how far each query has got, and the series that it made."""

from collections.abc import Collection, Mapping, Sequence

from pydantic import BaseModel

from fpcb_stream.store.format.layout import Layout


class PulledSeries(BaseModel):
    """Where a series comes from."""

    query: str  # its name in the settings
    labels: dict[str, str]


class PullStore:
    """Reads and writes the cursors and the pulled series of one namespace."""

    def __init__(self, layout: Layout) -> None:
        self._client = layout.client
        self._cursors = f"{layout.keys.namespace}:prometheus:cursors"
        self._series = f"{layout.keys.namespace}:prometheus:series"

    def cursor(self, query: str, version: str) -> int | None:
        """The instant through which the query is pulled; None unless that was done by this version of it."""
        stored_version, _, instant = (self._client.hget(self._cursors, query) or b"").decode().partition(" ")
        return int(instant) if stored_version == version else None

    def save_cursor(self, query: str, version: str, instant: int) -> None:
        self._client.hset(self._cursors, query, f"{version} {instant}")

    def clear_cursor(self, query: str) -> None:
        self._client.hdel(self._cursors, query)

    def all_series(self) -> dict[str, PulledSeries]:
        stored = self._client.hscan_iter(self._series, count=1000)
        return {name.decode(): PulledSeries.model_validate_json(text) for name, text in stored}

    def series(self, names: Sequence[str]) -> dict[str, PulledSeries]:
        """Those of the names that were pulled."""
        texts = self._client.hmget(self._series, names) if names else []
        found = zip(names, texts, strict=True)
        return {name: PulledSeries.model_validate_json(text) for name, text in found if text}

    def claim(self, name: str, series: PulledSeries) -> PulledSeries:
        """Record a new series, unless another query just did. Return the record that stands."""
        self._client.hsetnx(self._series, name, series.model_dump_json())
        return self.series([name]).get(name, series)

    def save_series(self, series: Mapping[str, PulledSeries]) -> None:
        if series:
            texts = {name: record.model_dump_json() for name, record in series.items()}
            self._client.hset(self._series, mapping=texts)

    def remove_series(self, names: Collection[str]) -> None:
        if names:
            self._client.hdel(self._series, *names)
