"""What the recent days say of the next one."""

from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.model.basis import smoother
from fpcb_stream.model.history import SATURDAY, SUNDAY

_MEAN_DAYS = 28
_FADE = 0.78  # a day, for the means that follow the last week or so
POINTWISE_COUNT = 13


class Regressors(NamedTuple):
    """Curves are departures from `mean`, so a series' level and its slow drift need no fitting."""

    mean: FloatArray  # (slots,)
    yesterday: FloatArray
    lately: FloatArray  # a fading mean of all days
    alike_lately: FloatArray  # the same, of working days or of rest days, as the next one is
    pointwise: FloatArray  # (POINTWISE_COUNT, slots)
    kind: int
    variance: float  # of the recent days about their mean
    surprise: float  # yesterday's mean square departure from days of its kind


def regressors(curves: FloatArray, kinds: IntArray, kind: int) -> Regressors:
    """For a day of this kind that follows `curves`. A special day is taken to be like a Sunday."""
    days, slots = curves.shape
    mean = curves[-_MEAN_DAYS:].mean(axis=0)
    centred = curves - mean
    age = np.arange(days)[::-1]
    fading = _FADE**age
    weekdays, rest = np.minimum(kinds, SUNDAY), kinds >= SATURDAY

    def average(chosen: BoolArray, otherwise: FloatArray, weights: FloatArray | float = 1.0) -> FloatArray:
        weights = chosen * weights
        total = weights.sum()
        return weights @ centred / total if total else otherwise

    nothing, yesterday = np.zeros(slots), centred[-1]
    is_alike = rest == (kind >= SATURDAY)
    alike = average(is_alike & (age < _MEAN_DAYS), nothing)
    alike_lately = average(is_alike, nothing, fading)
    last_alike = centred[is_alike][-1] if is_alike.any() else nothing
    same_weekday = average(weekdays == min(kind, SUNDAY), alike)
    yesterdays_like = average((rest == rest[-1]) & (age > 0), nothing)
    yesterdays_weekday = average((weekdays == weekdays[-1]) & (age > 0), yesterdays_like)
    surprise = yesterday - (yesterdays_like + yesterdays_weekday) / 2

    pointwise = np.empty((POINTWISE_COUNT, slots))
    pointwise[:6] = yesterday, yesterdays_weekday, same_weekday, alike, alike_lately, last_alike
    pointwise[6] = mean @ smoother(slots, slots / 16) - mean
    pointwise[7] = centred[-14:].max(axis=0)
    pointwise[8] = yesterday[-1] * np.exp(-12 * np.arange(slots) / slots)
    pointwise[9:] = [[yesterday[-1]], [surprise[-1]], [surprise[-slots // 6 :].mean()], [surprise.mean()]]
    variance, surprise_size = np.vdot(centred, centred) / centred.size, surprise @ surprise / slots
    lately = fading @ centred / fading.sum()
    return Regressors(mean, yesterday, lately, alike_lately, pointwise, kind, variance, surprise_size)
