"""The days that a forecast starts from: without stuck spells and long holidays, and with partial days."""

import numpy as np

from fpcb_stream.model import kernel
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.history import History, fill_gaps

_LEAST_SHARE = 0.3  # of a partial day's slots
_LATEST_DAYS = 14  # that are looked at for partial days
_TEMPLATE_DAYS = 7


def is_stuck(history: History, row: int) -> bool:
    """Whether a usable day is flat, in a series whose days are not."""
    return bool(kernel.is_stuck(**history.for_kernel(), row=row))


def warning_codes(history: History, **others: bool) -> tuple[str, ...]:
    """A band's warnings: those that the history's last day gives, and those of these others that apply."""
    codes = {
        "no_usable_yesterday": not history.usable[-1],
        "covariate_missing": False,  # which keeps its place in the order
        "flat_history": history.usable[-1] and is_stuck(history, len(history) - 1),
    }
    return tuple(code for code, applies in (codes | others).items() if applies)


def without_stuck_days(history: History) -> History:
    """The history in which stuck days count as gaps, once the sensor has recovered."""
    found = np.zeros(len(history), bool)
    count = kernel.find_stuck_days(**history.for_kernel(), found=found)
    return history.without_days(found) if count else history


def without_long_holidays(history: History, context: DayContext) -> History:
    """The history from which to forecast this day, in which long holidays that are over count as gaps."""
    if context.special:
        return history
    found = np.zeros(len(history), bool)
    count = kernel.find_long_holidays(**history.for_kernel(), found=found)
    return history.without_days(found) if count else history


def with_partial_days(history: History) -> History:
    """The history from which to forecast, with the partial days since the last usable one completed.

    A day's gaps get the shape of recent days, moved to meet its readings. Nothing is learned from the result.
    """
    if history.usable[-1]:
        return history
    usable = np.flatnonzero(history.usable)
    rows = np.arange(max(usable[-1] + 1, len(history) - _LATEST_DAYS), len(history))
    rows = rows[~history.excluded[rows] & history.observed[rows].any(axis=1)]
    if not len(rows):
        return history
    # Glitches are looked for in usable days alone, so here a value far outside those is left out.
    low, high = history.curves[usable].min(), history.curves[usable].max()
    plausible = np.abs(history.curves[rows] - (low + high) / 2) <= 1.5 * (high - low)
    completed = {}
    for row, kept in zip(rows.tolist(), plausible & history.observed[rows], strict=True):
        if kept.mean() >= _LEAST_SHARE:
            alike = usable[history.is_rest(history.kinds(usable)) == history.is_rest(history.kind(row))]
            template = history.curves[(alike if len(alike) else usable)[-_TEMPLATE_DAYS:]].mean(axis=0)
            seen = np.where(kept, history.curves[row], np.nan)
            filled = template + fill_gaps(seen - template)
            completed[row] = filled.clip(
                np.fmin.reduce(seen, initial=low), np.fmax.reduce(seen, initial=high)
            )
    return history.with_days(completed) if completed else history
