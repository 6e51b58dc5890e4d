"""Keeps Home Assistant's devices, and their states, current on the broker."""

import time

from fpcb_stream.connectors.current import CurrentSlots
from fpcb_stream.connectors.mqtt import discovery
from fpcb_stream.connectors.mqtt.publisher import Publisher
from fpcb_stream.connectors.mqtt.topics import OutputTopics
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import Store
from fpcb_stream.store.outputs.bridges import BridgeNotes

REFRESH_SECONDS = 2.0
_REST_RATIO = 10  # a large fleet is read for at most a tenth of the time, so that readings still flow


class HomeAssistant:
    """Announces each forecast series, and publishes its state when that changes. All is retained."""

    def __init__(self, store: Store, publisher: Publisher, notes: BridgeNotes, topics: OutputTopics) -> None:
        self._store, self._publisher, self._notes, self._topics = store, publisher, notes, topics
        self._slots = CurrentSlots(store)
        self.will = topics.status, "offline"
        self._configured: dict[str, SeriesSettings] = {}  # as they were when each series was announced
        self._states: dict[str, str] = {}
        self._online = False
        self._due_at = 0.0

    def connected(self) -> None:
        """Publish everything again: the broker may have lost it, and has published the will."""
        self._configured, self._states, self._online, self._due_at = {}, {}, False, 0.0

    def leave(self) -> None:
        """A broker drops the will of a client that disconnects in good order."""
        self._publisher.retain(*self.will)

    def refresh(self, now: int) -> None:
        """Publish what has changed, if it is time to look and the broker has caught up."""
        if time.monotonic() < self._due_at or self._publisher.pending:
            return
        started, settings = time.thread_time(), self._store.settings.current()
        names = [name for name in self._store.state.names() if settings.for_series(name).role == "target"]
        fleet = self._slots.read(names, now)
        self._slots.keep_only(names)
        for name in set(self._notes.announced) - set(names):
            # An empty message removes an entity, and a retained message.
            for topic in (
                *discovery.config_topics(settings, self._topics, name).values(),
                self._topics.state(name),
            ):
                self._publisher.retain(topic, "")
            self._configured.pop(name, None)
            self._states.pop(name, None)
        self._notes.announced = names
        for series in fleet:
            if self._states.get(series.name) != (state := discovery.state(series)):
                self._states[series.name] = state
                self._publisher.retain(self._topics.state(series.name), state)
            if self._configured.get(series.name) is not series.settings:
                known, self._configured[series.name] = self._configured.get(series.name), series.settings
                if known != series.settings:
                    for topic, config in discovery.configs(settings, self._topics, series).items():
                        self._publisher.retain(topic, config)
        if not self._online:  # last, so that no state of an earlier run is shown as current
            self._online = True
            self._publisher.retain(self._topics.status, "online")
        self._due_at = time.monotonic() + max(REFRESH_SECONDS, _REST_RATIO * (time.thread_time() - started))
