"""Notices a device whose clock, or time zone, is steadily wrong."""

import logging
from collections import deque

from fpcb_stream.days.calendar import MINUTE

log = logging.getLogger(__name__)

# An offset is steady if this many messages running agree on it to within `_SPREAD`. A buffer that is being
# resent does not, since its times advance faster than they arrive.
_MESSAGES = 3
_SPREAD = 20_000
_TOLERANCE = 5 * MINUTE  # the shortest slot: a smaller offset seldom moves a reading to another
_MOST_TOPICS = 10_000


class DeviceClocks:
    """Compares each topic's own times with their arrival, and warns once of a steady offset."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[tuple[int, int]]] = {}  # (arrival, offset)
        self._warned: set[str] = set()

    def note(self, topic: str, stated: int, arrived: int) -> None:
        if topic in self._warned or (topic not in self._recent and len(self._recent) >= _MOST_TOPICS):
            return
        recent = self._recent.setdefault(topic, deque(maxlen=_MESSAGES))
        recent.append((arrived, stated - arrived))
        offsets = [offset for _, offset in recent]
        if len(recent) < _MESSAGES or max(offsets) - min(offsets) > _SPREAD:
            return
        # A meter that stamps an interval with its start is rightly one interval behind.
        interval = (arrived - recent[0][0]) // (_MESSAGES - 1)
        if min(offsets) > _TOLERANCE or max(offsets) < -interval - _TOLERANCE:
            self._warned.add(topic)
            log.warning(
                "the times on %r are steadily %d minutes %s this machine's clock, so its readings may be in "
                "the wrong slots: set the device's clock, name its zone with --timezone, or leave --time out",
                topic,
                round(abs(offsets[-1]) / MINUTE),
                "ahead of" if offsets[-1] > 0 else "behind",
            )
