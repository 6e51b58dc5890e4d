"""The paper's comparators that regress on components: FAR and FPLSR."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.base import PastErrors, Prediction, Predictor
from fpcb_stream.model.predictors.naive import FEWEST_PAIRS, lagged_rows, mean_prediction

MOST_COMPONENTS = 10
_FOLDS = 5


class ComponentRegression(Predictor):
    """Uses `dimension` components, or else the number with the least RMSE on the last fifth of the window.

    Its errors come from predicting each fifth of the window from the other four.
    """

    @staticmethod
    @abstractmethod
    def centred_forecasts(before: FloatArray, after: FloatArray, new: FloatArray, most: int) -> FloatArray:
        """What follows the `new` curves with 0, 1, ... components, up to `most` or the data's rank."""

    @classmethod
    def forecasts(cls, before: FloatArray, after: FloatArray, new: FloatArray, most: int) -> FloatArray:
        """Fit `after` on `before`, and apply it to `new` with 1 to `most` components, stacked."""
        origin, mean = before.mean(axis=0), after.mean(axis=0)
        # Variation this small is the rounding error of a flat history.
        if np.abs(before - origin).max() <= 1e-12 * np.abs(origin).max():
            return np.tile(mean, (most, len(new), 1))
        centred = cls.centred_forecasts(before - origin, after - mean, new - origin, most)
        forecasts: FloatArray = mean + centred[np.minimum(np.arange(1, most + 1), len(centred) - 1)]
        return forecasts

    @classmethod
    def choose_components(cls, before: FloatArray, after: FloatArray) -> int:
        split = len(before) * (_FOLDS - 1) // _FOLDS
        most = min(MOST_COMPONENTS, max(1, split // 2))
        errors = cls.forecasts(before[:split], after[:split], before[split:], most) - after[split:]
        return 1 + int(np.sqrt((errors**2).mean(axis=2)).mean(axis=1).argmin())

    def predict(
        self, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
    ) -> Prediction:
        last, rows, lag = lagged_rows(history, len(contexts))
        if len(rows) < FEWEST_PAIRS:
            return mean_prediction(history)
        before, after = history.curves[rows - lag], history.curves[rows]
        count = min(self.config.dimension or self.choose_components(before, after), len(rows) - 2)
        errors = after.copy()
        for fold in np.array_split(np.arange(len(rows)), min(_FOLDS, len(rows))):
            others = np.delete(before, fold, axis=0), np.delete(after, fold, axis=0)
            errors[fold] -= self.forecasts(*others, before[fold], count)[-1]
        forecast = self.forecasts(before, after, history.curves[[last]], count)[-1, 0]
        return Prediction(forecast, PastErrors(rows, errors))


class Far(ComponentRegression):
    """Bosq (2000): a vector autoregression of the leading principal components' scores.

    The components that vary most need not be those that predict best.
    """

    @staticmethod
    def centred_forecasts(before: FloatArray, after: FloatArray, new: FloatArray, most: int) -> FloatArray:
        variances, components = np.linalg.eigh(before.T @ before)
        count = min(most, int((variances > 1e-10 * variances[-1]).sum()))
        variances, components = variances[::-1][:count], components[:, ::-1][:, :count]
        # The scores are uncorrelated, so a smaller model's operator is a corner of this one.
        operator = (before @ components / variances).T @ (after @ components)
        scores = new @ components
        return np.array([scores[:, :k] @ operator[:k, :k] @ components[:, :k].T for k in range(count + 1)])


class Fplsr(ComponentRegression):
    """Each component is the direction of a day that covaries most with the next, given those before it.

    This is NIPALS with an exact eigenvector in place of its inner loop.
    """

    @staticmethod
    def centred_forecasts(before: FloatArray, after: FloatArray, new: FloatArray, most: int) -> FloatArray:
        covariance, cross = before.T @ before, before.T @ after
        negligible = 1e-10 * np.trace(covariance)
        forecasts = [np.zeros_like(new)]
        for _ in range(most):
            if not cross.any():
                break
            unit = cross / np.abs(cross).max()
            direction = np.linalg.eigh(unit @ unit.T)[1][:, -1]
            variance = direction @ covariance @ direction
            if variance <= negligible:
                break
            loading, response = covariance @ direction / variance, direction @ cross / variance
            scores = new @ direction
            forecasts.append(forecasts[-1] + np.outer(scores, response))
            new = new - np.outer(scores, loading)
            covariance = covariance - np.outer(variance * loading, loading)
            cross = cross - np.outer(variance * loading, response)
        return np.array(forecasts)
