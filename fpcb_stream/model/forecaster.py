"""Learn a day, forecast a band."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model import registry
from fpcb_stream.model.band import Band as Band
from fpcb_stream.model.calibration import Issued, nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.history import DayContext, History
from fpcb_stream.model.lane import Lane
from fpcb_stream.model.predictors.covariates import rows_with_covariates
from fpcb_stream.model.recent import is_stuck
from fpcb_stream.model.shapes.base import Shape
from fpcb_stream.model.transforms import TRANSFORMS

_GAIN_MEMORY = 0.99
_LARGEST_DAILY_GAIN = 5.0  # in band widths
_GAIN_TO_SWITCH = 3.0


class Forecaster:
    """Bands that hold a whole day's curve on a stated share of days: in the long run, not on any given one.

    >>> forecaster = Forecaster(ModelConfig(slots=24))
    >>> for curve in np.random.default_rng(0).normal(10, 1, size=(40, 24)):
    ...     forecaster.learn(curve)
    >>> band = forecaster.forecast()
    >>> band.lower.shape, band.calibrated
    ((3, 24), (True, True, True))

    `learn` and `forecast` are all that a program needs. The other methods let the service split a day's
    work between its processes.
    """

    def __init__(self, config: ModelConfig, history: History | None = None) -> None:
        self.config = config
        self.history = History(config) if history is None else history
        transforms = TRANSFORMS if config.transform == "auto" else [config.transform]
        self._lanes = {
            f"{transform}+covariates" if with_covariates else transform: Lane(
                config, transform, with_covariates
            )
            for transform in transforms
            for with_covariates in (False, True)[: 2 if config.covariate_count else 1]
        }
        # How much better than the untransformed one each transform's bands have scored of late.
        self._gains = dict.fromkeys(transforms, 0.0)

    @property
    def ready(self) -> bool:
        """Whether the warm-up is over."""
        return len(self.history.window_rows()) >= self.config.warmup_days

    def learn(self, curve: ArrayLike, context: DayContext | None = None) -> None:
        """Take in the next day, NaN where unobserved. If it was not forecast, it is now, to calibrate on."""
        context = context or DayContext(self.history.last_day + 1)
        values = np.asarray(curve, dtype=float)
        if values.shape != (self.config.slots,):
            raise ValueError(
                f"a curve must have {self.config.slots} slots, and this has shape {values.shape}"
            )
        if self.ready and self.config.preset != "paper" and context.day == self.history.last_day + 1:
            plain = next(iter(self._lanes.values()))
            later = [DayContext(context.day + step) for step in range(1, self.config.horizon_days)]
            for horizon in range(1, self.config.horizon_days + 1):
                if self.history.last_day + horizon not in plain.banders[horizon].pending:
                    self.forecast(horizon, [context, *later][:horizon])
        self.fit(values, context)
        self.settle()

    def forecast(self, horizon: int = 1, contexts: Sequence[DayContext] | None = None) -> Band:
        """The band `horizon` days after the last one learned. `contexts` has one for each of those days."""
        config, history = self.config, self.history
        history_days = len(history.window_rows())
        if not history_days:
            raise ValueError("there is no usable day to forecast from")
        contexts = contexts or [DayContext(history.last_day + step + 1) for step in range(horizon)]
        if horizon < 1 or len(contexts) != horizon:
            raise ValueError("the horizon must be at least 1, with one context for each day up to it")
        if contexts[-1].day != history.last_day + horizon:
            raise ValueError(f"the contexts must be of the days that follow day {history.last_day}")

        calibrated, used_covariates = (False,) * len(config.levels), False
        if config.preset == "paper":
            forecast, shape = self._paper_band(contexts, config.rng(contexts[-1].day, horizon))
        else:
            lane, issued = self._issue(contexts)
            forecast, shape = issued.forecast, Shape(issued.lower, issued.upper)
            calibrated, used_covariates = lane.banders[horizon].calibrator.calibrated, lane.with_covariates
        warnings = {
            "no_usable_yesterday": not history.usable[-1],
            "covariate_missing": config.covariate_count and not used_covariates,
            "flat_history": history.usable[-1] and is_stuck(history, len(history) - 1),
            "uncalibrated": config.preset == "paper" or not config.calibrate,
        }
        codes = tuple(code for code, applies in warnings.items() if applies)
        method = f"{config.predictor}+{config.band}"
        return Band(forecast, *shape, config.levels, calibrated, codes, method, history_days)

    def samples(self, horizon: int = 1, contexts: Sequence[DayContext] | None = None) -> FloatArray:
        """The bootstrap's curves behind `forecast`'s band: (replicates, slots). Changes nothing."""
        if self.config.preset == "paper":
            raise ValueError("the paper's preset keeps no samples")
        twin = copy.deepcopy(self)
        contexts = contexts or [DayContext(self.history.last_day + step + 1) for step in range(horizon)]
        lane, _ = twin._issue(contexts)
        return lane.banders[horizon].samples()

    def fit(self, curve: FloatArray, context: DayContext) -> None:
        """The first half of `learn`: store the day, and update the running sums."""
        follows = context.day == self.history.last_day + 1
        self.history.put(curve, context)
        if not follows:
            self.refit()
        elif self.config.preset != "paper":
            for lane in self._lanes.values():
                lane.predictor.learn(lane.view(self.history))

    def refit(self) -> None:
        """Rebuild the running sums from the history, after it was amended. Calibration carries on."""
        if self.config.preset != "paper":
            for lane in self._lanes.values():
                lane.predictor.rebuild(lane.view(self.history))

    def settle(self) -> None:
        """The second half of `learn`: score the bands that were issued for the last day."""
        taught = {name: lane.settle(self.history) for name, lane in self._lanes.items()}
        if len(self._gains) > 1:
            self._compare_transforms(taught)

    def dump_fit(self) -> State:
        return {name: lane.predictor.dump() for name, lane in self._lanes.items()}

    def load_fit(self, state: State) -> None:
        for name, lane in self._lanes.items():
            lane.predictor.load(state[name])

    def dump_calibration(self) -> State:
        return {"lanes": {name: lane.dump() for name, lane in self._lanes.items()}, "gains": self._gains}

    def load_calibration(self, state: State) -> None:
        for name, lane in self._lanes.items():
            lane.load(state["lanes"][name])
        self._gains = dict(state["gains"])

    def _issue(self, contexts: Sequence[DayContext]) -> tuple[Lane, Issued]:
        """Every lane that can issues its band, so that each is calibrated by the day when it is needed."""
        covered = (
            self.config.covariate_count > 0
            and contexts[-1].covariates is not None
            and len(rows_with_covariates(self.history)) >= self.config.warmup_days
        )
        issued = {
            (lane.transform, lane.with_covariates): (
                lane,
                lane.issue(self.history, contexts, self.config.rng(contexts[-1].day, len(contexts))),
            )
            for lane in self._lanes.values()
            if covered or not lane.with_covariates
        }
        best = max(self._gains, key=lambda name: self._gains[name] + _GAIN_TO_SWITCH * (name == "none"))
        return issued[best, covered]

    def _compare_transforms(self, taught: dict[str, Issued | None]) -> None:
        curve, levels = self.history.observed_curve(self.history.last_day), np.array(self.config.levels)
        suffix = "+covariates" if taught.get("none+covariates") else ""
        if (plain := taught[f"none{suffix}"]) is None or not (width := (plain.upper - plain.lower).mean()):
            return
        for name in self._gains:
            if issued := taught[f"{name}{suffix}"]:
                gain = (plain.band_scores(curve, levels) - issued.band_scores(curve, levels)).mean() / width
                gain = float(np.clip(gain, -_LARGEST_DAILY_GAIN, _LARGEST_DAILY_GAIN))
                self._gains[name] = _GAIN_MEMORY * self._gains[name] + gain

    def _paper_band(
        self, contexts: Sequence[DayContext], rng: np.random.Generator
    ) -> tuple[FloatArray, Shape]:
        lane = next(iter(self._lanes.values()))
        back = TRANSFORMS[lane.transform].back
        forecast, edges = registry.load(registry.PAPER_PRESET)(
            self.config, lane.view(self.history), contexts, rng
        )
        forecast = np.clip(back(forecast), *self.config.limits)
        return forecast, nest(forecast, Shape(*map(back, edges)), self.config.limits)
