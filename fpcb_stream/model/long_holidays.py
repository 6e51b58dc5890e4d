"""Long holidays, which must not stand in for the working days that follow them."""

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.history import History

_RECENT_DAYS = 35  # a holiday that ended before these has no bearing on a forecast
_SHORTEST_DAYS = 5  # in a row; Easter's four are an ordinary long weekend
_FEWEST_SPECIAL_DAYS = 3
_COMPARED_DAYS = 10  # the working days before a holiday that it is compared with
# How far a declared holiday must lie from those, in their own scatter. At 1.5, one in eight simulated
# holidays that changed nothing passed.
_DECLARED_CONTRAST = 2.0
_LONGEST_UNDECLARED_DAYS = 130
_UNDECLARED_CONTRAST = 4.0  # how far the return must jump, in ranges of the holiday's last days


def without_long_holidays(history: History, context: DayContext) -> History:
    """The history from which to forecast this day, in which long holidays that are over count as gaps.

    A long holiday is five or more rest days in a row, most of them special, that differ from the working
    days before them. One that was not declared is known by its end: the series was low for a working week
    or more, and then jumped back to where it had been.
    """
    if context.special:
        return history
    rows = np.flatnonzero(history.usable)
    working = rows[~history.is_rest(history.kinds(rows))]
    holidays = _declared(history, working)
    if undeclared := _undeclared(history, working[working >= len(history) - _LONGEST_UNDECLARED_DAYS]):
        holidays.append(undeclared)
    if not holidays:
        return history
    return history.without_days(np.concatenate([np.arange(each.start, each.stop) for each in holidays]))


def _declared(history: History, working: IntArray) -> list[slice]:
    if np.count_nonzero(history.special[-_RECENT_DAYS:]) < _FEWEST_SPECIAL_DAYS:
        return []
    holidays = []
    for run in _runs(history.is_rest(history.kinds(np.arange(len(history))))):
        if run.stop - run.start < _SHORTEST_DAYS or run.stop <= len(history) - _RECENT_DAYS:
            continue
        during = history.curves[run][history.special[run] & history.usable[run]]
        before = history.curves[working[working < run.start][-_COMPARED_DAYS:]]
        if min(len(during), len(before)) >= _FEWEST_SPECIAL_DAYS:
            usual = np.median(before, axis=0)
            if _distance(during, usual) > _DECLARED_CONTRAST * _distance(before, usual):
                holidays.append(run)
    return holidays


def _undeclared(history: History, working: IntArray) -> slice | None:
    week = _SHORTEST_DAYS
    if len(working) <= 2 * week:
        return None
    levels = history.curves[working].sum(axis=1)
    first = max(int(np.searchsorted(working, len(history) - _RECENT_DAYS)), 2 * week)
    if first >= len(levels):
        return None
    back = first + int((levels[first:] - levels[first - 1 : -1]).argmax())
    low = levels[back - week : back].tolist()
    jump = levels[back] - max(low)
    if jump <= _UNDECLARED_CONTRAST * (max(low) - min(low)):
        return None
    is_high = levels > max(low) + jump / 2
    start = 1 + int(np.flatnonzero(is_high[:back]).max(initial=-1))
    if start < week or is_high[start - week : start].sum() < week - 1 or is_high[back:].mean() < 0.75:
        return None
    if abs(np.median(levels[start - week : start]) - levels[back]) > jump / 2:
        return None
    return slice(working[start - 1] + 1, working[back])


def _runs(flags: BoolArray) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _distance(curves: FloatArray, usual: FloatArray) -> float:
    return float(np.median(np.abs(curves - usual).mean(axis=1)))
