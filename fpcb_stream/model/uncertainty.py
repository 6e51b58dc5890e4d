"""From a point forecast to replicates, by what has been learned of one forecaster's errors."""

from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.bands.base import Replicates
from fpcb_stream.model.bootstrap import draw_errors, likeness
from fpcb_stream.model.error_memory import ErrorMemory, Errors, wild_cap
from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.base import Prediction
from fpcb_stream.model.predictors.naive import mean_prediction
from fpcb_stream.model.recent import latest_days
from fpcb_stream.model.scale import Clues, ScaleModel, gather_clues

_STAND_IN_DAYS = 14
_LEAST_WIDENING = 1.15
_LONGEST_GAP = 3
_RESOLUTION = 1e-9  # of the forecast; a smaller error is rounding


@dataclass(frozen=True, eq=False)
class Expectation:
    """What was expected of a day, kept until it can be learned from."""

    forecast: FloatArray
    widening: FloatArray  # (slots,), for a forecast made without its yesterday
    scale: FloatArray  # (2, slots)
    clues: Clues

    def dump(self) -> State:
        curves = np.vstack([self.forecast, self.widening, self.clues.prior, self.scale])
        return {"curves": curves, "ratios": self.clues.ratios, "volatility": self.clues.volatility}

    @classmethod
    def load(cls, state: State) -> "Expectation":
        curves = state["curves"]
        return cls(curves[0], curves[1], curves[3:], Clues(curves[2], state["ratios"], state["volatility"]))


class Uncertainty:
    """The errors of one horizon's forecasts, and the scale that has been learned from them."""

    def __init__(self, slots: int) -> None:
        self._slot_hours = 24 / slots
        self._memory, self._scale = ErrorMemory(slots), ScaleModel()

    def replicate(
        self, history: History, prediction: Prediction, kind: int, count: int, rng: np.random.Generator
    ) -> tuple[Replicates, Expectation]:
        forecast, recent = prediction.forecast, latest_days(history)
        errors = self._errors(history, prediction)
        kinds, curves = history.kinds(errors.rows), history.curves[errors.rows]
        clues = gather_clues(
            errors.raw, kinds, kind, forecast, prediction.disagreement, recent.curves, self._slot_hours
        )
        scale = self._scale.predict(clues)
        widening = _widening(errors.raw, missing_days=len(history) - 1 - int(recent.rows[-1]))
        if prediction.replicates is None:
            weights = likeness(forecast, clues.volatility, curves - errors.raw, errors, kinds == kind)
            leverage = min(prediction.leverage + 1 / len(errors.rows), 1)
            drawn, strata = draw_errors(errors, weights, scale, curves - forecast, leverage, count, rng)
        else:
            drawn, strata = prediction.replicates - forecast, ()
        replicates = Replicates(forecast, forecast + widening * drawn, strata, self._slot_hours)
        return replicates, Expectation(forecast, widening, scale, clues)

    def learn(self, expected: Expectation, history: History) -> None:
        """From the history's last day, which must be usable."""
        error = (history.curves[-1] - expected.forecast) / expected.widening
        standard = error / np.where(error > 0, *expected.scale)
        first_day = history.last_day - history.window_days + 1
        self._memory.add(history.last_day, error, standard, expected.clues.volatility, first_day)
        self._scale.learn(expected.clues, error)

    def dump(self) -> State:
        return {"memory": self._memory.dump(), "scale": self._scale.dump()}

    def load(self, state: State) -> None:
        self._memory.load(state["memory"])
        self._scale.load(state["scale"])

    def _errors(self, history: History, prediction: Prediction) -> Errors:
        """The remembered errors. Until there are enough, the predictor's own or the mean's stand in."""
        known = self._memory.recall(history)
        missing = _STAND_IN_DAYS - 2 * len(known.rows)
        if missing <= 0:
            return known
        past = prediction.past or mean_prediction(history).past
        assert past is not None
        rows, raw = past.rows[-missing:], past.errors[-missing:]
        cap = max(wild_cap(np.abs(raw).max(axis=1)), known.cap)
        if cap <= (least := resolution(prediction.forecast)):  # even a series that never varied needs a scale
            cap, raw = least, least * (-1.0) ** np.indices(raw.shape).sum(axis=0)
        raw = np.clip(raw, -cap, cap)
        usual = np.abs(raw).mean(axis=0)
        standard = (raw / (usual + 0.05 * usual.mean())).astype(np.float32)
        volatility = np.full(len(rows), np.log(usual.mean()))
        stand_ins = (rows, raw, standard, volatility)
        return Errors(*(np.concatenate(pair) for pair in zip(stand_ins, known[:4], strict=True)), cap)


def resolution(forecast: FloatArray) -> float:
    return max(_RESOLUTION * float(np.abs(forecast).max()), 1e-100)


def _widening(errors: FloatArray, missing_days: int) -> FloatArray:
    """A forecast made without its yesterday also carries the error with which that day would have ended."""
    slots = errors.shape[1]
    if not missing_days:
        return np.ones(slots)
    variance = (errors**2).mean(axis=0)
    carried = min(missing_days, _LONGEST_GAP) * (errors[:, -slots // 6 :].mean(axis=1) ** 2).mean()
    return np.maximum(np.sqrt(1 + carried / (variance + 0.01 * variance.mean())), _LEAST_WIDENING)
