"""A functional autoregression on RKHS coefficients, refitted from running sums by kernel/arh.c."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, State
from fpcb_stream.model import kernel
from fpcb_stream.model.basis import knot_shares, rkhs_basis, smoother
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import SATURDAY, SUNDAY, DayContext
from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.base import Prediction, Predictor

BASES = ((10.0, 5), (50.0, 12), (200.0, 20))  # σ and d, coarsest first
RIDGES = (1.0, 3.0, 10.0, 30.0)  # in ordinary days
_LATELY_DIMENSION, _ALIKE_DIMENSION = 6, 8
_SMALLEST_RIDGE = 1e-6
_SUMS = ("gram", "cross", "pointwise", "totals")


class ArhForecast(NamedTuple):
    """A forecast, and the parameters that cross-validation chose for it."""

    curve: FloatArray
    sigma: float
    dimension: int
    ridge: float


class _Design(NamedTuple):
    """What the settings say of the operator's regression."""

    bases: list[tuple[float, int]]  # σ and d
    columns: dict[str, Any]  # the kernel's DESIGN_PARAMETERS
    nesting: FloatArray  # (d, d): rotates the finest basis so that each other needs only its leading part
    sizes: IntArray  # of those parts


class ArhRkhs(Predictor):
    """Hernández, Cugliari and Jacques (arXiv 2105.13627), with the calendar, averaged with a pointwise fit.

    Each day adds one pair of days to the sums and drops the oldest. The sums are kept in the finest basis, so
    every coarser one can be fitted from them too. Later horizons, and days after a gap, are reached by
    feeding forecasts back in.
    """

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(config)
        self._design = _design(config.slots, config.sigma, config.dimension)
        self._ridges = np.array(
            RIDGES if config.ridge is None else [max(config.ridge, _SMALLEST_RIDGE)], float
        )

    @cached_property
    def sums(self) -> State:
        """The running sums. Most predictors load theirs, so empty ones are made only when asked for."""
        return self._empty_sums((SATURDAY, SUNDAY), None)

    def learn(self, history: History) -> None:
        # The sums hold for one weekend and one clock.
        if (history.weekend, history.utc_offset) != (tuple(self.sums["weekend"]), self.sums["utc_offset"]):
            self.rebuild(history)
            return
        signs = np.zeros(len(history), np.int8)
        signs[-1] = 1
        if len(history) > history.window_days:
            signs[-1 - history.window_days] = -1
        self._add_pairs(history, signs)

    def rebuild(self, history: History) -> None:
        self.sums = self._empty_sums(history.weekend, history.utc_offset)
        signs = np.zeros(len(history), np.int8)
        signs[-history.window_days :] = 1
        self._add_pairs(history, signs)

    def predict(
        self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
    ) -> Prediction:
        return Prediction(self.forecast(history, contexts).curve)

    def forecast(self, history: History, contexts: Sequence[DayContext]) -> ArhForecast:
        """Return `predict`'s curve, with the parameters that were chosen for it."""
        design, curve, chosen = self._design, np.empty(self.config.slots), np.empty(2, np.int32)
        if not kernel.forecast_arh(
            **self._arguments(history.on_clock_of(contexts[-1])),
            next_kinds=np.array([context.kind for context in contexts], np.int64),
            nesting=design.nesting,
            sizes=design.sizes,
            ridges=self._ridges,
            forecast=curve,
            chosen=chosen,
        ):
            raise ValueError("there is no usable day to forecast from")
        sigma, dimension = design.bases[chosen[0]]
        return ArhForecast(curve, sigma, dimension, self._ridges[chosen[1]])

    def dump(self) -> State:
        return self.sums

    def load(self, state: State) -> None:
        self.sums = state

    def _empty_sums(self, weekend: tuple[int, ...], utc_offset: float | None) -> State:
        columns = len(self._design.columns["sources"]) + kernel.CALENDAR_COLUMNS
        return {
            "weekend": list(weekend),
            "utc_offset": utc_offset,
            "gram": np.zeros(columns * (columns + 1) // 2),
            "cross": np.zeros((columns, self.config.slots)),
            "totals": np.zeros(kernel.TOTALS),
            "pointwise": np.zeros((kernel.DAY_KNOTS, kernel.POINTWISE_SUMS)),
        }

    def _add_pairs(self, history: History, signs: IntArray) -> None:
        kernel.add_pairs(**self._arguments(history), signs=signs)

    def _arguments(self, history: History) -> dict[str, Any]:
        return history.for_kernel() | self._design.columns | {name: self.sums[name] for name in _SUMS}


@lru_cache(maxsize=64)
def _design(slots: int, sigma: float | None, dimension: int | None) -> _Design:
    bases = list(dict.fromkeys((sigma or own_sigma, min(size, slots)) for own_sigma, size in BASES))
    if dimension:  # σ alone hardly changes a basis, and one of the same size does not hold another
        bases = [(sigma or 0.5 * dimension**2, dimension)]
    finest, coarse = rkhs_basis(slots, *bases[-1]), rkhs_basis(slots, *BASES[1]).T / np.sqrt(slots)
    evening = np.zeros((2, slots))  # the last value, and its latest change
    evening[:, -1] = 1
    evening[1, -1 - slots // 12] -= 1
    parts = [
        (kernel.YESTERDAY, finest.T / np.sqrt(slots)),
        (kernel.LATELY, coarse[:_LATELY_DIMENSION]),
        (kernel.ALIKE_LATELY, coarse[:_ALIKE_DIMENSION]),
        (kernel.YESTERDAY, evening),
    ]
    columns = {
        "projections": np.array([row for _, rows in parts for row in rows]),
        "sources": np.array([source for source, rows in parts for _ in rows], np.uint8),
        "smoother": smoother(slots, slots / 16),
        "knot_shares": knot_shares(slots),
    }

    # Each basis is the coarser one, plus the directions in which it differs most from that.
    nested, sizes = np.empty((finest.shape[1], 0)), []
    for basis in bases:
        within = finest.T @ rkhs_basis(slots, *basis)
        new = np.linalg.svd(within - nested @ nested.T @ within)[0]
        nested = np.hstack([nested, new[:, : max(within.shape[1] - nested.shape[1], 0)]])
        sizes.append(nested.shape[1])
    return _Design(bases, columns, np.ascontiguousarray(nested), np.array(sizes, np.int32))
