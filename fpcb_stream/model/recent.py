"""The last four weeks, cleaned of stuck spells, spikes and level shifts, so that none of them lingers."""

from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.model.history import History

RECENT_DAYS = 29  # four weeks before yesterday
_FEWEST_DAYS = 14
_FLAT_SHARE = 0.01  # of the range of a quiet day
_WILD_DAYS = 3  # an extreme that comes more often than this is part of the series
_WEEK = 7


class Recent(NamedTuple):
    rows: IntArray  # into the history, oldest first
    curves: FloatArray
    kinds: IntArray
    settled_row: int = 0  # the first at the present level, after a shift among these days


def recent_days(history: History, stop: int) -> Recent:
    """The sound days among the `RECENT_DAYS` before row `stop`."""
    start = max(stop - RECENT_DAYS, 0)
    return _cleaned(history, start + np.flatnonzero(history.usable[start:stop]))


def latest_days(history: History) -> Recent:
    """As `recent_days` at the history's end, but it reaches across a long gap."""
    rows = np.flatnonzero(history.usable)
    count = max(_FEWEST_DAYS, int((rows >= len(history) - RECENT_DAYS).sum()))
    return _cleaned(history, rows[-count:])


def is_stuck(history: History, row: int) -> bool:
    """Whether a usable day is flat, in a series whose days are not."""
    start = max(row + 1 - RECENT_DAYS, 0)
    return bool(_stuck(history, start + np.flatnonzero(history.usable[start : row + 1]))[-1])


def _cleaned(history: History, rows: IntArray) -> Recent:
    if len(rows) < _WILD_DAYS + 1:
        return Recent(rows, history.curves[rows], history.kinds(rows))
    rows = rows[~_stuck(history, rows)]
    curves, settled_row = history.curves[rows], 0
    if shift := _level_shift(curves.mean(axis=1)):
        curves = _at_latest_level(curves, *shift)
        if shift[0] >= _WEEK:  # a day or two at another level may only have been a spike
            settled_row = int(rows[shift[1]])
    return Recent(rows, _without_spikes(curves), history.kinds(rows), settled_row)


def _stuck(history: History, rows: IntArray) -> BoolArray:
    curves = history.curves[rows]
    ranges = curves.max(axis=1) - curves.min(axis=1)
    flat: BoolArray = ranges < _FLAT_SHARE * np.sort(ranges)[len(rows) // 4]
    if not flat.any():
        return flat
    # A site that closes on holidays, or on the same day each week, is not stuck.
    weekly = (np.abs(rows[:, None] - rows[flat]) == _WEEK).any(axis=1)
    return np.asarray(flat & ~weekly & ~history.special[rows])


def _level_shift(levels: FloatArray) -> tuple[int, int] | None:
    """Where the old level stops and the new one starts, if they are further apart than either's range.

    The day of the change may lie between them.
    """
    for between in (0, 1):
        if len(levels) < _WEEK + 2 + between:
            break
        stop = 1 + int(np.abs(levels[1 + between :] - levels[: -1 - between]).argmax())
        old, new = levels[:stop].tolist(), levels[stop + between :].tolist()
        if len(new) >= 2 and max(len(old), len(new)) >= _WEEK:
            jump = max(min(new) - max(old), min(old) - max(new))
            if jump > max(max(old) - min(old), max(new) - min(new)):
                return stop, stop + between
    return None


def _at_latest_level(curves: FloatArray, stop: int, start: int) -> FloatArray:
    old, new = curves[:stop], curves[start:]
    stretch = new.std() / old.std() if old.std() else 1
    moved = new.mean() + stretch * (old - old.mean())
    return np.vstack([moved, np.tile(new.mean(axis=0), (start - stop, 1)), new])


def _without_spikes(curves: FloatArray) -> FloatArray:
    rank = min(_WILD_DAYS, len(curves) // 4)
    lows, highs = np.sort(curves.min(axis=1)), np.sort(curves.max(axis=1))
    span = highs[-1 - rank] - lows[rank]
    low, high = lows[rank] - span, highs[-1 - rank] + span
    if low <= lows[0] and highs[-1] <= high:
        return curves
    cleaned = np.where((curves < low) | (curves > high), np.median(curves, axis=0), curves)
    cleaned[-1] = np.clip(curves[-1], low, high)  # it may be the start of something
    return cleaned
