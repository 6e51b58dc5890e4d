"""From a point forecast to replicates, by what has been learned of one forecaster's errors."""

from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.bootstrap import draw_errors, likeness
from fpcb_stream.model.error_memory import ErrorMemory, Errors, wild_cap
from fpcb_stream.model.history import SATURDAY, History
from fpcb_stream.model.predictors.base import Prediction
from fpcb_stream.model.recent import Recent, latest_days
from fpcb_stream.model.scale import Clues, ScaleModel, gather_clues
from fpcb_stream.model.shapes.base import Replicates

_MOST_STAND_INS, _ENOUGH_ERRORS = 14, 21
_SMOOTHING_DAYS = 8
_SETTLING_DAYS = 2  # the forecast takes this long to see a level shift
_LASTING_DAYS = 7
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
    """The errors of one horizon's forecasts from `first_slot` on, and the scale learned from them."""

    def __init__(self, slots: int, first_slot: int = 0) -> None:
        self._slot_hours, self._ahead = 24 / slots, slice(first_slot, None)
        self._memory, self._scale = ErrorMemory(slots - first_slot), ScaleModel()

    def replicate(
        self, history: History, prediction: Prediction, kind: int, count: int, rng: np.random.Generator
    ) -> tuple[Replicates, Expectation]:
        """The prediction is for the whole day: before `first_slot`, its forecast is what was seen."""
        ahead, recent = self._ahead, latest_days(history)
        forecast = prediction.forecast[ahead]
        errors = self._errors(history, recent, forecast)
        kinds, curves = errors.kinds, errors.curves
        doubt = np.zeros(len(forecast)) if prediction.doubt is None else prediction.doubt[ahead]
        clues = gather_clues(
            errors.raw, kinds, kind, forecast, doubt, recent.curves[:, ahead], self._slot_hours
        )
        clues = clues._replace(volatility=clues.volatility + prediction.unrest)
        scale = self._scale.predict(clues)
        widening = _widening(errors.raw, 0 if ahead.start else len(history) - 1 - int(recent.rows[-1]))
        if prediction.replicates is None:
            analogues = curves[:, ahead] - forecast
            curves[:, ahead] -= errors.raw
            weights = likeness(prediction.forecast, clues.volatility, curves, errors, kinds == kind)
            # With few errors each is drawn many times, so they get more noise: a smoothed bootstrap.
            leverage = min(prediction.leverage + _SMOOTHING_DAYS / len(kinds), 1)
            drawn, strata = draw_errors(errors, weights, scale, analogues, leverage, count, rng)
        else:
            drawn, strata = prediction.replicates[:, ahead] - forecast, ()
        replicates = Replicates(forecast, forecast + widening * drawn, strata, self._slot_hours)
        if recent.settled_row and len(history) - recent.settled_row >= _LASTING_DAYS:
            self._memory.forget(before=history.first_day + recent.settled_row + _SETTLING_DAYS)
        return replicates, Expectation(forecast, widening, scale, clues)

    def learn(self, expected: Expectation, history: History) -> bool:
        """Learn from the history's last day, which must be usable. Return whether it taught anything."""
        error = (history.curves[-1, self._ahead] - expected.forecast) / expected.widening
        # A constant series says nothing of how wide a band must be once it moves.
        if np.abs(error).max() <= _resolution(expected.forecast):
            return False
        standard = error / np.where(error > 0, *expected.scale)
        self._memory.forget(before=history.last_day - history.window_days + 1)
        self._memory.add(history.last_day, error, standard, expected.clues.volatility)
        self._scale.learn(expected.clues, error)
        return True

    def dump(self) -> State:
        return {"memory": self._memory.dump(), "scale": self._scale.dump()}

    def load(self, state: State) -> None:
        self._memory.load(state["memory"])
        self._scale.load(state["scale"])

    def _errors(self, history: History, recent: Recent, forecast: FloatArray) -> Errors:
        """The remembered errors. Until there are enough, recent days' departures from their like stand in."""
        known = self._memory.recall(history, recent.settled_row and recent.settled_row + _SETTLING_DAYS)
        missing = min(_MOST_STAND_INS, _ENOUGH_ERRORS - len(known.raw))
        if missing <= 0:
            return known
        rest = recent.kinds >= SATURDAY
        others = ((rest[:, None] == rest) + 0.01) * (1 - np.eye(len(rest))) + 1e-9
        departures = recent.curves - others @ recent.curves / others.sum(axis=1, keepdims=True)
        raw = departures[-missing:, self._ahead]
        least = _resolution(forecast)
        if np.abs(raw).max() <= least:  # even a series that never varied needs a scale
            raw = least * (-1.0) ** np.indices(raw.shape).sum(axis=0)
        cap = max(wild_cap(np.abs(raw).max(axis=1)), known.cap, least)
        raw = np.clip(raw, -cap, cap)
        usual = np.abs(raw).mean(axis=0)
        return Errors(
            np.vstack([recent.curves[-missing:], known.curves]),
            np.concatenate([recent.kinds[-missing:], known.kinds]),
            np.vstack([raw, known.raw]),
            np.vstack([raw / (usual + 0.05 * usual.mean()), known.standard], dtype=np.float32),
            np.concatenate([np.full(len(raw), np.log(usual.mean())), known.volatility]),
            cap,
        )


def _resolution(forecast: FloatArray) -> float:
    return max(_RESOLUTION * float(np.abs(forecast).max()), 1e-100)


def _widening(errors: FloatArray, missing_days: int) -> FloatArray:
    """A forecast made without its yesterday also carries the error with which that day would have ended."""
    slots = errors.shape[1]
    if not missing_days:
        return np.ones(slots)
    variance = (errors**2).mean(axis=0)
    carried = min(missing_days, _LONGEST_GAP) * (errors[:, -slots // 6 :].mean(axis=1) ** 2).mean()
    widening: FloatArray = np.sqrt(1 + carried / (variance + 0.01 * variance.mean()))
    return np.maximum(widening, _LEAST_WIDENING)
