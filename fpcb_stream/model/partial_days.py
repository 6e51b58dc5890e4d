"""Days that were too little measured to be usable, but are the latest news of a series."""

import numpy as np

from fpcb_stream.model.history import History, fill_gaps

_LEAST_SHARE = 0.3  # of a day's slots
_LATEST_DAYS = 14  # that are looked at
_TEMPLATE_DAYS = 7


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
