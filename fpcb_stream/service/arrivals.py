"""The instants of readings that come with no time."""

import logging

from fpcb_stream.days.calendar import format_instant
from fpcb_stream.store.queue.groups import Batch, id_order

log = logging.getLogger(__name__)

_SKEW_MILLISECONDS = 2000  # by which Redis' clock may be ahead of an ingester's, and still be used


class ArrivalTimes:
    """Gives each reading that has no time an instant of its own, as near its arrival as can be known.

    That is the time in its entry's id, which is the same if the entry is delivered again. But ids never fall,
    so after one from the future they all bear that time, and the ingester's clock is used in their place.
    """

    def __init__(self) -> None:
        # By shard and series: the latest arrival, and the instant that it was given.
        self._latest: dict[int, dict[bytes | None, tuple[int, int]]] = {}
        self._warned = False

    def of(self, batch: Batch, now: int) -> dict[bytes, int]:
        """By entry id, for those of the batch's entries that have no time."""
        untimed = [entry for entry in batch.entries if b"time" not in entry[1]]
        if not untimed:
            return {}
        latest, instants, arrival = {} if batch.redelivered else self._latest.get(batch.shard, {}), {}, now
        for entry_id, fields in untimed:
            if (arrival := id_order(entry_id)[0]) > now + _SKEW_MILLISECONDS:
                self._warn(entry_id, now)
                arrival = now
            # Two readings of one millisecond are two readings, and not one and its correction.
            before, given = latest.get(series := fields.get(b"series"), (0, 0))
            instants[entry_id] = given + 1 if before <= arrival <= given else arrival
            latest[series] = arrival, instants[entry_id]
        self._latest[batch.shard] = {series: pair for series, pair in latest.items() if pair[1] >= arrival}
        return instants

    def _warn(self, entry_id: bytes, now: int) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "entry id %s is ahead of this host's clock (%s), so readings with no time go by that clock",
                entry_id.decode(),
                format_instant(now),
            )
