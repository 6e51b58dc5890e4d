"""From forecasts to calibrated bands, for one horizon or one time of issue."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model import registry
from fpcb_stream.model.calibration import NO_ENVELOPE, Calibrator, Issued, nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.envelope import envelope
from fpcb_stream.model.history import DayContext, History
from fpcb_stream.model.predictors.base import Prediction
from fpcb_stream.model.recent import is_stuck
from fpcb_stream.model.shapes.base import Shape
from fpcb_stream.model.transforms import TRANSFORMS
from fpcb_stream.model.uncertainty import Expectation, Uncertainty


class Bander:
    """Its histories and predictions are transformed. Its bands are not, and begin at `first_slot`."""

    def __init__(self, config: ModelConfig, transform: str = "none", first_slot: int = 0) -> None:
        self._config, self._transform, self._first_slot = config, TRANSFORMS[transform], first_slot
        self._calibrates = config.calibrate and config.preset != "paper"
        self._uncertainty, self.calibrator = Uncertainty(config.slots, first_slot), Calibrator(config.levels)
        self.pending: dict[int, tuple[Expectation, Issued]] = {}  # by day

    def issue(
        self,
        history: History,
        prediction: Prediction,
        context: DayContext,
        rng: np.random.Generator,
        reshape: Callable[[Shape], Shape] = lambda shape: shape,
    ) -> Issued:
        config, (forward, back) = self._config, self._transform
        possible = np.clip(prediction.forecast, *forward(np.array(config.limits)))
        replicates, expected = self._uncertainty.replicate(
            history, replace(prediction, forecast=possible), context.kind, config.bootstrap, rng
        )
        self._replicates = replicates.curves
        method = registry.load(registry.BANDS[config.band])()
        if self._calibrates and hasattr(method, "outline"):
            edges = method.outline(replicates)
        else:
            edges = method.shape(replicates, config.levels, rng)
        forecast, shape = np.clip(back(replicates.forecast), *config.limits), Shape(*map(back, edges))
        if self._calibrates:
            issued = self.calibrator.issue(
                forecast, reshape(shape), config.limits, back(envelope(history, self._first_slot))
            )
        else:
            lower, upper = nest(forecast, shape, config.limits)
            issued = Issued(forecast, forecast - lower, upper - forecast, lower, upper, NO_ENVELOPE)
        self.pending[context.day] = expected, issued
        return issued

    def samples(self) -> FloatArray:
        """The replicates of the band that was issued last, in the series' units."""
        return np.clip(self._transform.back(self._replicates), *self._config.limits)

    def settle(self, history: History, observed: FloatArray) -> Issued | None:
        """Learn from the last day, `observed` in the series' units. Return its band if it taught anything."""
        due = self.pending.get(history.last_day)
        self.pending = {day: pair for day, pair in self.pending.items() if day > history.last_day}
        if due is None or not history.usable[-1]:
            return None
        (expected, issued), observed = due, observed[self._first_slot :]
        if is_stuck(history, len(history) - 1):
            # Its errors are not the series' own, but it counts in the coverage that was promised.
            self.calibrator.track(issued, observed)
            return None
        if not self._uncertainty.learn(expected, history):
            return None
        if self._calibrates:
            self.calibrator.learn(issued, observed)
        return issued

    def dump(self) -> State:
        return {
            "uncertainty": self._uncertainty.dump(),
            "calibrator": self.calibrator.dump(),
            "pending": {str(day): [part.dump() for part in pair] for day, pair in self.pending.items()},
        }

    def load(self, state: State) -> None:
        self._uncertainty.load(state["uncertainty"])
        self.calibrator.load(state["calibrator"])
        self.pending = {
            int(day): (Expectation.load(expected), Issued.load(issued))
            for day, (expected, issued) in state["pending"].items()
        }
