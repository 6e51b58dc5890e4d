"""Limits that a series seems to have, though nobody stated them: saturation, capacity, a floor."""

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.calibration import NO_ENVELOPE
from fpcb_stream.model.history import History

_EXTREME_DAYS = 10
_MARGIN, _MARGIN_DAYS = 0.2, 150


def envelope(history: History, first_slot: int) -> FloatArray:
    """The window's least and greatest values, moved out by how far its most extreme days lie apart.

    So it hugs a bound that is reached often, and stays far from a long tail or a short history.
    """
    rows = history.window_rows()
    rank = min(_EXTREME_DAYS, len(rows) // 3)
    if not rank:
        return NO_ENVELOPE
    curves = history.curves[rows, first_slot:]
    extremes = np.array([np.sort(curves.min(axis=1)), np.sort(curves.max(axis=1))[::-1]])
    bounds: FloatArray = extremes[:, 0] + (_MARGIN + _MARGIN_DAYS / len(rows)) * (
        extremes[:, 0] - extremes[:, rank]
    )
    return bounds
