"""The point forecast: a predictor, working on one scale, on what covariates and day types leave over."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.errors import InputError
from fpcb_stream.model import covariates, day_types, registry
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.head import VariantFit
from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.base import Prediction, Predictor
from fpcb_stream.model.recent import with_partial_days, without_long_holidays
from fpcb_stream.model.task import Task
from fpcb_stream.model.transforms import TRANSFORMS

DEFAULT_PREDICTOR, EXTERNAL = "arh-rkhs", "external"


class Variant:
    """One way of making a series' point forecast: with one transform, and with its covariates or without.

    Its methods take the history in the series' units.
    """

    def __init__(self, config: ModelConfig, transform: str = "none", with_covariates: bool = False) -> None:
        self.config, self.transform, self.with_covariates = config, transform, with_covariates
        self.is_external = config.predictor == EXTERNAL  # the user's forecast, which stays as it is
        self.name = EXTERNAL if self.is_external else variant_name(transform, with_covariates)
        self.informed = with_covariates or self.is_external
        self.predictor: Predictor = registry.predictor_class(config.predictor)(config)
        self.fit = VariantFit()
        self._limits = TRANSFORMS[transform].forward(np.array(config.limits))

    def view(self, history: History) -> History:
        """Return the history on this variant's scale. With covariates, a day that lacks them is unusable."""
        curves = TRANSFORMS[self.transform].forward(history.curves)
        if self.with_covariates:
            curves = np.where(np.isfinite(history.covariates[:, 0]), curves, np.nan)
        return history if curves is history.curves else history.with_curves(curves)

    def learn(self, history: History, from_scratch: bool = False) -> None:
        """Take in the history's last day. Whenever an effect is refitted, the predictor starts again."""
        view, fit = self.view(history), self.fit
        if self.with_covariates:
            if from_scratch := from_scratch or covariates.is_stale(fit.response, view):
                fit.response = covariates.fit_response(view)
            if not fit.response:
                return
            view = covariates.remainder(fit.response, view)
        if not self.is_external:
            if from_scratch := from_scratch or day_types.is_stale(fit.day_types, view):
                fit.day_types = day_types.fit_effects(view)
            view = day_types.remainder(fit.day_types, view)
        (self.predictor.rebuild if from_scratch else self.predictor.learn)(view)

    def predict(
        self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
    ) -> tuple[Task, FloatArray | None]:
        """Return the forecast of the last of `contexts`, and the predictor's own replicates if it has any."""
        fit, target, is_default = self.fit, contexts[-1], self.config.predictor == DEFAULT_PREDICTOR
        view = self.view(with_partial_days(history) if is_default else history)
        left = covariates.remainder(fit.response, view) if self.with_covariates else view
        prediction = self.predictor.predict(day_types.remainder(fit.day_types, left), contexts, rng)
        if self.config.predictor not in registry.PREDICTORS and not self.is_external:
            prediction = _checked(prediction, self.config)
        if fit.day_types and target.day_types:
            prediction = prediction.plus(day_types.effect(fit.day_types, left, target))
        if self.with_covariates:
            assert target.covariates is not None
            effect = covariates.effect(fit.response, target.covariates[None], history.slot_hours)
            prediction = prediction.plus(effect[0])
        ordinary = without_long_holidays(view, target)
        view = ordinary if ordinary is view or len(ordinary.window_rows()) else view
        forecast = prediction.forecast.clip(*self._limits)
        return Task(view, target, forecast, self._limits, self.informed, is_default), prediction.replicates

    def effects(self, history: History, context: DayContext, forecast: FloatArray) -> FloatArray | None:
        """Return the `effects` of a band with this forecast, which is in the series' units."""
        if not self.with_covariates or context.covariates is None:
            return None
        scale, moves = (
            TRANSFORMS[self.transform],
            covariates.departures(self.fit.response, history, context.covariates),
        )
        scaled = scale.forward(forecast)
        return scale.back(scaled) - scale.back((scaled - moves).clip(*self._limits))


def variants_of(config: ModelConfig) -> dict[str, Variant]:
    """Return every variant that this configuration runs, by name."""
    # On a day without the user's own forecast, the default's is used.
    own = replace(config, predictor=DEFAULT_PREDICTOR) if config.predictor == EXTERNAL else config
    variants = [
        Variant(own, transform, with_covariates)
        for transform in (TRANSFORMS if config.transform == "auto" else [config.transform])
        for with_covariates in (False, True)[: 2 if config.covariate_count else 1]
    ]
    variants += [Variant(config)] if config.predictor == EXTERNAL else []
    return {variant.name: variant for variant in variants}


def variant_name(transform: str, with_covariates: bool) -> str:
    """Return the name under which a variant's fit and tracks are stored."""
    return f"{transform}+covariates" if with_covariates else transform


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
