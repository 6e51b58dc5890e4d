"""Stretches a band's shape until the promised share of whole curves stays inside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.calibration.tracking import SCORE_DAYS, conformal_ranks, tracked
from fpcb_stream.model.network.layers import past_knees
from fpcb_stream.model.shapes.base import Shape

# The shape as it comes counts for as much as the scores do once this many of them should have been misses.
PRIOR_MISSES = 40.0
_SCORE_RANGE = (0.2, 4.0)  # a day's score counts as no less and no more, so that no fault lingers


@dataclass(frozen=True, eq=False)
class IssuedBand:
    """A band as it went out, and the shape that it was stretched from."""

    centre: FloatArray  # (slots,), on the model's scale, as are the next two
    sides: FloatArray  # (2, levels, slots): the shape's half-widths below and above the centre
    knees: FloatArray  # (2, 2, 1, slots), as in the network's `Outlook`
    lower: FloatArray  # (levels, slots): the band, in the series' units
    upper: FloatArray

    def band_scores(self, curve: FloatArray, levels: FloatArray) -> FloatArray:
        """Each level's width, plus a charge for the curve's largest excursion."""
        excess = np.fmax(np.maximum(self.lower - curve, curve - self.upper), 0).max(axis=1)
        scores: FloatArray = (self.upper - self.lower).mean(axis=1) + 2 / (1 - levels) * excess
        return scores

    def dump(self) -> FloatArray:
        return np.concatenate(
            [self.centre[None], *self.knees.reshape(4, 1, -1), *self.sides, self.lower, self.upper]
        )

    @classmethod
    def load(cls, curves: FloatArray) -> "IssuedBand":
        parts = curves[5:].reshape(4, -1, curves.shape[1])
        return cls(curves[0], parts[:2], curves[1:5].reshape(2, 2, 1, -1), parts[2], parts[3])


def nest(forecast: FloatArray, shape: Shape, limits: tuple[float, float]) -> Shape:
    """Make the bands hold the forecast and each other, inside the limits."""
    lower = np.minimum.accumulate(np.minimum(shape.lower, forecast))
    upper = np.maximum.accumulate(np.maximum(shape.upper, forecast))
    return Shape(lower.clip(*limits), upper.clip(*limits))


class Calibrator:
    """The factor by which to stretch each level's shape. It starts at 1, since the network knows its levels.

    A day's score is the factor that its shape needed to contain the curve. As scores accumulate, the stretch
    moves towards their conformal quantile, times a correction that follows the running miss rate.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels = np.array(levels)
        self.scores: FloatArray = np.empty((0, len(levels)), dtype=np.float32)
        self.correction: FloatArray = np.zeros(len(levels))

    @property
    def calibrated(self) -> tuple[bool, ...]:
        """Whether there are days enough for each level's quantile."""
        return tuple((conformal_ranks(self.levels, len(self.scores)) <= len(self.scores)).tolist())

    def stretch(self) -> FloatArray:
        """One factor for each level."""
        stretch, days = np.exp(self.correction), len(self.scores)
        if days:
            ranks = np.minimum(conformal_ranks(self.levels, days).astype(int), days)
            quantiles = np.sort(self.scores, axis=0)[ranks - 1, np.arange(len(ranks))]
            misses = days * (1 - self.levels)
            stretch *= quantiles ** (misses / (misses + PRIOR_MISSES))
        return stretch

    def learn(self, issued: IssuedBand, curve: FloatArray) -> None:
        """Take the score of a day's curve, which is on the model's scale, and NaN where unobserved."""
        if np.isnan(curve).all():
            return
        error, (knees, slopes) = curve - issued.centre, issued.knees
        needed = past_knees(np.array([[-error], [error]]), knees, 1 / slopes) / issued.sides
        score = np.fmax.reduce(needed, axis=(0, 2)).clip(*_SCORE_RANGE)
        self.scores = np.concatenate([self.scores[1 - SCORE_DAYS :], score[None]], dtype=np.float32)

    def track(self, issued: IssuedBand, curve: FloatArray) -> None:
        """Count a hit or a miss. The curve is in the series' units."""
        missed = np.asarray(((curve < issued.lower) | (curve > issued.upper)).any(axis=1))
        self.correction = tracked(self.correction, missed, self.levels)

    def dump(self) -> State:
        return {"scores": self.scores, "correction": self.correction}

    def load(self, state: State) -> None:
        self.scores, self.correction = state["scores"], state["correction"]
