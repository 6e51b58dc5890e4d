"""A functional autoregression on RKHS coefficients, refitted from running sums."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.arrays import State
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.history import DayContext, History
from fpcb_stream.model.predictors.arh.operator import Operator
from fpcb_stream.model.predictors.arh.pointwise import Pointwise
from fpcb_stream.model.predictors.arh.regressors import regressors
from fpcb_stream.model.predictors.base import Prediction, Predictor
from fpcb_stream.model.recent import RECENT_DAYS, is_stuck, latest_days, recent_days

OPERATOR_SHARE = 0.6
_SETTLED_DAYS = 14  # a pair with fewer days behind it counts for less
_MOST_STEPS = 8  # by then the forecast has forgotten where it began
_OWN_SHARE = 0.3


class ArhRkhs(Predictor):
    """Hernández, Cugliari and Jacques (arXiv 2105.13627), with the calendar, averaged with a pointwise fit.

    Each day adds one pair of days to the sums and drops the oldest. Later horizons, and days after a gap,
    are reached by feeding forecasts back in.
    """

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(config)
        self._clear()

    def learn(self, history: History) -> None:
        self._add_pair(history, len(history) - 1, 1)
        self._add_pair(history, len(history) - 1 - history.window_days, -1)

    def rebuild(self, history: History) -> None:
        self._clear()
        for row in history.window_rows().tolist():
            self._add_pair(history, row, 1)

    def predict(
        self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
    ) -> Prediction:
        rows, curves, kinds, _ = latest_days(history)
        skipped = history.kinds(np.arange(rows[-1] + 1, len(history))).tolist()
        operator, coefficients = self.operator.fit(), self.pointwise.fit()
        for kind in [*skipped, *(context.kind for context in contexts)][-_MOST_STEPS:]:
            known = regressors(curves, kinds, kind)
            smooth, leverage = operator.apply(known)
            detailed = (coefficients * known.pointwise).sum(axis=0)
            forecast = known.mean + OPERATOR_SHARE * smooth + (1 - OPERATOR_SHARE) * detailed
            curves = np.vstack([curves, forecast])[-RECENT_DAYS:]
            kinds = np.append(kinds, kind)[-RECENT_DAYS:]
        return Prediction(forecast, leverage=leverage, doubt=2 * np.abs(smooth - detailed))

    def dump(self) -> State:
        return {"operator": self.operator.dump(), "pointwise": self.pointwise.dump()}

    def load(self, state: State) -> None:
        self.operator.load(state["operator"])
        self.pointwise.load(state["pointwise"])

    def _clear(self) -> None:
        self.operator, self.pointwise = Operator(self.config), Pointwise(self.config.slots)

    def _add_pair(self, history: History, row: int, sign: int) -> None:
        if row < 2 or not (history.usable[row] and history.usable[row - 1]) or is_stuck(history, row):
            return
        rows, curves, kinds, _ = recent_days(history, row)
        if len(rows) < 2 or rows[-1] != row - 1:
            return
        known = regressors(curves, kinds, int(history.kinds(np.array([row]))[0]))
        departure = history.curves[row] - known.mean
        # Dividing by its own size bounds every pair's terms, so a wild day neither rules the fit nor
        # leaves rounding error behind when it is dropped.
        size = known.variance + _OWN_SHARE * departure @ departure / len(departure)
        if size > 1e-24 * (known.mean @ known.mean) + 1e-280:
            weight = sign * min(1, len(rows) / _SETTLED_DAYS) / size
            self.operator.add(known, departure, weight)
            self.pointwise.add(known, departure, weight)
