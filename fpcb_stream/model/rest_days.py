"""Finding the weekdays on which a series rests."""

from functools import cache
from itertools import combinations

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray

MOST_WEEKS = 26
_HALF_LIFE_WEEKS = 6  # so a weekend that moves is followed about seven weeks later
# A split of the week must explain this share of the differences within weeks, plus the second figure over
# the number of weeks. Both were set so that weather and simulated noise seldom pass.
_LEAST_SHARE, _YOUNG_SHARE = 0.15, 1.2
# The usual weekend is kept while it explains this much of what the best split does. A shop that closes on
# Sundays alone gives 0.42, and one that also closes on Saturday afternoons about 0.7.
_KEPT_SHARE = 0.55


def find_weekend(weeks: FloatArray, sound: BoolArray, usual: tuple[int, ...]) -> tuple[int, ...]:
    """The weekdays whose curves differ from the rest in the same way, week after week.

    Parameters
    ----------
    weeks
        (weeks, 7, slots), oldest first. The second axis is the weekday, from Monday.
    sound
        (weeks, 7): the days to go by.
    usual
        The answer unless the series clearly says otherwise.
    """
    full = sound.sum(axis=1) >= 4
    if full.sum() < 2:
        return usual
    weights = 0.5 ** (np.arange(len(weeks))[::-1][full] / _HALF_LIFE_WEEKS)
    sound = sound[full, :, None]
    weeks = np.where(sound, weeks[full], 0)
    means = weeks.sum(axis=1, keepdims=True) / sound.sum(axis=1, keepdims=True)
    departures = (weeks - means) * sound
    # Every week counts alike, whatever its unit and whatever glitch it holds.
    sizes = np.sqrt((departures**2).sum(axis=(1, 2)))
    varied = sizes > 1e-9 * np.abs(means).max(axis=(1, 2))
    if varied.sum() < 2:
        return usual
    weights = weights[varied]
    factors = (weights / sizes[varied])[:, None, None]
    departures = departures[varied] * factors
    # Products of different weeks only, since within one week noise agrees with itself.
    total = departures.sum(axis=0)
    products = total @ total.T - (departures @ departures.transpose(0, 2, 1)).sum(axis=0)
    products /= weights.sum() ** 2 - weights @ weights
    splits, contrasts = _splits()
    shares = np.vecdot(contrasts @ products, contrasts)
    best, usual_contrast = int(shares.argmax()), _contrast(usual)
    if (
        shares[best] < _LEAST_SHARE + _YOUNG_SHARE * (weights @ weights) / weights.sum() ** 2
        or usual_contrast @ products @ usual_contrast > _KEPT_SHARE * shares[best]
    ):
        return usual
    found = splits[best]
    # The few days that stand out are the weekend, unless they are busy days far from the usual one.
    if set(found).isdisjoint(usual) and contrasts[best] @ total.sum(axis=1) > 0:
        others = tuple(day for day in range(7) if day not in found)
        shapes = (weeks[varied] * factors).sum(axis=0).std(axis=1)
        if contrasts[best] @ shapes >= 0:
            return others
    return found


@cache
def _splits() -> tuple[list[tuple[int, ...]], FloatArray]:
    splits = [split for size in (1, 2, 3) for split in combinations(range(7), size)]
    return splits, np.array([_contrast(split) for split in splits])


def _contrast(days: tuple[int, ...]) -> FloatArray:
    """Weights of unit length that compare these weekdays with the others."""
    contrast: FloatArray = np.array([(day in days) - len(days) / 7 for day in range(7)])
    return contrast / (float(np.linalg.norm(contrast)) or 1)
