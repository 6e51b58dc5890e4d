"""A functional autoregression on RKHS coefficients."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.model.history import DayContext, History
from fpcb_stream.model.predictors.base import Prediction, Predictor


class ArhRkhs(Predictor):
    def predict(
        self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
    ) -> Prediction:
        rows = history.window_rows()
        mean = history.curves[rows].mean(axis=0)
        grid = np.linspace(0, 1, len(mean))
        kernel = np.exp(-(self.config.sigma or 50) * (grid[:, None] - grid) ** 2)
        basis = np.linalg.eigh(kernel)[1][:, -(self.config.dimension or 12) :]
        centred = np.where(history.usable[:, None], history.curves - mean, 0)
        coefficients = centred @ basis
        gram = coefficients[:-1].T @ coefficients[:-1]
        gram += (np.trace(gram) / len(rows) or 1) * np.eye(len(gram))
        operator = np.linalg.solve(gram, coefficients[:-1].T @ centred[1:])
        forecast = centred[-1]
        for _ in contexts:
            forecast = forecast @ basis @ operator
        return Prediction(mean + forecast)
