"""Telling when the service was down, so that senders get time to resend what they kept back."""

from fpcb_stream.engine.timing import Outage
from fpcb_stream.store import Store

_NOTE_EVERY = 1000


class Uptime:
    """One scheduler's part in the record of when any was at work.

    A gap in that record is an outage, whatever its cause: the schedulers were stopped, the host slept, Redis
    was away or full, or the clock stepped forward.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._latest: tuple[int, Outage | None] | None = None  # when it last noted, and what it was told

    def note(self, now: int) -> Outage | None:
        """Note that the service is up. Return its latest outage, which may be one that ends just now."""
        latest = self._latest
        if latest is None or not 0 <= now - latest[0] < _NOTE_EVERY:
            latest = self._latest = now, self._store.health.note_uptime(now)
        return latest[1]
