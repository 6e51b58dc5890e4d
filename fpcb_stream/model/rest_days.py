"""Finding the weekdays on which a series rests."""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model import kernel

MOST_WEEKS = 26
_HALF_LIFE_WEEKS = 6  # so a weekend that moves is followed about seven weeks later
# A split of the week must explain this share of the differences within weeks, plus the second figure over
# the number of weeks. Both were set so that weather and simulated noise seldom pass.
_LEAST_SHARE, _YOUNG_SHARE = 0.15, 1.2
# The usual weekend is kept while it explains this much of what the best split does. A shop that closes on
# Sundays alone gives 0.42, and one that also closes on Saturday afternoons about 0.7.
_KEPT_SHARE = 0.55


def find_weekend(
    days: dict[str, Any], first_weekday: int, stop: int, weeks: int, usual: tuple[int, ...]
) -> tuple[int, ...]:
    """The weekdays whose curves differ from the rest in the same way, week after week.

    Parameters
    ----------
    days, first_weekday
        A history as the kernel takes it, and the weekday of its first row.
    stop, weeks
        It goes by so many weeks before this row.
    usual
        The answer unless the series clearly says otherwise.
    """
    products, effective_weeks = np.empty((7, 7)), np.empty(1)
    departures, shapes = np.empty((2, 7, days["curves"].shape[1]))
    if not kernel.compare_weekdays(
        **days,
        first_weekday=first_weekday,
        stop=stop,
        weeks=weeks,
        kept=0.5 ** (1 / _HALF_LIFE_WEEKS),
        products=products,
        departures=departures,
        shapes=shapes,
        effective_weeks=effective_weeks,
    ):
        return usual
    splits, contrasts = _splits()
    shares = np.vecdot(contrasts @ products, contrasts)
    best, usual_contrast = int(shares.argmax()), _contrast(usual)
    if (
        shares[best] < _LEAST_SHARE + _YOUNG_SHARE / effective_weeks[0]
        or usual_contrast @ products @ usual_contrast > _KEPT_SHARE * shares[best]
    ):
        return usual
    found = splits[best]
    # The few days that stand out are the weekend, unless they are busy days far from the usual one.
    is_busy = set(found).isdisjoint(usual) and contrasts[best] @ departures.sum(axis=1) > 0
    if is_busy and contrasts[best] @ shapes.std(axis=1) >= 0:
        return tuple(day for day in range(7) if day not in found)
    return found


@cache
def _splits() -> tuple[list[tuple[int, ...]], FloatArray]:
    splits = [split for size in (1, 2, 3) for split in combinations(range(7), size)]
    return splits, np.array([_contrast(split) for split in splits])


@cache
def _contrast(days: tuple[int, ...]) -> FloatArray:
    """Weights of unit length that compare these weekdays with the others."""
    contrast: FloatArray = np.array([(day in days) - len(days) / 7 for day in range(7)])
    return contrast / (float(np.linalg.norm(contrast)) or 1)
