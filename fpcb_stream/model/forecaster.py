"""Learn a day, forecast a band."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model import registry
from fpcb_stream.model.bands.base import Replicates, Shape
from fpcb_stream.model.calibration import Calibrator, Issued, nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.history import DayContext, History
from fpcb_stream.model.predictors.base import Predictor


@dataclass(frozen=True, eq=False)
class Band:
    """A day's forecast, and a band around it for each level."""

    forecast: FloatArray  # (slots,)
    lower: FloatArray  # (levels, slots)
    upper: FloatArray
    levels: tuple[float, ...]
    calibrated: tuple[bool, ...]
    warnings: tuple[str, ...]
    method: str
    history_days: int


class Forecaster:
    def __init__(self, config: ModelConfig, history: History | None = None) -> None:
        self.config = config
        self.history = History(config) if history is None else history
        self._predictor: Predictor = registry.load(registry.PREDICTORS[config.predictor])(config)
        self._calibrators: dict[str, Calibrator] = {}
        self._pending: dict[str, Issued] = {}

    @property
    def ready(self) -> bool:
        return len(self.history.window_rows()) >= self.config.warmup_days

    def fit(self, curve: FloatArray, context: DayContext) -> None:
        self.history.put(curve, context)
        self._predictor.learn(self.history)

    def refit(self) -> None:
        self._predictor.rebuild(self.history)

    def settle(self) -> None:
        for key in sorted(self._pending):
            day, horizon = key.split("/")
            if int(day) <= self.history.last_day:
                issued = self._pending.pop(key)
                if int(day) == self.history.last_day and self.history.usable[-1]:
                    self._calibrators[horizon].learn(issued, self.history.observed_curve(int(day)))

    def learn(self, curve: FloatArray, context: DayContext | None = None) -> None:
        self.fit(curve, context or DayContext(self.history.last_day + 1))
        self.settle()

    def forecast(self, horizon: int = 1, contexts: Sequence[DayContext] | None = None) -> Band:
        config, history = self.config, self.history
        contexts = contexts or [DayContext(history.last_day + step + 1) for step in range(horizon)]
        day = history.last_day + horizon
        rng = np.random.default_rng([config.seed, zlib.crc32(config.name.encode()), day, horizon])
        rows = history.window_rows()
        calibrated = (False,) * len(config.levels)
        if config.preset == "paper":
            forecast, shape = registry.load(registry.PAPER_PRESET)(config, history, contexts, rng)
        else:
            prediction = self._predictor.predict(history, contexts, rng)
            forecast, curves = prediction.forecast, prediction.replicates
            if curves is None:
                errors = history.curves[rows] - history.curves[rows].mean(axis=0)
                curves = forecast + errors[rng.integers(len(errors), size=config.bootstrap)]
            method = registry.load(registry.BANDS[config.band])()
            shape = method.shape(Replicates(forecast, curves), config.levels, rng)
        forecast = np.clip(forecast, *config.limits)
        warnings = [] if history.usable[-1] else ["no_usable_yesterday"]
        if config.calibrate and config.preset != "paper":
            calibrator = self._calibrators.setdefault(str(horizon), Calibrator(config.levels))
            issued = self._pending[f"{day}/{horizon}"] = calibrator.issue(forecast, shape, config.limits)
            shape, calibrated = Shape(issued.lower, issued.upper), calibrator.calibrated
        else:
            shape = nest(forecast, shape, config.limits)
            warnings.append("uncalibrated")
        name = f"{config.predictor}+{config.band}"
        return Band(forecast, *shape, config.levels, calibrated, tuple(warnings), name, len(rows))

    def dump_fit(self) -> State:
        return self._predictor.dump()

    def load_fit(self, state: State) -> None:
        self._predictor.load(state)

    def dump_calibration(self) -> State:
        return {
            "calibrators": {key: calibrator.dump() for key, calibrator in self._calibrators.items()},
            "pending": {key: issued.dump() for key, issued in self._pending.items()},
        }

    def load_calibration(self, state: State) -> None:
        self._calibrators = {key: Calibrator(self.config.levels) for key in state["calibrators"]}
        for key, calibrator in self._calibrators.items():
            calibrator.load(state["calibrators"][key])
        self._pending = {key: Issued.load(saved) for key, saved in state["pending"].items()}
