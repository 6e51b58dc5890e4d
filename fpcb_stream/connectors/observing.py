"""A series' value at this moment, on the scale of its band."""

import math
from typing import NamedTuple

import numpy as np

from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.settings import SeriesSettings


class Observation(NamedTuple):
    """What a series' readings say of its current slot, and of the two before it."""

    value: float | None  # the current slot's so far, or else the last slot's
    finished: tuple[int, float] | None  # the start and the value of the newest finished slot


NOTHING_OBSERVED = Observation(None, None)


def span_to_observe(settings: SeriesSettings, start: int, end: int) -> tuple[int, int]:
    """The readings that `observe` needs for the slot from `start` to `end`."""
    before, after = settings.aggregation.reach
    return start - 2 * settings.slot_minutes * MINUTE - before, end + 1 + after


def observe(
    settings: SeriesSettings, readings: Readings, start: int, end: int, newest: int, now: int
) -> Observation:
    """The current slot runs from `start` to `end`, and the series' newest reading is of `newest`."""
    aggregation, length = settings.aggregation, settings.slot_minutes * MINUTE
    # The part of the slot that the readings speak for.
    lead = end - aggregation.last_reading_due(end)
    until = min(now if aggregation.holds else newest + lead, end)
    edges = [start - 2 * length, start - length, start] + [until] * (until > start)
    values = aggregation.unbounded.into_slots(readings, np.array(edges), now).values
    if until > start and (aggregation.kind == "sum" or aggregation.is_counter):
        values[2] *= (end - start) / (until - start)  # an amount, at this pace, for the whole slot
    older, last, *so_far = aggregation.bound(values).tolist()
    finished = [
        (slot_start, value)
        for slot_start, value in ((edges[1], last), (edges[0], older))
        if math.isfinite(value) and aggregation.has_passed(slot_start + length, newest, now)
    ]
    value = next((value for value in (*so_far, last) if math.isfinite(value)), None)
    return Observation(value, finished[0] if finished else None)
