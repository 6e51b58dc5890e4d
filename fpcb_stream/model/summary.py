"""Single numbers from the replicates: a day's total and peak, thresholds' chances, and running totals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model import kernel
from fpcb_stream.model.band import Ranges
from fpcb_stream.model.bootstrap import Draw
from fpcb_stream.model.calibration import as_array, is_calibrated, past_scores, track_misses
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.head import Head, RunningTrack, Summary
from fpcb_stream.model.history import History

PRIOR_DAYS = 30  # the replicates' own distribution counts for as much as this many days' outcomes
# A young series has shown few runs of days, and its paths stay too close together. So a running total's
# ranges start wider, by this on the logarithm, which halves in the given days. Until then its outcomes say
# little of later ones, and are not learned from. Both were chosen by score on training series.
_YOUNG_WIDENING, _YOUNG_DAYS = 0.85, 28
_OBSERVED_SHARE = 0.9  # of a day's slots; with fewer, its total and its peak are not known
_ROUNDING = 1e-12  # of an outcome, since a sum depends on the order of its terms


class DaySums(NamedTuple):
    """Each replicate's total and peak, in the series' units."""

    totals: FloatArray
    peaks: FloatArray
    weights: FloatArray  # (slots,): how many times each counts towards the total

    @property
    def slots(self) -> float:
        """How many the day really has."""
        return math.fsum(self.weights.tolist())

    @classmethod
    def of(cls, config: ModelConfig, draw: Draw, slot_weights: FloatArray | None) -> "DaySums":
        """Return the sums of a draw that is in the series' units."""
        weights = np.ones(len(draw.centre)) if slot_weights is None else np.array(slot_weights, float)
        (lowest, highest), count = config.limits, draw.errors.shape[1]
        totals, peaks = np.empty(count), np.empty(count)
        kernel.sum_replicates(
            centre=draw.centre,
            unit=draw.unit,
            errors=draw.errors,
            weights=weights,
            lowest=lowest,
            highest=highest,
            totals=totals,
            peaks=peaks,
        )
        return cls(totals, peaks, weights)


def summarise(
    config: ModelConfig, sums: DaySums, scores: Sequence[FloatArray], corrections: FloatArray
) -> Summary:
    """Return a day's total and peak. `scores` and `corrections` are the total's, and then the peak's."""
    total, totals, _ = _forecast(config, sums.totals, sums.slots, scores[0], corrections[0])
    peak, peaks, calibrated = _forecast(config, sums.peaks, 1, scores[1], corrections[1])
    exceedance = tuple(
        round(kernel.chance_above(quantiles=calibrated, threshold=value), 6) * (value < config.limits[1])
        for value in config.thresholds
    )
    return Summary(total, peak, exceedance, np.array([totals, peaks]), sums.weights)


def learn_summary(
    config: ModelConfig,
    issued: Summary,
    curve: FloatArray,
    observed: FloatArray,
    corrections: FloatArray,
    day: int,
) -> list[np.float32]:
    """Move the `corrections` of the total and the peak, and return their scores, if the day shows them.

    `observed` is NaN where the day was not measured, and `curve` has those gaps filled.
    """
    sums = np.empty(2)
    if kernel.sum_day(curve=curve, observed=observed, weights=issued.weights, sums=sums) < _OBSERVED_SHARE:
        return []
    total, peak = sums.tolist()
    return [
        _learn(config, issued.total, issued.quantiles[0], corrections[0], total, day),
        _learn(config, issued.peak, issued.quantiles[1], corrections[1], peak, day),
    ]


def issue_running_total(config: ModelConfig, head: Head, history: History, days: Sequence[DaySums]) -> Ranges:
    """Return the total of two or more days that follow the history. Each replicate is a path across them."""
    horizon = len(days)
    track = head.running_totals.setdefault(horizon, RunningTrack(np.zeros(len(config.levels))))
    # A predictor's own replicates may be of any number.
    totals = np.sum([np.resize(day.totals, len(days[-1].totals)) for day in days], axis=0)
    slots = sum(day.slots for day in days)
    scores = past_scores(history.table, _running_column(horizon))
    youth = _YOUNG_DAYS / (_YOUNG_DAYS + len(history)) * config.calibrate
    correction = track.correction + _YOUNG_WIDENING * (1 - 1 / horizon) * youth
    ranges, quantiles, _ = _forecast(config, totals, slots, scores, correction, horizon)
    if config.calibrate and len(history) >= _YOUNG_DAYS:
        track.pending[history.last_day + horizon] = ranges, quantiles
    return ranges


def learn_running_totals(config: ModelConfig, head: Head, history: History, is_sound: bool) -> None:
    """Learn from the running totals that end on the history's last day, if that day `is_sound`."""
    day = history.last_day
    for horizon, track in head.running_totals.items():
        due = track.pending.get(day)
        track.pending = {later: issued for later, issued in track.pending.items() if later > day}
        if due is None or not is_sound or np.count_nonzero(history.usable[-horizon:]) < horizon:
            continue
        if history.observed[-horizon:].mean() >= _OBSERVED_SHARE:
            weights = history.column("slot_weights")[-horizon:]
            total = float((history.curves[-horizon:] * np.where(np.isnan(weights), 1, weights)).sum())
            score = _learn(config, *due, track.correction, total, day)
            history.table.put(day, _running_column(horizon), score)


def _running_column(horizon: int) -> str:
    return f"running@{horizon}/total"


def _forecast(
    config: ModelConfig,
    values: FloatArray,
    slots: float,
    scores: FloatArray,
    correction: FloatArray,
    days: int = 1,
) -> tuple[Ranges, FloatArray, FloatArray]:
    """Return the ranges of a number, and its distribution before and after calibration.

    Parameters
    ----------
    values
        Each replicate's value of the number.
    slots, days
        How many slots and days the number adds up. Totals of several days overlap, so each outcome says less.
    """
    lowest, highest = (limit * (slots or 1) for limit in config.limits)
    quantiles, calibrated = np.empty(kernel.KNOTS), np.empty(kernel.KNOTS)
    ends = np.empty((2, len(config.levels)))
    kernel.find_distribution(values=values, lowest=lowest, highest=highest, quantiles=quantiles)
    scored = kernel.calibrate_distribution(
        quantiles=quantiles, scores=scores, prior_days=PRIOR_DAYS * days, calibrated=calibrated
    )
    median = kernel.find_ranges(
        quantiles=calibrated,
        levels=as_array(config.levels),
        correction=correction,
        lowest=lowest,
        highest=highest,
        ends=ends,
    )
    lower, upper = ends.tolist()
    ranges = Ranges(median, tuple(lower), tuple(upper), is_calibrated(config.levels, scored))
    return ranges, quantiles, calibrated


def _learn(
    config: ModelConfig, sent: Ranges, quantiles: FloatArray, correction: FloatArray, outcome: float, day: int
) -> np.float32:
    """Move the correction by an outcome, and return its score in the distribution before calibration."""
    slack, ends = _ROUNDING * abs(outcome), zip(sent.lower, sent.upper, strict=True)
    misses = np.array([not low - slack <= outcome <= high + slack for low, high in ends])
    track_misses(correction, misses, config.levels)
    return np.float32(kernel.score_outcome(quantiles=quantiles, outcome=outcome, day=day))
