"""Finds the days on which a series' values were multiplied by a constant, as from watts to kilowatts."""

import math
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray

# The constants are chosen so that seasons, weekends and shutdowns in the training corpus seldom pass.
_DAYS_BEFORE, _DAYS_AFTER = 28, 14  # that are compared
_FEWEST_BEFORE = 5
_LEAST_STEP = math.log(2.5)  # from one day to the next
# A vast change is accepted on its second day. A lesser one needs four, and a closer daily pattern.
_VAST_GAP, _VAST_CORRELATION = math.log(40), 0.5
_LESSER_RATIO, _LESSER_DAYS, _LESSER_CORRELATION = math.log(4.5), 4, 0.8
_FALL_DAYS = 8  # a lesser fall needs these, as snow or a shutdown may last a week and then end at once
_LONGEST_STEP_DAYS = 4  # across a longer gap, a lesser change may be the season's
_SPREAD_TOLERANCE = math.log(2)  # between the ratio of the days' ranges and that of their sizes
_ROUNDING = math.log(1.6)  # a ratio this near to a power of ten is taken to be it
_WEEK = 7


class UnitChange(NamedTuple):
    """Values before `day` times `ratio` are in the unit of those after it. The day itself may hold both."""

    day: int
    ratio: float

    def spoils(self, days: IntArray) -> BoolArray:
        """Which of these days' forecasts were made in the wrong unit, before the change could be known."""
        return (self.day <= days) & (days <= self.day + (_FALL_DAYS if self.ratio < 1 else _LESSER_DAYS))


def find_unit_changes(
    days: IntArray, curves: FloatArray, ranked: FloatArray, special: BoolArray
) -> tuple[UnitChange, ...]:
    """The changes among usable days, oldest first. `ranked` is `curves`, with each day's values sorted."""
    trim = curves.shape[1] // 16  # so that a glitch does not count
    lows, highs = ranked[:, trim], ranked[:, -1 - trim]
    sizes = np.maximum(-lows, highs)
    rows = np.flatnonzero((sizes > 0) & ~special & ((highs > lows) | (curves.shape[1] == 1)))
    logs, spreads = np.log(sizes[rows]), (highs - lows)[rows] / sizes[rows]
    changes, earliest = [], _FEWEST_BEFORE
    while (found := _first_change(logs, spreads, curves, rows, days[rows], earliest)) is not None:
        start, log_ratio = found
        # The day of the change looks like a day in whichever unit gives the larger values.
        changes.append(UnitChange(int(days[rows[start - (log_ratio < 0)]]), math.exp(log_ratio)))
        logs[:start] += log_ratio
        earliest = start + 1
    return tuple(changes)


def _first_change(
    logs: FloatArray, spreads: FloatArray, curves: FloatArray, rows: IntArray, days: IntArray, earliest: int
) -> tuple[int, float] | None:
    """The first index in a new unit, and the logarithm of the ratio. `spreads` are ranges over sizes."""
    steps = logs[earliest:-1] - logs[earliest - 1 : -2]  # the last day alone shows nothing
    starts = earliest + np.flatnonzero(np.abs(steps) > _LEAST_STEP)
    if not len(starts):
        return None
    padded = np.concatenate([np.full(_DAYS_BEFORE, np.nan), logs, np.full(_DAYS_AFTER, np.nan)])
    # Signed so that each candidate is a rise.
    around = padded[starts[:, None] + np.arange(_DAYS_BEFORE + _DAYS_AFTER)]
    signs = np.sign(steps[starts - earliest])
    around *= signs[:, None]
    before, after = around[:, :_DAYS_BEFORE], around[:, _DAYS_BEFORE:]
    highest = -np.sort(-before, axis=1)[:, 1]  # but for one wild day
    # One that is over within four days, such as a first weekend, was no change after all.
    vast = np.fmin.reduce(after[:, :_LESSER_DAYS], axis=1) > highest + _VAST_GAP
    known = np.isfinite(after).sum(axis=1)
    beyond = (after > highest[:, None]).sum(axis=1)
    needed = np.maximum(np.where(signs < 0, _FALL_DAYS, _LESSER_DAYS), 0.7 * known)
    lesser = (beyond >= needed) & (after[:, 0] > highest)
    lesser &= days[starts] - days[starts - 1] <= _LONGEST_STEP_DAYS
    for index in np.flatnonzero(vast | lesser).tolist():
        start = int(starts[index])
        old = np.arange(max(start - _WEEK, 0), start)
        floor = highest[index] + _VAST_GAP if vast[index] else -np.inf
        new = start + np.flatnonzero(after[index, :_WEEK] > floor)
        log_ratio = float(np.median(logs[new]) - np.median(logs[old]))
        spread = np.log((np.median(spreads[new]) + 1e-12) / (np.median(spreads[old]) + 1e-12))
        likeness = _correlation(curves[rows[old]], curves[rows[new]])
        if vast[index]:  # a series of plain noise has no pattern to keep, but it keeps its spread closely
            accepted = abs(spread) < _SPREAD_TOLERANCE * (3 if likeness > _VAST_CORRELATION else 0.5)
        else:
            accepted = (
                abs(log_ratio) > _LESSER_RATIO
                and abs(spread) < _SPREAD_TOLERANCE
                and likeness > _LESSER_CORRELATION
            )
        if accepted:
            rounded = round(log_ratio / math.log(10)) * math.log(10)
            return start, rounded if abs(log_ratio - rounded) < _ROUNDING else log_ratio
    return None


def _correlation(old: FloatArray, new: FloatArray) -> float:
    """Between the median curves of two sets of days."""
    first, second = (np.median(days, axis=0) for days in (old, new))
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
