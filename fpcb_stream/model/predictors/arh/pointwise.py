"""Each slot regressed on the same slot of earlier days, which keeps detail too fine for a basis."""

from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.predictors.arh.regressors import POINTWISE_COUNT, Regressors

_KNOTS = 9  # times of day with coefficients of their own; slots between them are interpolated
_POOLED_RIDGE = 1.0  # in days
_KNOT_RIDGE = 8.0  # towards the whole day's coefficients


class Pointwise:
    def __init__(self, slots: int) -> None:
        self._shares = knot_shares(slots)
        self.sums = np.zeros((_KNOTS, POINTWISE_COUNT, POINTWISE_COUNT + 1))  # XᵀX beside Xᵀy
        self.days = 0

    def add(self, regressors: Regressors, departure: FloatArray, weight: float) -> None:
        """A negative weight takes a day out again."""
        columns = regressors.pointwise
        self.sums += (weight * self._shares[:, None] * columns) @ np.vstack([columns, departure]).T
        self.days += int(np.sign(weight))

    def fit(self) -> FloatArray:
        """The coefficients: (POINTWISE_COUNT, slots)."""
        identity, days = np.eye(POINTWISE_COUNT), max(self.days, 1)
        gram, cross = self.sums[..., :-1], self.sums[..., -1:]
        one_day = np.trace(gram, axis1=1, axis2=2)[:, None, None] / POINTWISE_COUNT / days + 1e-9
        pooled = np.linalg.solve(
            gram.sum(axis=0) + _POOLED_RIDGE * one_day.sum() * identity, cross.sum(axis=0)
        )
        penalty = _KNOT_RIDGE * (one_day + 1e-3 * one_day.mean())
        at_knots = np.linalg.solve(gram + penalty * identity, cross + penalty * pooled)
        coefficients: FloatArray = at_knots[..., 0].T @ self._shares
        return coefficients

    def dump(self) -> State:
        return {"sums": self.sums, "days": self.days}

    def load(self, state: State) -> None:
        self.sums[:], self.days = state["sums"], state["days"]


@lru_cache(maxsize=16)
def knot_shares(slots: int) -> FloatArray:
    """How much of each slot belongs to each knot: (knots, slots)."""
    positions = np.linspace(0, _KNOTS - 1, slots)
    shares: FloatArray = np.maximum(1 - np.abs(positions - np.arange(_KNOTS)[:, None]), 0)
    return shares
