"""The rolling window of daily curves, from which everything else can be rebuilt."""

import copy
from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray, State
from fpcb_stream.model.config import ModelConfig

OBSERVED_SHARE = 0.75
# Days kept before the window, so that its oldest day still has its lags when it is dropped from the sums.
LAG_MARGIN_DAYS = 30
SATURDAY, SUNDAY, SPECIAL = 5, 6, 7


@dataclass(frozen=True, eq=False)
class DayContext:
    """What is known of a day beforehand."""

    day: int  # date.toordinal()
    special: bool = False  # a public holiday, or one of the user's special days
    excluded: bool = False  # left out of fitting and calibration
    covariates: FloatArray | None = None  # (covariates, slots); None unless all are there in full

    @property
    def weekday(self) -> int:
        return (self.day - 1) % 7

    @property
    def kind(self) -> int:
        """The weekday, from 0 on Monday, or `SPECIAL`."""
        return SPECIAL if self.special else self.weekday


class History:
    """One row for every day from `first_day` to `last_day`, with or without data, in the series' units."""

    def __init__(self, config: ModelConfig) -> None:
        self.window_days = config.window_days
        self.capacity = config.window_days + LAG_MARGIN_DAYS
        self.first_day = 1
        self.curves: FloatArray = np.empty((0, config.slots))  # a usable row has its gaps filled
        self.observed: BoolArray = np.empty((0, config.slots), dtype=bool)
        self.usable: BoolArray = np.empty(0, dtype=bool)
        self.special: BoolArray = np.empty(0, dtype=bool)
        self.excluded: BoolArray = np.empty(0, dtype=bool)
        self.covariates: FloatArray = np.empty((0, config.covariate_count, config.slots))  # NaN if missing

    def __len__(self) -> int:
        return len(self.usable)

    def __contains__(self, day: int) -> bool:
        return self.first_day <= day <= self.last_day

    @property
    def last_day(self) -> int:
        return self.first_day + len(self) - 1

    def window_rows(self) -> IntArray:
        """The rows of the usable days in the window, oldest first."""
        start = max(len(self) - self.window_days, 0)
        return start + np.flatnonzero(self.usable[start:])

    def kinds(self, rows: IntArray) -> IntArray:
        return np.where(self.special[rows], SPECIAL, (self.first_day + rows - 1) % 7)

    def with_curves(self, curves: FloatArray) -> "History":
        """The same days, to be read only, with other values. A day that they leave blank is unusable."""
        view = copy.copy(self)
        view.curves, view.usable = curves, self.usable & np.isfinite(curves[:, 0])
        return view

    def before(self, day: int) -> "History":
        """The days before this one, to be read only."""
        view = copy.copy(self)
        for name in _BLANKS:
            setattr(view, name, getattr(self, name)[: max(day - self.first_day, 0)])
        return view

    def put(self, curve: FloatArray, context: DayContext) -> None:
        """Add or replace a day. `curve` is NaN where unobserved. A day older than the window is ignored."""
        day = context.day
        last_day = max(day, self.last_day) if len(self) else day
        oldest = last_day - self.capacity + 1
        if day < oldest:
            return
        if day not in self:
            self._span(max(oldest, min(day, self.first_day) if len(self) else day), last_day)
        row = day - self.first_day
        observed = np.isfinite(curve)
        usable = observed.mean() >= OBSERVED_SHARE and not context.excluded
        self.curves[row] = fill_gaps(curve) if usable else curve
        self.observed[row] = observed
        self.usable[row] = usable
        self.special[row] = context.special
        self.excluded[row] = context.excluded
        self.covariates[row] = np.nan if context.covariates is None else context.covariates

    def observed_curve(self, day: int) -> FloatArray:
        """The day as it was measured: NaN where it was not."""
        if day not in self:
            return np.full(self.curves.shape[1], np.nan)
        row = day - self.first_day
        return np.where(self.observed[row], self.curves[row], np.nan)

    def context(self, day: int) -> DayContext:
        row = day - self.first_day
        covariates = self.covariates[row]
        complete = covariates.size > 0 and np.isfinite(covariates).all()
        return DayContext(
            day, bool(self.special[row]), bool(self.excluded[row]), covariates if complete else None
        )

    def dump(self) -> State:
        return {"first_day": self.first_day} | {name: getattr(self, name) for name in _BLANKS}

    def load(self, state: State) -> None:
        self.first_day = state["first_day"]
        for name in _BLANKS:
            setattr(self, name, state[name])

    def _span(self, first_day: int, last_day: int) -> None:
        start, stop = max(first_day, self.first_day), min(last_day, self.last_day) + 1
        for name, blank in _BLANKS.items():
            old = getattr(self, name)
            new = np.full((last_day - first_day + 1, *old.shape[1:]), blank, dtype=old.dtype)
            if start < stop:
                new[start - first_day : stop - first_day] = old[
                    start - self.first_day : stop - self.first_day
                ]
            setattr(self, name, new)
        self.first_day = first_day


_BLANKS = {
    "curves": np.nan,
    "observed": False,
    "usable": False,
    "special": False,
    "excluded": False,
    "covariates": np.nan,
}


def fill_gaps(curve: FloatArray) -> FloatArray:
    """From within the curve, which must have a value somewhere."""
    observed = np.isfinite(curve)
    if observed.all():
        return curve
    slots = np.arange(len(curve))
    filled: FloatArray = np.interp(slots, slots[observed], curve[observed])
    return filled
