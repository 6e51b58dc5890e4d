"""What is known of a day before it begins."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from fpcb_stream.arrays import FloatArray

SATURDAY, SUNDAY, SPECIAL = 5, 6, 7


@dataclass(frozen=True, eq=False, init=False)
class DayContext:
    """What is known of a day before it begins: its place in the calendar, and other series' values.

    Parameters
    ----------
    day
        A `date`, or its `toordinal()`. It is kept as the latter.
    special
        Whether it is a public holiday, or one of the user's special days.
    excluded
        Whether to leave it out of fitting and calibration.
    covariates
        (covariates, slots), or None unless all are there in full.
    day_types
        The names of the user's own kinds of day that it is one of. Each has an effect of its own.
    utc_offset
        The clocks' offset from UTC in hours, for a series that follows the sun. None if it follows the clock.
    slot_weights
        On a day when the clocks change, how many real slots lie on each of the model's: 0, 1 or 2.
    forecast
        (slots,): the user's own point forecast, for `predictor = "external"`. One with a gap counts as none.

    >>> DayContext(date(2026, 3, 7)).weekday
    5
    """

    day: int
    special: bool = False
    excluded: bool = False
    covariates: FloatArray | None = None
    day_types: tuple[str, ...] = ()
    utc_offset: float | None = None
    slot_weights: FloatArray | None = None
    forecast: FloatArray | None = None

    def __init__(
        self,
        day: int | date,
        special: bool = False,
        excluded: bool = False,
        covariates: FloatArray | None = None,
        *,
        day_types: Iterable[str] = (),
        utc_offset: float | None = None,
        slot_weights: FloatArray | None = None,
        forecast: ArrayLike | None = None,
    ) -> None:
        curve = None if forecast is None else np.asarray(forecast, dtype=float)
        vars(self).update(
            day=day.toordinal() if isinstance(day, date) else day,
            special=special,
            excluded=excluded,
            covariates=covariates,
            day_types=(day_types,) if isinstance(day_types, str) else tuple(sorted(set(day_types))),
            utc_offset=utc_offset,
            slot_weights=slot_weights,
            forecast=curve if curve is not None and np.isfinite(curve).all() else None,
        )

    def key(self) -> Hashable:
        """Return a value that is equal for contexts that say the same."""
        return tuple(each.tobytes() if isinstance(each, np.ndarray) else each for each in vars(self).values())

    @property
    def weekday(self) -> int:
        """From 0 on Monday."""
        return (self.day - 1) % 7

    @property
    def kind(self) -> int:
        """The weekday, or `SPECIAL`. `History.is_rest` says whether the series rests on such a day."""
        return SPECIAL if self.special else self.weekday
