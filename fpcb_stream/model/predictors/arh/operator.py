"""The autoregressive operator on RKHS coefficients, by ridge regression from running sums."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model.basis import rkhs_basis
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.history import SPECIAL
from fpcb_stream.model.predictors.arh.regressors import Regressors

BASES = ((10.0, 5), (50.0, 12), (200.0, 20))  # σ and d, coarsest first
RIDGES = (1.0, 3.0, 10.0, 30.0)
_LATELY_DIMENSION, _ALIKE_DIMENSION = 6, 8
_SMALLEST_RIDGE = 1e-6
_FREEDOM_COST = 1.4  # plain cross-validation, at 1, too often picks too little ridge


class Fit(NamedTuple):
    sigma: float
    dimension: int
    ridge: float
    apply: Callable[[Regressors], tuple[FloatArray, float]]  # the departure from the mean, and its leverage


class Operator:
    """The sums are kept in the finest basis, so every coarser one can be fitted from them too."""

    def __init__(self, config: ModelConfig) -> None:
        self._slots = config.slots
        bases = (
            (config.sigma or sigma, min(config.dimension or size, config.slots)) for sigma, size in BASES
        )
        self._bases = list(dict.fromkeys(bases))
        if config.dimension:  # σ alone hardly changes a basis, and one of the same size does not hold another
            self._bases = [(config.sigma or 0.5 * config.dimension**2, config.dimension)]
        self._ridges = np.array(RIDGES if config.ridge is None else [max(config.ridge, _SMALLEST_RIDGE)])
        self._frame = rkhs_basis(config.slots, *self._bases[-1]) / np.sqrt(config.slots)
        self._coarse = rkhs_basis(config.slots, *BASES[1]) / np.sqrt(config.slots)
        sizes = (min(size, config.slots) for size in (_LATELY_DIMENSION, _ALIKE_DIMENSION))
        size = self._frame.shape[1] + sum(sizes) + 2 + SPECIAL + 2
        self.gram, self.cross = np.zeros((size, size)), np.zeros((size, config.slots))
        self.totals = np.zeros(3)  # days; and weighted sums of squares of the targets and of the surprises

    def add(self, regressors: Regressors, departure: FloatArray, weight: float) -> None:
        """A negative weight takes a day out again."""
        row = self.design_row(regressors)
        self.gram += weight * np.outer(row, row)
        self.cross += weight * np.outer(row, departure)
        self.totals += np.array(
            [np.sign(weight), weight * departure @ departure, weight * regressors.surprise]
        )

    def design_row(self, regressors: Regressors) -> FloatArray:
        yesterday = regressors.yesterday
        calendar = np.zeros(SPECIAL + 2)
        calendar[[regressors.kind, -1]] = np.sqrt(regressors.variance)
        return np.concatenate(
            [
                yesterday @ self._frame,
                regressors.lately @ self._coarse[:, :_LATELY_DIMENSION],
                regressors.alike_lately @ self._coarse[:, :_ALIKE_DIMENSION],
                [yesterday[-1], yesterday[-1] - yesterday[-1 - self._slots // 12]],
                calendar,
            ]
        )

    def fit(self) -> Fit:
        """The basis and ridge with the least generalised cross-validation error on the window."""
        days, squares, surprises = self.totals
        # A ridge of 1 weighs as much as one ordinary day.
        penalties = self._ridges[:, None] * max(surprises / max(days, 1), 1e-9)
        candidates = []
        for basis in self._bases:
            into = _change_of_basis(self._slots, self._bases[-1], basis, len(self.gram))
            values, vectors = np.linalg.eigh(into.T @ self.gram @ into)
            values, axes = np.maximum(values, 0), into @ vectors
            cross = axes.T @ self.cross
            inverse = 1 / (values + penalties)  # (ridges, coefficients)
            residual = squares - (2 * inverse - values * inverse**2) @ (cross**2).sum(axis=1)
            freedom = np.maximum(
                days - _FREEDOM_COST * inverse @ values, 1e-3 * penalties[:, 0] / penalties.max()
            )
            errors = (np.maximum(residual, 0) + 1e-9) / freedom**2
            best = int(errors.argmin())
            candidates.append((errors[best], basis, self._ridges[best], axes, values, inverse[best], cross))
        _, basis, ridge, axes, values, inverse, cross = min(candidates, key=lambda candidate: candidate[0])

        def apply(regressors: Regressors) -> tuple[FloatArray, float]:
            weights = self.design_row(regressors) @ axes * inverse
            return weights @ cross, weights**2 @ values / (regressors.variance or 1)

        return Fit(*basis, ridge, apply)

    def dump(self) -> State:
        return {
            "gram": self.gram[_upper_triangle(len(self.gram))],
            "cross": self.cross,
            "totals": self.totals,
        }

    def load(self, state: State) -> None:
        rows, columns = _upper_triangle(len(self.gram))
        self.gram[rows, columns] = self.gram[columns, rows] = state["gram"]
        self.cross[:], self.totals[:] = state["cross"], state["totals"]


@lru_cache(maxsize=64)
def _change_of_basis(slots: int, frame: tuple[float, int], basis: tuple[float, int], size: int) -> FloatArray:
    within = rkhs_basis(slots, *frame).T @ rkhs_basis(slots, *basis)
    matrix: FloatArray = block_diag(within, np.eye(size - len(within)))
    return matrix


@lru_cache(maxsize=16)
def _upper_triangle(size: int) -> tuple[IntArray, IntArray]:
    return np.triu_indices(size)
