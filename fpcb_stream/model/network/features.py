"""What the network is told of a day: earlier curves and errors, about the forecast and in units of error.

The kernel makes the features, and kernel/features.h names them.
"""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.model import kernel
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import SPECIAL
from fpcb_stream.model.covariates.blend import Blend
from fpcb_stream.model.kernel.build import read_sources
from fpcb_stream.model.network.dates import days_since_last_year, holiday_flags
from fpcb_stream.model.residuals import Errors, resolution
from fpcb_stream.model.task import Task

_KINDS = np.arange(SPECIAL + 1)


class Features(NamedTuple):
    """The network's input, for the slots that are still to come."""

    slots: FloatArray  # (features, slots), in units
    day: FloatArray  # (features,)
    unit: float  # the size of a recent error, on the model's scale; 0 if the series has never varied
    errors: FloatArray  # (days, slots): the latest errors or their proxy errors, in units
    slot_hours: float


def describe(config: ModelConfig, task: Task, known: Errors, blend: Blend | None = None) -> Features:
    """The features of a task, given the errors that its predictor has made on earlier ones, and any blend."""
    history, context, rows = task.history, task.context, task.history.window_rows()
    slots, last_day = len(task.forecast), history.first_day + int(rows[-1])
    morning, earlier, shift = task.morning or (np.empty(0), np.empty((0, slots)), None)
    of_slots = np.empty((kernel.SLOT_FEATURES, slots - len(morning)), np.float32)
    errors = np.empty((kernel.PROXY_DAYS, slots - len(morning)), np.float32)
    of_day, unit = np.empty(kernel.DAY_FEATURES, np.float32), np.empty(1)
    count = kernel.describe(
        curves=history.curves,
        special=history.special,
        typed=_of_same_day_type(task),
        rows=rows,
        rests=history.is_rest(_KINDS),
        last_observed=np.count_nonzero(history.observed[rows[-1]]),
        morning=morning,
        earlier=np.ascontiguousarray(earlier),
        shift=shift,
        known_rows=known.rows,
        known_errors=known.values,
        forecast=np.ascontiguousarray(task.forecast, float),
        limits=np.asarray(task.limits, float),
        resolution=resolution(task.forecast),
        slot_hours=config.slot_hours,
        horizon=context.day - history.last_day,
        weekday=context.weekday,
        days_since_last_year=days_since_last_year(context.day),
        is_special=context.special,
        is_part_of_day=not config.whole_day,
        is_informed=task.informed,
        is_default=task.is_default,
        holidays=holiday_flags(context.day),
        last_holidays=holiday_flags(last_day),
        **_of_covariates(task, blend),
        slot_features=of_slots,
        day_features=of_day,
        latest_errors=errors,
        unit=unit,
    )
    if not count:
        raise ValueError("a task needs a slot to forecast, and its errors must be of usable days")
    return Features(of_slots, of_day, unit.item(), errors[:count], config.slot_hours)


def feature_names(prefix: str) -> list[str]:
    """Return the names of the features of a "SLOT" or of the "DAY", in the network's order.

    >>> feature_names("SLOT")[kernel.SLOT_MONTH_Q50]
    'SLOT_MONTH_Q50'
    """
    names = set(re.findall(rf"\b{prefix}_\w+", read_sources()["features.h"])) - {f"{prefix}_FEATURES"}
    return sorted(names, key=lambda name: getattr(kernel, name))


def _of_covariates(task: Task, blend: Blend | None) -> dict[str, Any]:
    """The kernel's arguments that tell of the covariates."""
    history, outlook = task.history, task.outlook
    if outlook is None or blend is None:
        return _without_covariates(len(task.forecast))
    return {
        "earlier_covariates": history.realign(history.covariates, np.arange(len(history))),
        "covariates": outlook.covariates[-1],
        "slopes": outlook.slopes,
        "departures": outlook.departures,
        "candidates": blend.candidates,
        "records": blend.records,
        "record_days": blend.days,
    }


@cache
def _without_covariates(slots: int) -> dict[str, Any]:
    none, absent = np.empty((0, slots)), dict.fromkeys(("earlier_covariates", "candidates", "records"))
    return absent | {"covariates": none, "slopes": np.empty(0), "departures": none, "record_days": 0}


def _of_same_day_type(task: Task) -> BoolArray | None:
    """Which of the history's days share one of the user's day types with the task's, if it has any."""
    if not task.context.day_types:
        return None
    shared = [name in task.context.day_types for name in task.history.day_types]
    return np.asarray(task.history.typed[:, np.array(shared, dtype=bool)].any(axis=1))
