"""Walks a forecaster through a run, and keeps what its network is told of each day beside what happened."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray
from fpcb_stream.model import DayContext, Forecaster, ModelConfig, builder, intraday
from fpcb_stream.model import forecaster as forecaster_module
from fpcb_stream.model.builder import BandBuilder, Issue, Prepared
from fpcb_stream.model.head import PendingBand
from fpcb_stream.model.network.features import Features, describe
from fpcb_stream.model.network.inference import TRAINED_LEVELS, TRAINED_SHARES, NetworkOutput
from fpcb_stream.model.task import Task
from fpcb_stream.model.transforms import TRANSFORMS
from training.runs import Run


class Examples(NamedTuple):
    """A row for each day. Curves are about the predictor's forecast, in the day's `unit`."""

    slots: FloatArray  # (days, slots, features)
    day: FloatArray  # (days, features)
    observed: FloatArray  # (days, slots), NaN where unobserved or a glitch
    limits: FloatArray  # (days, 2, slots)
    weight: FloatArray  # puts each day's score on the scale of its series' mean score
    chance: FloatArray  # of being drawn


class _Day(NamedTuple):
    features: Features
    limits: FloatArray  # (2, slots), about the forecast
    observed: FloatArray


class _Bandless(BandBuilder):
    """Keeps a track's errors as usual, but to save time reuses one band, on which no feature depends."""

    made: dict[tuple[int, int], tuple[Issue, PendingBand]] = {}

    def issue(self, prepared: Prepared) -> Issue:
        task, forecast = prepared.task, prepared.task.forecast[prepared.task.first_slot :]
        if (grid := (len(task.forecast), task.first_slot)) not in self.made:
            self.made[grid] = super().issue(prepared), self._track.pending[task.context.day]
        issue, pending = self.made[grid]
        self._keep(prepared, pending._replace(predicted=forecast, candidates=None))
        return issue._replace(forecast=forecast)

    def effects(self, prepared: Prepared, forecast: FloatArray) -> None:
        return None


def walk(run: Run) -> Iterator[Examples]:
    """Yield the examples of each kind of band that the run issues.

    It makes the calls that the service makes, with the network replaced by one that takes notes. So no
    feature can differ from those that are served, or see its own day.
    """
    series, first = run.series, run.update_slot
    config = ModelConfig(
        slots=series.curves.shape[1],
        slot_minutes=series.slot_minutes,
        lower_limit=series.lower_limit,
        upper_limit=series.upper_limit,
        covariate_count=0 if run.covariates is None else run.covariates.shape[1],
        bootstrap=10,
        calibrate=False,
        **run.settings,
    )
    forecaster, waiting, kinds = Forecaster(config), defaultdict(list), defaultdict(list)
    contexts = [_context(run, row) for row in range(len(series.curves) + run.horizon + 1)]

    def take_note(config: ModelConfig, task: Task, *known: Any) -> Features:
        features, history = describe(config, task, *known), forecaster.history
        kind = (
            task.first_slot,
            task.is_default,
            task.context.day - history.last_day,
            task.history.last_day > history.last_day,
        )
        if features.unit:
            waiting[task.context.day].append((kind, task, features))
        return features

    with (
        patch.multiple(builder, describe=take_note, run_network=_plain_output),
        patch.object(forecaster_module, "BandBuilder", _Bandless),
        patch.object(intraday, "BandBuilder", _Bandless),
    ):
        for row, curve in enumerate(series.curves.clip(*config.limits)):
            if forecaster.ready and row >= run.first_band:
                days = [contexts[row : row + 1 + later] for later in range(run.horizon)]
                bands = [forecaster.issue(each) for each in days]
                if first:
                    forecaster.expect_updates(bands[0])
                    forecaster.update_days(contexts[row : row + 1 + run.updates_tomorrow], curve[:first])
            forecaster.fit(curve, contexts[row])
            forecaster.calibrate()
            if (due := waiting.pop(contexts[row].day, None)) and forecaster.history.usable[-1]:
                measured = forecaster.head.repairs.observed_curve(forecaster.history)
                for kind, task, features in due:
                    observed = measured if task.morning else TRANSFORMS[config.transform].forward(measured)
                    ahead = slice(task.first_slot, None)
                    limits = task.limits[:, None] - task.forecast[ahead]
                    kinds[kind].append(_Day(features, limits, (observed - task.forecast)[ahead]))
    for days in kinds.values():
        if len(days) >= 10:
            yield _stacked(days, run.weight)


def _plain_output(features: Features) -> NetworkOutput:
    """Return an output that leaves the forecast as it is."""
    slots = features.slots.shape[1]
    sides, quantiles = np.ones((2, len(TRAINED_LEVELS), slots)), np.zeros((len(TRAINED_SHARES), slots))
    return NetworkOutput(np.zeros(slots), sides, np.ones((2, 2, 1, slots)), quantiles, np.ones((2, slots)), 1)


def _context(run: Run, row: int) -> DayContext:
    day, covariates, forecast = run.series.first_day + row, None, None
    if row < len(run.series.curves):
        if run.covariates is not None and np.isfinite(run.covariates[row]).all():
            covariates = run.covariates[row]
        forecast = None if run.forecasts is None else run.forecasts[row]
    return DayContext(day, special=day in run.special_days, covariates=covariates, forecast=forecast)


def _stacked(days: list[_Day], chance: float) -> Examples:
    units = np.array([day.features.unit for day in days])
    observed, limits = np.array([day.observed for day in days]), np.array([day.limits for day in days])
    # A series' mean score is about proportional to the mean of its days' largest errors.
    largest = np.fmax.reduce(np.abs(observed), axis=1, initial=0)
    typical = _running_mean(np.minimum(largest, np.quantile(largest, 0.99)), np.arange(len(days)))
    return Examples(
        np.array([day.features.slots.T for day in days], dtype=np.float16),
        np.array([day.features.day for day in days], dtype=np.float16),
        (observed / units[:, None]).clip(-1e4, 1e4).astype(np.float32),
        (limits / units[:, None, None]).clip(-1e4, 1e4).astype(np.float16),
        (3 * units / np.maximum(typical, units / 10)).clip(0.1, 2.5).astype(np.float32),
        np.full(len(days), chance),
    )


def _running_mean(values: FloatArray, rows: IntArray) -> FloatArray:
    """Over half a year either side."""
    near = np.abs(rows[:, None] - rows) <= 180
    means: FloatArray = near @ values / near.sum(axis=1)
    return means
