"""Stretch a band's shape until the promised share of whole curves stays inside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.shapes.base import Shape

SCORE_DAYS = 365
TRACKING_STEP = 0.03  # on the logarithm of the stretch
WIDTH_FLOOR = 0.05  # of the mean half-width
_WILD_STRETCH = 2.0  # a day's score counts as at most this many times the stretch that it met
_LEAST_STRETCH = 0.05
_GROWTH_PAST_ENVELOPE = 0.1
_LEAST_ROOM = 0.3  # of the half-width, wherever the envelope lies
NO_ENVELOPE = np.array([-np.inf, np.inf])
_CORRECTION_RANGE = (-1.0, 2.0)
# The oldest fifth of the scores, past the first twenty, is dropped: they are a younger model's.
_FIRST_SCORES, _OUTGROWN_SHARE = 20, 0.2


@dataclass(frozen=True, eq=False)
class Issued:
    """A band as it went out, and the shape that it was stretched from."""

    forecast: FloatArray  # (slots,)
    below: FloatArray  # (levels, slots): the shape's half-widths
    above: FloatArray
    lower: FloatArray  # (levels, slots): the band
    upper: FloatArray
    envelope: FloatArray  # (2,)

    def band_scores(self, curve: FloatArray, levels: FloatArray) -> FloatArray:
        """Each level's width, plus a charge for the curve's largest excursion."""
        excess = np.fmax(np.maximum(self.lower - curve, curve - self.upper), 0).max(axis=1)
        scores: FloatArray = (self.upper - self.lower).mean(axis=1) + 2 / (1 - levels) * excess
        return scores

    def dump(self) -> State:
        return {
            "curves": np.vstack([self.forecast, self.below, self.above, self.lower, self.upper]),
            "envelope": self.envelope,
        }

    @classmethod
    def load(cls, state: State) -> "Issued":
        below, above, lower, upper = np.split(state["curves"][1:], 4)
        return cls(state["curves"][0], below, above, lower, upper, state["envelope"])


def nest(forecast: FloatArray, shape: Shape, limits: tuple[float, float]) -> Shape:
    """Make the bands hold the forecast and each other, inside the limits."""
    lower = np.minimum.accumulate(np.minimum(shape.lower, forecast))
    upper = np.maximum.accumulate(np.maximum(shape.upper, forecast))
    return Shape(np.clip(lower, *limits), np.clip(upper, *limits))


class Calibrator:
    """The conformal quantile of past days' scores, corrected by the running miss rate.

    A day's score is the factor that its shape needed to contain the curve. Grids may be of any length.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels = np.array(levels)
        self.scores: FloatArray = np.empty((0, len(levels)), dtype=np.float32)
        self.days = 0
        self.correction: FloatArray = np.zeros(len(levels))

    @property
    def calibrated(self) -> tuple[bool, ...]:
        """Whether there are days enough for each level's quantile."""
        return tuple(bool(rank <= len(self.scores)) for rank in self._ranks())

    def issue(
        self,
        forecast: FloatArray,
        shape: Shape,
        limits: tuple[float, float] = (-np.inf, np.inf),
        envelope: FloatArray = NO_ENVELOPE,
    ) -> Issued:
        """The band stays inside `limits`, and grows only slowly past `envelope`."""
        forecast = np.clip(forecast, *limits)
        below, above = np.maximum(forecast - shape.lower, 0), np.maximum(shape.upper - forecast, 0)
        floor = WIDTH_FLOOR * (below + above).mean(axis=1, keepdims=True) / 2
        size = (len(self.levels), len(forecast))
        below, above = (np.broadcast_to(np.maximum(side, floor), size) for side in (below, above))
        stretch = self._stretch()[:, None]
        sides = np.array([below, above])
        down, up = _bent(stretch * sides, _room(forecast, sides, envelope), _GROWTH_PAST_ENVELOPE)
        lower, upper = nest(forecast, Shape(forecast - down, forecast + up), limits)
        return Issued(forecast, below, above, lower, upper, envelope)

    def learn(self, issued: Issued, curve: FloatArray) -> None:
        """Score a band on its day's curve, which is NaN where unobserved."""
        seen = np.isfinite(curve)
        if not seen.any() or not issued.above.all():
            return
        sides, error = np.array([issued.below, issued.above]), curve - issued.forecast
        room = _room(issued.forecast, sides, issued.envelope)
        needed = _bent(np.array([[-error], [error]]), room, 1 / _GROWTH_PAST_ENVELOPE) / sides
        score = needed[..., seen].max(axis=(0, 2))
        score = np.minimum(score, _WILD_STRETCH * np.maximum(self._stretch(), 1.5))
        self.track(issued, curve)
        self.days += 1
        kept = min(SCORE_DAYS, self.days - int(_OUTGROWN_SHARE * max(self.days - _FIRST_SCORES, 0)))
        self.scores = np.vstack([self.scores, score], dtype=np.float32)[-kept:]

    def track(self, issued: Issued, curve: FloatArray) -> None:
        """Count a hit or a miss, without taking the day's score."""
        missed = ((curve < issued.lower) | (curve > issued.upper)).any(axis=1)
        step = TRACKING_STEP * (missed - (1 - self.levels))
        self.correction = np.clip(self.correction + step, *_CORRECTION_RANGE)

    def dump(self) -> State:
        return {"scores": self.scores, "correction": self.correction, "days": self.days}

    def load(self, state: State) -> None:
        self.scores, self.correction, self.days = state["scores"], state["correction"], state["days"]

    def _ranks(self) -> FloatArray:
        ranks: FloatArray = np.ceil(self.levels * (len(self.scores) + 1) - 1e-9)
        return ranks

    def _stretch(self) -> FloatArray:
        # Until a level has its quantile, the stretch is at least what young series usually need.
        first_guess: FloatArray = 1 - 0.3 * np.log(1 - self.levels)
        if not len(self.scores):
            return first_guess
        rows = np.minimum(self._ranks().astype(int), len(self.scores)) - 1
        quantile = np.sort(self.scores, axis=0)[rows, np.arange(len(rows))]
        quantile = np.maximum(quantile, np.where(self.calibrated, _LEAST_STRETCH, first_guess))
        stretch: FloatArray = quantile * np.exp(self.correction)
        return stretch


def _room(forecast: FloatArray, sides: FloatArray, envelope: FloatArray) -> FloatArray:
    """How far the envelope lies below and above the forecast: (2, levels, slots), as `sides` are."""
    room: FloatArray = np.maximum([[forecast - envelope[0]], [envelope[1] - forecast]], _LEAST_ROOM * sides)
    return room


def _bent(distances: FloatArray, bend: FloatArray, slope: float) -> FloatArray:
    bent: FloatArray = distances + (slope - 1) * np.maximum(distances - bend, 0)
    return bent
