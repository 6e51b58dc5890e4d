"""Online calibration of the bands around the whole curve, and of the pointwise quantiles."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.model import kernel
from fpcb_stream.model.bootstrap import Draw
from fpcb_stream.model.head import IssuedBand, Track
from fpcb_stream.model.network.inference import TRAINED_SHARES
from fpcb_stream.model.shapes.base import Shape
from fpcb_stream.model.table import DayTable
from fpcb_stream.model.task import Task

# On the logarithm of the width. A larger step keeps coverage nearer its level, and costs band score.
TRACKING_STEP = 0.015
# A band's first misses say most about how well the network suits its series. So after n days its correction
# counts 1 + gain * (days / (days + n)) ** 2 times. On training series, with the network's widths a tenth out,
# this takes away a third of the young days' error of coverage, and changes their score by under 0.3%.
_YOUNG_GAIN, _YOUNG_DAYS = 10.0, 30

# The shape as it comes counts for as much as the scores do once this many of them should have been misses.
PRIOR_MISSES = 40.0

# The network's quantiles count for as much as the first number of days' outcomes, and calibration remembers
# about the second. On training series, the pinball loss is then no higher than with no calibration.
_QUANTILE_PRIOR_DAYS, _QUANTILE_MEMORY_DAYS = 30, 120
_REST_DAYS = 28  # among which a value that the series rests at is sought


@lru_cache(maxsize=256)
def as_array(shares: tuple[float, ...]) -> FloatArray:
    """Return levels or quantiles as the kernel takes them, to be read only."""
    return np.broadcast_to(np.array(shares, float), len(shares))


@lru_cache(maxsize=1024)
def is_calibrated(levels: tuple[float, ...], days: int) -> tuple[bool, ...]:
    """Return whether so many scored days are enough for each level's conformal quantile.

    >>> is_calibrated((0.8, 0.95), 18)
    (True, False)
    """
    return tuple(level * (days + 1) - 1e-9 <= days for level in levels)


def past_scores(table: DayTable, column: str, *shape: int) -> FloatArray:
    """Return a column of scores, which are NaN on a day that has none. It is empty until the first."""
    return table[column] if column in table else np.empty((0, *shape), np.float32)


def track_misses(correction: FloatArray, misses: BoolArray, levels: Sequence[float]) -> None:
    """Move each level's correction by one outcome. It stands still only while misses come as promised."""
    kernel.track_misses(
        missed=misses, levels=as_array(tuple(levels)), step=TRACKING_STEP, correction=correction
    )


def band_scores(band: IssuedBand, curve: FloatArray, levels: FloatArray) -> FloatArray:
    """Return each level's width, plus a charge for the curve's largest excursion."""
    excess = np.fmax(np.maximum(band.lower - curve, curve - band.upper), 0).max(axis=1)
    scores: FloatArray = (band.upper - band.lower).mean(axis=1) + 2 / (1 - levels) * excess
    return scores


def nest(
    forecast: FloatArray, shape: Sequence[FloatArray] | FloatArray, limits: tuple[float, float]
) -> Shape:
    """Make the bands hold the forecast and each other, inside the limits."""
    edges, (lowest, highest) = np.array(shape, float, order="C"), limits
    kernel.nest_edges(
        forecast=np.ascontiguousarray(forecast, float), lowest=lowest, highest=highest, edges=edges
    )
    return Shape(edges[0], edges[1])


def stretch(levels: Sequence[float], scores: FloatArray, track: Track) -> tuple[FloatArray, int]:
    """Return the factor by which to stretch each level's shape, and how many of the `scores` it rests on."""
    factors = np.empty(len(levels))
    days = kernel.find_stretch(
        levels=as_array(tuple(levels)),
        scores=scores,
        correction=track.corrections[0],
        gain=1 + _YOUNG_GAIN * (_YOUNG_DAYS / (_YOUNG_DAYS + track.days)) ** 2,
        prior_misses=PRIOR_MISSES,
        factors=factors,
    )
    return factors, days


def needed_stretch(band: IssuedBand, curve: FloatArray, observed: FloatArray) -> FloatArray:
    """Return a day's scores: the factor that each level's shape needed in order to cover its curve.

    The `curve` is on the model's scale. It counts only where `observed` is not NaN.
    """
    scores = np.empty(len(band.lower), np.float32)
    kernel.score_band(
        centre=band.centre,
        sides=band.sides,
        soft_bounds=band.soft_bounds,
        curve=curve,
        observed=observed,
        scores=scores,
    )
    return scores


def track_band(levels: Sequence[float], track: Track, band: IssuedBand, observed: FloatArray) -> None:
    """Count a day in the track: whether its curve, in the series' units, left each level's band."""
    misses = np.empty(len(levels), bool)
    kernel.find_misses(lower=band.lower, upper=band.upper, observed=observed, missed=misses)
    track_misses(track.corrections[0], misses, levels)
    track.days += 1


def find_quantiles(
    shares: tuple[float, ...], track: Track, task: Task, draw: Draw, offsets: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Return a curve for each share on the model's scale, and which of their values are at no limit or rest.

    `offsets` are the network's quantiles, about the draw's centre and in its unit.
    """
    history, shape = task.history, (len(shares), len(draw.centre))
    quantiles, free = np.empty(shape), np.empty(shape, bool)
    kernel.find_quantiles(
        trained=as_array(TRAINED_SHARES),
        offsets=offsets,
        centre=draw.centre,
        unit=draw.unit,
        shares=as_array(shares),
        shifts=track.shifts,
        recent=np.ascontiguousarray(history.curves[history.window_rows()[-_REST_DAYS:], task.first_slot :]),
        limits=task.limits,
        quantiles=quantiles,
        is_free=free,
    )
    return quantiles, free


def track_quantiles(
    shares: tuple[float, ...], track: Track, issued: FloatArray, observed: FloatArray
) -> None:
    """Move the track's quantiles by one day's outcome. The step is smaller the more days it has seen."""
    days = min(_QUANTILE_PRIOR_DAYS + track.days, _QUANTILE_MEMORY_DAYS)
    kernel.track_quantiles(
        shares=as_array(shares), quantiles=issued, observed=observed, days=days, shifts=track.shifts
    )
