"""How large tomorrow's error is likely to be in each slot, above the forecast and below it."""

from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model.basis import smoother
from fpcb_stream.model.history import SATURDAY

# Each clue is a curve in the series' units, with its weight before anything is learned.
PRIOR = {
    "usual": 0.25,
    "last_fortnight": 0.15,
    "last_days": 0.1,
    "same_weekday": 0.15,
    "alike_days": 0.15,
    "volatility": 0.1,
    "flat": 0.05,
    "relative_level": 0.05,
    "roughness": 0.0,
    "skew": 0.0,
    "room_above": 0.0,
    "room_below": 0.0,
    "departure": 0.0,
    "level": 0.0,
    "doubt": 0.0,
    "evening": 0.0,
    "slope": 0.0,
}
_PRIOR = np.array(list(PRIOR.values()))
_RIDGE, _SIDE_RIDGE = 15.0, 40.0  # in days: towards the prior, and towards equal sides
_FORGETTING = 0.998
_LARGEST_ERROR = 6.0  # in prior scales
_FLOOR = 0.35  # of the prior scale
_LARGEST_RATIO = 8.0


class Clues(NamedTuple):
    prior: FloatArray  # (slots,): the mean absolute error that the prior weights give
    ratios: FloatArray  # (clues, slots): each clue over that
    volatility: float


def gather_clues(
    errors: FloatArray,
    kinds: IntArray,
    kind: int,
    forecast: FloatArray,
    doubt: FloatArray,
    recent: FloatArray,
    slot_hours: float,
) -> Clues:
    """`errors` are past days', of these `kinds` and not all zero; `recent` are the last weeks' curves."""
    days, slots = errors.shape

    def smooth(curve: FloatArray, hours: float) -> FloatArray:
        return curve @ smoother(slots, hours / slot_hours)

    sizes = np.abs(errors)
    fading = np.exp(np.log([[0.99], [0.93], [0.6], [0.99], [0.985]]) * np.arange(days)[::-1])
    fading[3] *= kinds == kind
    fading[4] *= (kinds >= SATURDAY) == (kind >= SATURDAY)
    totals, sums = fading.sum(axis=1), fading @ sizes
    usual = sums[0] / totals[0]
    unit = usual.mean()
    pull = np.array([0, 0, 0, 2, 1])  # a rare kind of day leans on the others
    _, fortnight, last_days, weekday, alike = (sums + pull[:, None] * usual) / (totals + pull)[:, None]
    usual = smooth(usual, 0.4)

    steps = np.abs(errors[:, 1:] - errors[:, :-1]).sum(axis=1) + 1e-9 * unit
    roughness = (fading[2] @ steps / totals[2]) / (fading[0] @ steps / totals[0])
    squares = (fading[0] @ errors**2, fading[0] @ (errors * sizes))
    above, below = (np.sqrt(np.abs(squares[0] + sign * squares[1]) / totals[0] / 2) for sign in (1, -1))
    floor, mean = recent.min(), recent.mean(axis=0)
    level = np.maximum(forecast - floor, 0)
    evening = sizes[-1, -slots // 6 :].mean() / (usual[-slots // 6 :].mean() + 0.05 * unit)
    slope = np.abs(np.gradient(forecast)) if slots > 1 else np.zeros(1)
    clues = {
        "usual": usual,
        "last_fortnight": smooth(fortnight, 0.7),
        "last_days": smooth(last_days, 1.5),
        "same_weekday": smooth(weekday, 0.5),
        "alike_days": smooth(alike, 0.3),
        "volatility": usual * last_days.mean() / unit,
        "flat": np.full(slots, unit),
        "relative_level": usual * (level + usual) / (mean - floor + usual + 1e-9 * unit),
        "roughness": usual * roughness,
        "skew": smooth(above - below, 0.7),
        "room_above": smooth(recent.max(axis=0) - forecast, 0.3) / 3,
        "room_below": smooth(forecast - recent.min(axis=0), 0.3) / 3,
        "departure": (forecast - mean) / 2,
        "level": unit * level / (mean.mean() - floor + unit),
        "doubt": smooth(doubt, 1),
        "evening": usual * evening * np.exp(-4 * np.arange(slots) / slots),
        "slope": unit * smooth(slope, 0.5) / (slope.mean() + 1e-9 * unit),
    }
    curves = np.array([clues[name] for name in PRIOR])
    prior = _PRIOR @ curves
    ratios = np.clip(curves / prior, -_LARGEST_RATIO, _LARGEST_RATIO).astype(np.float32)
    return Clues(prior, ratios, float(np.log((unit * roughness + last_days.mean()) / 2)))


class ScaleModel:
    """A ridge regression of the errors above, and of those below, on the clues. All slots share it."""

    def __init__(self) -> None:
        self.gram, self.cross = np.zeros((len(PRIOR), len(PRIOR))), np.zeros((len(PRIOR), 2))

    def predict(self, clues: Clues) -> FloatArray:
        """The scale above and below: (2, slots)."""
        identity, both = np.eye(len(PRIOR)), self.cross.mean(axis=1, keepdims=True)
        weights = np.linalg.solve(self.gram + _RIDGE * identity, both)
        weights = weights + np.linalg.solve(self.gram + _SIDE_RIDGE * identity, self.cross - both)
        scale: FloatArray = clues.prior * np.maximum(1 + weights.T @ clues.ratios, _FLOOR)
        return scale

    def learn(self, clues: Clues, error: FloatArray) -> None:
        # Each side sees about half of the errors.
        sides = 2 * np.clip(np.array([error, -error]) / clues.prior, 0, _LARGEST_ERROR)
        weighted = clues.ratios * (clues.prior / clues.prior.sum())
        self.gram = _FORGETTING * self.gram + weighted @ clues.ratios.T
        self.cross = _FORGETTING * self.cross + weighted @ (sides - 1).T

    def dump(self) -> State:
        return {"gram": self.gram, "cross": self.cross}

    def load(self, state: State) -> None:
        self.gram[:], self.cross[:] = state["gram"], state["cross"]
