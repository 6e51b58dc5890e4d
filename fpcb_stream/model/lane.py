"""One way of modelling a series, from the fit to the calibrated band: a transform, with covariates or not."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fpcb_stream.arrays import State
from fpcb_stream.model import registry
from fpcb_stream.model.bands.base import Shape
from fpcb_stream.model.calibration import Calibrator, Issued, nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.history import DayContext, History
from fpcb_stream.model.predictors.base import Predictor
from fpcb_stream.model.predictors.covariates import WithCovariates
from fpcb_stream.model.transforms import TRANSFORMS
from fpcb_stream.model.uncertainty import Expectation, Uncertainty, resolution


@dataclass
class _Horizon:
    uncertainty: Uncertainty
    calibrator: Calibrator
    pending: dict[int, tuple[Expectation, Issued]] = field(default_factory=dict)  # by day


class Lane:
    def __init__(self, config: ModelConfig, transform: str, with_covariates: bool) -> None:
        self.transform, self.with_covariates = transform, with_covariates
        self._config = config
        predictor: Predictor = registry.load(registry.PREDICTORS[config.predictor])(config)
        self.predictor = WithCovariates(predictor) if with_covariates else predictor
        self._horizons: dict[int, _Horizon] = {}

    def view(self, history: History) -> History:
        """The history as this lane's predictor sees it."""
        curves = TRANSFORMS[self.transform].forward(history.curves)
        if self.with_covariates:
            curves = np.where(np.isfinite(history.covariates[:, 0]), curves, np.nan)
        return history if curves is history.curves else history.with_curves(curves)

    def has_issued(self, day: int, horizon: int) -> bool:
        return horizon in self._horizons and day in self._horizons[horizon].pending

    def calibrated(self, horizon: int) -> tuple[bool, ...]:
        return self._horizon(horizon).calibrator.calibrated

    def issue(self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator) -> Issued:
        config, horizon, (forward, back) = (
            self._config,
            self._horizon(len(contexts)),
            TRANSFORMS[self.transform],
        )
        history = self.view(history)
        prediction = self.predictor.predict(history, contexts, rng)
        prediction = replace(
            prediction, forecast=np.clip(prediction.forecast, *forward(np.array(config.limits)))
        )
        replicates, expected = horizon.uncertainty.replicate(
            history, prediction, contexts[-1].kind, config.bootstrap, rng
        )
        method = registry.load(registry.BANDS[config.band])()
        if config.calibrate and hasattr(method, "outline"):
            edges = method.outline(replicates)
        else:
            edges = method.shape(replicates, config.levels, rng)
        forecast, shape = np.clip(back(prediction.forecast), *config.limits), Shape(*map(back, edges))
        if config.calibrate:
            issued = horizon.calibrator.issue(forecast, shape, config.limits)
        else:
            lower, upper = nest(forecast, shape, config.limits)
            issued = Issued(forecast, forecast - lower, upper - forecast, lower, upper)
        horizon.pending[history.last_day + len(contexts)] = expected, issued
        return issued

    def settle(self, history: History, sound: bool) -> dict[int, Issued]:
        """Learn from the last day if it is `sound`, and return by horizon the bands that it taught."""
        day, view, taught = history.last_day, self.view(history), {}
        curve = history.observed_curve(day)
        for steps, horizon in self._horizons.items():
            due = horizon.pending.get(day)
            horizon.pending = {later: pair for later, pair in horizon.pending.items() if later > day}
            if due is None or not sound or not view.usable[-1]:
                continue
            expected, issued = due
            # A constant series says nothing of how wide a band must be once it moves.
            if np.abs(view.curves[-1] - expected.forecast).max() > resolution(expected.forecast):
                horizon.uncertainty.learn(expected, view)
                if self._config.calibrate:
                    horizon.calibrator.learn(issued, curve)
                taught[steps] = issued
        return taught

    def dump(self) -> State:
        """All but the predictor, which is saved apart."""
        return {
            str(steps): {
                "uncertainty": horizon.uncertainty.dump(),
                "calibrator": horizon.calibrator.dump(),
                "pending": {
                    str(day): [part.dump() for part in pair] for day, pair in horizon.pending.items()
                },
            }
            for steps, horizon in self._horizons.items()
        }

    def load(self, state: State) -> None:
        self._horizons = {}
        for steps, saved in state.items():
            horizon = self._horizon(int(steps))
            horizon.uncertainty.load(saved["uncertainty"])
            horizon.calibrator.load(saved["calibrator"])
            for day, (expected, issued) in saved["pending"].items():
                horizon.pending[int(day)] = Expectation.load(expected), Issued.load(issued)

    def _horizon(self, steps: int) -> _Horizon:
        if steps not in self._horizons:
            config = self._config
            self._horizons[steps] = _Horizon(Uncertainty(config.slots), Calibrator(config.levels))
        return self._horizons[steps]
