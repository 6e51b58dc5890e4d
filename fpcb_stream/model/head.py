"""The head of a series' table: the little that the model remembers which belongs to no one past day.

It is plain data. The store writes and reads it by these declarations, so a new field needs no other code.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.band import Band, Ranges
from fpcb_stream.model.changes import ChangeLog
from fpcb_stream.model.repairs import Repairs

# Raise it whenever stored heads no longer suit the code or the network's weights. They are then rebuilt from
# the curves.
MODEL_VERSION = 3


class IssuedBand(NamedTuple):
    """A band as it went out, and the shape that it was stretched from."""

    centre: FloatArray  # (slots,), on the model's scale, as are the next two
    sides: FloatArray  # (2, levels, slots): the shape's half-widths below and above the centre
    soft_bounds: FloatArray  # (2, 2, 1, slots), as in `NetworkOutput`
    lower: FloatArray  # (levels, slots): the band, in the series' units
    upper: FloatArray


class Summary(NamedTuple):
    """One day's total and peak as they went out, and what calibration needs in order to learn from them."""

    total: Ranges
    peak: Ranges
    exceedance: tuple[float, ...]
    quantiles: FloatArray  # the replicates' own distributions of the total and of the peak
    weights: FloatArray  # (slots,): how many times each counts towards the total


class PendingBand(NamedTuple):
    """A band that went out, kept until its day can be learned from."""

    forecast: FloatArray  # as published, in the series' units
    band: IssuedBand
    summary: Summary | None  # None in an intraday update
    predicted: FloatArray  # the forecast before the network's shift, on the model's scale
    scale: FloatArray  # (2, slots): the network's half-widths below and above, on that scale
    quantiles: FloatArray | None = None  # (quantiles, slots) as published, but NaN where values may tie
    candidates: FloatArray | None = None  # (candidates, slots): those that were blended into `predicted`


@dataclass
class Track:
    """One sequence of bands that is calibrated on its own: a variant's at one horizon, or one update's.

    Its past errors and scores are columns of the table, whose names begin with the track's.
    """

    # (3, levels): how far recent misses have widened the band, the total and the peak, as logarithms.
    corrections: FloatArray
    pending: dict[int, PendingBand] = field(default_factory=dict)  # by day
    # (quantiles,): how far calibration has moved each pointwise quantile's share, in log-odds.
    shifts: FloatArray = field(default_factory=lambda: np.empty(0))
    days: int = 0  # that it has been calibrated on
    last_error_day: int | None = None  # the last on which the forecast was not exact
    regression: State = field(default_factory=dict)  # of its errors on the covariates

    @classmethod
    def new(cls, levels: int, quantiles: int = 0) -> "Track":
        """Return a track that has issued nothing."""
        return cls(np.zeros((3, levels)), shifts=np.zeros(quantiles))


@dataclass
class RunningTrack:
    """The running totals of one horizon, which are calibrated on their own."""

    correction: FloatArray  # (levels,), as in `Track`
    # By their last day: the ranges that went out, and the replicates' own distribution.
    pending: dict[int, tuple[Ranges, FloatArray]] = field(default_factory=dict)


@dataclass
class PredictorFit:
    """What one predictor has fitted, and the effects that are taken out before it sees the days."""

    response: State = field(default_factory=dict)  # to the covariates
    day_types: State = field(default_factory=dict)  # their effects
    predictor: State | None = None  # what its `dump` gave; for ARH-RKHS, the running sums


@dataclass
class Head:
    """All of a model that is not in its table."""

    fitted_day: int | None = None  # the last day that the fits have taken in
    repairs: Repairs = field(default_factory=Repairs)
    fits: dict[str, PredictorFit] = field(default_factory=dict)  # by variant, and "+covariates" if informed
    tracks: dict[str, Track] = field(default_factory=dict)
    running_totals: dict[int, RunningTrack] = field(default_factory=dict)  # by horizon, from 2
    gains: dict[str, float] = field(default_factory=dict)  # by transform, for `transform = "auto"`
    day_ahead: Band | None = None  # the open day's band, which its updates start from
    change_log: ChangeLog = field(default_factory=ChangeLog)  # no band depends on it
