"""Moves the forecast for the rest of a day by what its first slots have shown."""

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.task import Morning, Task

_FEWEST_DAYS = 5
_LOOKBACK_HOURS = np.array([0.1, 0.5, 1.5, 4, 24])  # of the fading means that the rest is regressed on
_RIDGE = 1.0  # in days
_LARGEST_ERROR = 15.0  # in a typical day's root mean square errors


def rest_of_day(config: ModelConfig, task: Task, seen: FloatArray, earlier: FloatArray) -> Task:
    """The task of banding the slots that follow those `seen`.

    `task` has the day's own forecast, and `earlier` the errors of earlier days' own: (days, slots).
    """
    first = len(seen)
    errors = seen - task.forecast[:first]
    moved = (task.forecast[first:] + _later_errors(errors, earlier, config.slot_hours)).clip(*task.limits)
    earlier = earlier if len(earlier) else np.zeros((1, config.slots))
    morning = Morning(errors, earlier[-28:], moved - task.forecast[first:])
    return task._replace(forecast=np.concatenate([seen, moved]), morning=morning)


def _later_errors(seen: FloatArray, earlier: FloatArray, slot_hours: float) -> FloatArray:
    """A ridge regression of each later slot's error on fading means of the errors so far."""
    first = len(seen)
    sizes = np.einsum("ij,ij->i", earlier, earlier) / earlier.shape[1]
    typical = np.sort(sizes)[len(sizes) // 2] if len(sizes) >= _FEWEST_DAYS else 0
    if not typical:
        return np.zeros(earlier.shape[1] - first)
    fading = np.exp(-np.minimum(np.arange(first)[::-1, None] * slot_hours / _LOOKBACK_HOURS, 50))
    fading /= fading.sum(axis=0)
    means = earlier[:, :first] @ fading
    weighted = means.T / (sizes + typical)  # so that no day counts for much
    gram = weighted @ means
    ridge = _RIDGE * np.trace(gram) / means.size + 1e-6
    coefficients = np.linalg.solve(gram + ridge * np.eye(len(gram)), weighted @ earlier[:, first:])
    largest = _LARGEST_ERROR * np.sqrt(typical)
    later: FloatArray = seen.clip(-largest, largest) @ fading @ coefficients
    return later
