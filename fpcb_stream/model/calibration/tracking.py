"""What both kinds of calibration share: the count of days that a level needs, and tracking of its misses."""

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray

SCORE_DAYS = 365
# On the logarithm of the width. A larger step keeps coverage nearer its level, and costs band score.
TRACKING_STEP = 0.015
_CORRECTION_RANGE = (-1.0, 2.0)


def conformal_ranks(levels: FloatArray, days: int) -> FloatArray:
    """Which of so many scores, counted from 1 for the least, is each level's conformal quantile.

    A level is calibrated once its rank is among them.

    >>> conformal_ranks(np.array([0.8, 0.95]), 18)
    array([16., 19.])
    """
    ranks: FloatArray = np.ceil(levels * (days + 1) - 1e-9)
    return ranks


def tracked(correction: FloatArray, missed: BoolArray, levels: FloatArray) -> FloatArray:
    """The correction after one more day. It stands still only while misses come at the promised rate."""
    moved: FloatArray = (correction + TRACKING_STEP * (missed - (1 - levels))).clip(*_CORRECTION_RANGE)
    return moved
