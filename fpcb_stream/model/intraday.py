"""A band for the rest of a day, given its first slots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.bander import Bander
from fpcb_stream.model.basis import smoother
from fpcb_stream.model.calibration import WIDTH_FLOOR, nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.forecaster import Band
from fpcb_stream.model.history import DayContext, History, fill_gaps
from fpcb_stream.model.predictors.base import Prediction
from fpcb_stream.model.shapes.base import Shape

_MEMORY_DAYS = 365
_FEWEST_DAYS = 5
_LOOKBACK_HOURS = np.array([0.1, 0.5, 1.5, 4, 24])
_UNREST_LOOKBACK = 3  # which of those
_RIDGE, _UNREST_RIDGE = 0.1, 10.0  # in days
_LARGEST_ERROR = 10.0  # in the band's mean half-widths
_INHERITED_SHARE = 0.3
_STRETCH_UNDONE = 0.7  # the day's own band is already stretched, and will be again


class _Outlook(NamedTuple):
    """For the later slots: their expected error, and the share of their usual spread that remains."""

    shift: FloatArray
    narrowing: FloatArray
    unrest: float


class IntradayUpdater:
    """Regresses the rest of the day's errors on those seen so far, and bands the result as a day is banded.

    Each time of issue has its own errors and calibration. Part of the shape is the day's own band, narrowed
    by as much as the regression explains, since that band may know of covariates.
    """

    def __init__(self, config: ModelConfig, history: History) -> None:
        self._config, self._history = config, history
        self._errors: FloatArray = np.empty((0, config.slots), dtype=np.float16)  # of the days' own bands
        self._units: FloatArray = np.empty(0)
        self._banders: dict[int, Bander] = {}  # by first slot

    def update(self, context: DayContext, first_slot: int, seen: FloatArray, band: Band) -> Band:
        """`band` is the day's own, which the result repeats before `first_slot`."""
        config, past, rest = self._config, slice(first_slot), slice(first_slot, None)
        sides, errors = _sides(band), fill_gaps((seen - band.forecast)[past])
        outlook = self._outlook(errors, sides.mean())
        forecast = np.clip(band.forecast + np.concatenate([errors, outlook.shift]), *config.limits)
        below, above = outlook.narrowing * sides[:, rest]

        def inherit(shape: Shape) -> Shape:
            narrowed = forecast[rest] + _STRETCH_UNDONE * np.array([[-below], [above]])
            return Shape(*((1 - _INHERITED_SHARE) * np.array(shape) + _INHERITED_SHARE * narrowed))

        doubt = np.concatenate([np.zeros(first_slot), (below + above) / 10])
        prediction = Prediction(forecast, doubt=doubt, unrest=outlook.unrest)
        bander, rng = self._bander(first_slot), config.rng(context.day, 0, first_slot)
        issued = bander.issue(self._history.before(context.day), prediction, context, rng, inherit)
        whole = np.concatenate([band.forecast[past], issued.forecast])
        edges = np.hstack([band.lower[:, past], issued.lower]), np.hstack([band.upper[:, past], issued.upper])
        lower, upper = nest(whole, Shape(*edges), config.limits)
        calibrated, method = bander.calibrator.calibrated, f"{band.method}+update"
        return replace(band, forecast=whole, lower=lower, upper=upper, calibrated=calibrated, method=method)

    def settle(self, band: Band) -> None:
        """Learn from the history's last day, and from its own band."""
        observed = self._history.observed_curve(self._history.last_day)
        for bander in self._banders.values():
            bander.settle(self._history, observed)
        if self._history.usable[-1] and (unit := _sides(band).mean()):
            errors = np.clip(fill_gaps(observed - band.forecast) / unit, -_LARGEST_ERROR, _LARGEST_ERROR)
            self._errors = np.vstack([self._errors, errors], dtype=np.float16)[-_MEMORY_DAYS:]
            self._units = np.append(self._units, unit)[-_MEMORY_DAYS:]

    def dump(self) -> State:
        banders = {str(slot): bander.dump() for slot, bander in self._banders.items()}
        return {"errors": self._errors, "units": self._units, "banders": banders}

    def load(self, state: State) -> None:
        self._errors, self._units, self._banders = state["errors"], state["units"], {}
        for slot, saved in state["banders"].items():
            self._bander(int(slot)).load(saved)

    def _bander(self, first_slot: int) -> Bander:
        return self._banders.setdefault(first_slot, Bander(self._config, first_slot=first_slot))

    def _outlook(self, seen: FloatArray, unit: float) -> _Outlook:
        """`seen` are today's errors so far, and `unit` is its band's mean half-width."""
        slots, first_slot = self._config.slots, len(seen)
        if len(self._units) < _FEWEST_DAYS or not unit:
            return _Outlook(np.zeros(slots - first_slot), np.ones(slots - first_slot), 0.0)
        hours_ago = np.arange(first_slot)[::-1, None] * 24 / slots
        fading = np.exp(-np.minimum(hours_ago / _LOOKBACK_HOURS, 50))
        fading /= fading.sum(axis=0)
        earlier, later = np.split(self._errors.astype(float), [first_slot], axis=1)
        today = np.clip(seen / unit, -_LARGEST_ERROR, _LARGEST_ERROR)
        means = earlier @ fading

        sizes = (self._errors.astype(float) ** 2).mean(axis=1) * (self._units / unit) ** 2
        weights = (self._units / unit) ** 2 / (sizes + np.median(sizes) + 1e-12)  # no day counts for much
        gram = means.T * weights @ means
        ridge = _RIDGE * np.trace(gram) / means.size + 1e-12
        coefficients = np.linalg.solve(gram + ridge * np.eye(len(gram)), means.T * weights @ later)
        left = np.abs(later - means @ coefficients) + 1e-12
        narrowing = np.sqrt(weights @ left**2 / (weights @ later**2 + 1e-12))

        # A restless morning tends to have a restless afternoon.
        mornings = np.vstack([earlier, today])
        movement = np.abs(np.diff(mornings, axis=1, prepend=0)) + 0.3 * np.abs(mornings)
        unrest = movement @ fading[:, _UNREST_LOOKBACK]
        unrest = np.log(unrest + 0.2 * unrest.mean() + 1e-12)
        unrest -= unrest[:-1].mean()
        spread = unrest @ unrest + _UNREST_RIDGE * unrest.var() + 1e-12
        slopes = unrest[:-1] @ (left / left.mean(axis=0) - 1) / spread
        narrowing *= np.exp(np.clip(slopes @ smoother(len(slopes), slots / 48), 0, 1) * unrest[-1])
        return _Outlook(unit * today @ fading @ coefficients, narrowing, float(unrest[-1]))


def _sides(band: Band) -> FloatArray:
    """The band's room below and above its forecast, averaged over the levels: (2, slots)."""
    sides = np.array([band.forecast - band.lower.mean(axis=0), band.upper.mean(axis=0) - band.forecast])
    floored: FloatArray = np.maximum(sides, WIDTH_FLOOR * sides.mean())
    return floored
