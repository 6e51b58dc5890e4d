"""The point forecast: a predictor, working on one scale, on what covariates and day types leave over."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpcb_stream.arrays import FloatArray, clipped
from fpcb_stream.errors import InputError
from fpcb_stream.model import day_types, registry
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.covariates import response
from fpcb_stream.model.head import PredictorFit
from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.base import Prediction, Predictor
from fpcb_stream.model.recent import with_partial_days, without_long_holidays
from fpcb_stream.model.task import Task
from fpcb_stream.model.transforms import TRANSFORMS

DEFAULT_PREDICTOR, EXTERNAL = "arh-rkhs", "external"


class FittedPredictor:
    """A predictor that works on what the day types leave over, with its fit."""

    def __init__(self, config: ModelConfig, fit: PredictorFit) -> None:
        self.fit, self._config = fit, config
        self.predictor: Predictor = registry.predictor_class(config.predictor)(config)
        if fit.predictor is not None:
            self.predictor.load(fit.predictor)

    def learn(self, view: History, from_scratch: bool) -> None:
        """Take in the last day. Whenever an effect is refitted, the predictor starts again."""
        if self._config.predictor != EXTERNAL:
            if from_scratch := from_scratch or day_types.is_stale(self.fit.day_types, view):
                self.fit.day_types = day_types.fit_effects(view)
            view = day_types.remainder(self.fit.day_types, view)
        (self.predictor.rebuild if from_scratch else self.predictor.learn)(view)

    def predict(self, view: History, contexts: Sequence[DayContext], rng: np.random.Generator) -> Prediction:
        """Forecast the last of `contexts`."""
        effects, target = self.fit.day_types, contexts[-1]
        prediction = self.predictor.predict(day_types.remainder(effects, view), contexts, rng)
        if self._config.predictor not in (*registry.PREDICTORS, EXTERNAL):
            prediction = _checked(prediction, self._config)
        return (
            prediction.plus(day_types.effect(effects, view, target))
            if effects and target.day_types
            else prediction
        )


class Variant:
    """One way of making a series' point forecast: on the scale of one transform, or by taking the user's own.

    It has a plain predictor, and for a series with covariates an informed one too, which works on what the
    response to them leaves over. Its methods take the history in the series' units.

    Parameters
    ----------
    fits
        The head's, to which it adds any of its own that are not there yet.
    """

    def __init__(self, config: ModelConfig, fits: dict[str, PredictorFit], transform: str = "none") -> None:
        self.config, self.transform = config, transform
        self.is_external = config.predictor == EXTERNAL  # the user's forecast, which stays as it is
        self.name = EXTERNAL if self.is_external else transform
        self.plain, self.informed = FittedPredictor(config, fits.setdefault(self.name, PredictorFit())), None
        if config.covariate_count and not self.is_external:
            self.informed = FittedPredictor(
                config, fits.setdefault(f"{transform}+covariates", PredictorFit())
            )
        self._limits = TRANSFORMS[transform].forward(np.array(config.limits))

    def save(self) -> None:
        """Put each predictor's state in its fit."""
        for each in filter(None, (self.plain, self.informed)):
            each.fit.predictor = each.predictor.dump()

    def view(self, history: History) -> History:
        """Return the history on this variant's scale."""
        curves = TRANSFORMS[self.transform].forward(history.curves)
        return history if curves is history.curves else history.with_curves(curves)

    def learn(self, history: History, from_scratch: bool = False) -> None:
        """Take in the history's last day."""
        view = self.view(history)
        self.plain.learn(view, from_scratch)
        if self.informed:
            fit = self.informed.fit
            if from_scratch := from_scratch or response.is_stale(fit.response, view):
                fit.response = response.fit_response(view)
            if fit.response:
                self.informed.learn(response.remainder(fit.response, view), from_scratch)

    def predict(
        self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
    ) -> tuple[Task, FloatArray | None]:
        """Return the plain forecast of the last of `contexts`, and the predictor's own replicates if any."""
        target, is_default = contexts[-1], self.config.predictor == DEFAULT_PREDICTOR
        view, outlook = self.view(with_partial_days(history) if is_default else history), None
        prediction = self.plain.predict(view, contexts, rng)
        if (
            self.informed
            and target.covariates is not None
            and len(response.rows_with_covariates(history)) >= self.config.warmup_days
            and (fitted := self.informed.fit.response)
        ):
            left = self.informed.predict(response.remainder(fitted, view), contexts, rng)
            outlook = response.outlook(fitted, view, contexts, left.forecast)
        ordinary = without_long_holidays(view, target)
        view = ordinary if ordinary is view or len(ordinary.window_rows()) else view
        forecast = clipped(prediction.forecast, self._limits)
        informed = self.is_external or outlook is not None
        task = Task(view, target, forecast, self._limits, informed, is_default, outlook=outlook)
        return task, prediction.replicates


def variants_of(config: ModelConfig, fits: dict[str, PredictorFit]) -> dict[str, Variant]:
    """Return every variant that this configuration runs, by name."""
    # On a day without the user's own forecast, the default's is used.
    own = replace(config, predictor=DEFAULT_PREDICTOR) if config.predictor == EXTERNAL else config
    variants = [
        Variant(own, fits, name)
        for name in (TRANSFORMS if config.transform == "auto" else [config.transform])
    ]
    variants += [Variant(config, fits)] if config.predictor == EXTERNAL else []
    return {variant.name: variant for variant in variants}


def _checked(prediction: Prediction, config: ModelConfig) -> Prediction:
    """Refuse a bad forecast from other people's code, before it can reach the stored calibration."""
    gave, slots = f"the predictor {config.predictor!r} gave", config.slots
    if not isinstance(prediction, Prediction):
        raise InputError(f"{gave} a {type(prediction).__name__}, not a Prediction")
    forecast = np.array(prediction.forecast, dtype=float)
    if forecast.shape != (slots,):
        raise InputError(f"{gave} a forecast of shape {forecast.shape}, not ({slots},)")
    if not np.isfinite(forecast).all():
        raise InputError(f"{gave} a forecast that is not finite")
    if prediction.replicates is None:
        return Prediction(forecast)
    replicates = np.array(prediction.replicates, dtype=float)
    if replicates.shape[1:] != (slots,) or len(replicates) < 2 or not np.isfinite(replicates).all():
        raise InputError(f"{gave} replicates that are not two or more finite curves of {slots} slots")
    return Prediction(forecast, replicates=replicates)
