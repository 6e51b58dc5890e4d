"""What the date alone says of a day: a few holidays that much of the world keeps, and its day last year."""

from datetime import date
from functools import lru_cache

import numpy as np
from dateutil.easter import easter

from fpcb_stream.arrays import BoolArray

_FIRST_REAL_DAY = date(1900, 1, 1).toordinal()  # a program that gives no dates counts its days from 1
_LAST_DAY = date.max.toordinal()
_YEAR = 365
_HOLIDAY_FLAGS = 5


@lru_cache(maxsize=4096)
def holiday_flags(day: int) -> BoolArray:
    """Whether it is the eve of Christmas or New Year, either day, near them, at Easter, or May Day."""
    if not _FIRST_REAL_DAY <= day <= _LAST_DAY:
        return np.zeros(_HOLIDAY_FLAGS, dtype=bool)
    when = date.fromordinal(day)
    month_day = when.month, when.day
    flags = (
        month_day in ((12, 24), (12, 31)),
        month_day in ((12, 25), (1, 1)),
        month_day in ((12, 26), (12, 27), (12, 28), (12, 29), (12, 30), (1, 2)),
        day - _easter(when.year) in (-2, 1),
        month_day == (5, 1),
    )
    return np.array(flags)


@lru_cache(maxsize=4096)
def days_since_last_year(day: int) -> int:
    """How long ago the same date was, or for a day near Easter, the same day of that feast."""
    if not _FIRST_REAL_DAY <= day <= _LAST_DAY:
        return _YEAR
    when = date.fromordinal(day)
    if day - _easter(when.year) in (-2, -1, 0, 1, 39, 50):  # with Ascension and Whit Monday
        return _easter(when.year) - _easter(when.year - 1)
    return (
        day - date(when.year - 1, when.month, min(when.day, 28) if when.month == 2 else when.day).toordinal()
    )


def _easter(year: int) -> int:
    return easter(year).toordinal()
