"""One way of modelling a series, from the fit to the calibrated band: a transform, with covariates or not."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from fpcb_stream.arrays import State
from fpcb_stream.model import registry
from fpcb_stream.model.bander import Bander
from fpcb_stream.model.calibration import Issued
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.history import DayContext, History
from fpcb_stream.model.predictors.base import Predictor
from fpcb_stream.model.predictors.covariates import WithCovariates
from fpcb_stream.model.transforms import TRANSFORMS


class Lane:
    def __init__(self, config: ModelConfig, transform: str, with_covariates: bool) -> None:
        self.transform, self.with_covariates = transform, with_covariates
        predictor: Predictor = registry.load(registry.PREDICTORS[config.predictor])(config)
        self.predictor = WithCovariates(predictor) if with_covariates else predictor
        self.banders: dict[int, Bander] = defaultdict(partial(Bander, config, transform))  # by horizon

    def view(self, history: History) -> History:
        """The history as this lane sees it."""
        curves = TRANSFORMS[self.transform].forward(history.curves)
        if self.with_covariates:
            curves = np.where(np.isfinite(history.covariates[:, 0]), curves, np.nan)
        return history if curves is history.curves else history.with_curves(curves)

    def issue(self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator) -> Issued:
        view = self.view(history)
        prediction = self.predictor.predict(view, contexts, rng)
        return self.banders[len(contexts)].issue(view, prediction, contexts[-1], rng)

    def settle(self, history: History) -> Issued | None:
        """As `Bander.settle`, at every horizon. The band returned is the first horizon's."""
        view, observed = self.view(history), history.observed_curve(history.last_day)
        return {horizon: bander.settle(view, observed) for horizon, bander in self.banders.items()}.get(1)

    def dump(self) -> State:
        """All but the predictor, which is saved apart."""
        return {str(horizon): bander.dump() for horizon, bander in self.banders.items()}

    def load(self, state: State) -> None:
        self.banders.clear()
        for horizon, saved in state.items():
            self.banders[int(horizon)].load(saved)
