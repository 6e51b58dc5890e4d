"""A seeded feed with gaps, repeats, corrections and bad readings, hour by hour without end."""

import math
import random
from itertools import count

from fpcb_stream.days.calendar import MINUTE, format_instant
from tests.inline import instant

HOUR = 60 * MINUTE
START = instant("2005-03-19T23:00Z")  # a week before the clocks change
SERIES_KEYS = {
    "clock": "data",
    "timezone": "Europe/Paris",
    "slot_minutes": 60,
    "bootstrap": 50,
    "warmup_days": 3,
    "window_days": 20,
    "horizon_days": 2,
    "update_times": ["12:00"],
}


def series_names(how_many):
    return [f"hall {{{number}}}: é" for number in range(how_many)]


def rounds(seed, names):
    """Lists of (entry, whether it goes on `fpcb:readings` whatever its shard).

    A round has one entry a series at most, so any part of it may be sent again. A mistake is corrected in the
    next round, from another shard, and never lies in a slot that an update or a close could take in first.
    """
    rng = random.Random(seed)
    for moment in count(START, HOUR):
        mistakes, readings, afterthoughts = [], [], []
        for name in names:
            value = 10 + 3 * math.sin(moment / HOUR * math.pi / 12) + rng.gauss(0, 0.5)
            entry = {"series": name, "time": format_instant(moment), "value": f"{value:.3f}"}
            if rng.random() < 0.02:
                continue
            if moment // HOUR % 24 in range(2, 8) and rng.random() < 0.2:
                mistakes.append((entry | {"value": "99"}, True))
            readings.append((entry, False))
            if rng.random() < 0.1:
                afterthoughts.append((entry | rng.choice([{}, {"value": "NaN"}]), rng.random() < 0.5))
        yield from filter(None, (mistakes, readings, afterthoughts))
