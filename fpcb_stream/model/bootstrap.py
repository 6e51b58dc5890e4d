"""Errors that tomorrow might bring: past days' own, each moved from its day's scale to tomorrow's."""

import zlib
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model import kernel
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.residuals import Errors
from fpcb_stream.model.task import Task

_LARGEST_ERROR = 1e15  # units, so that a square fits in single precision


class Draw(NamedTuple):
    """Replicates, as `centre + unit * errors`. They are seldom formed, as the errors alone are faster."""

    centre: FloatArray  # (slots,)
    unit: float
    errors: FloatArray  # (slots, replicates), in single precision
    days: int  # how many of the series' own errors they rest on

    @classmethod
    def of(cls, curves: FloatArray, centre: FloatArray, unit: float, days: int) -> "Draw":
        """Return the draw whose replicates are these `curves`: (replicates, slots)."""
        errors = ((curves - centre) / unit).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
        return cls(centre, unit, errors.T.astype(np.float32, order="C"), days)

    def curves(self) -> FloatArray:
        """Return the replicates: (replicates, slots)."""
        curves: FloatArray = self.centre + self.unit * self.errors.T.astype(float)
        return curves


def standardise(error: FloatArray, scale: FloatArray) -> FloatArray:
    """An error over its day's `scale`, which is the half-width below and above: (2, slots)."""
    standard = np.empty(len(error))
    kernel.standardise(error=error, scale=scale, standard=standard)
    return standard


def draw_errors(
    config: ModelConfig,
    task: Task,
    standard: Errors,
    proxy_errors: FloatArray,
    scale: FloatArray,
    median_size: float,
) -> FloatArray:
    """Return a smoothed bootstrap of the `standard` errors, at `scale`: (slots, replicates).

    The random numbers are the same for every horizon, so that each replicate is a path across the days.

    Parameters
    ----------
    proxy_errors
        (days, slots): other curves, which make up the number of a young series' errors.
    median_size
        The median of a day's largest standard error.
    """
    history, errors = task.history, np.empty((scale.shape[1], config.bootstrap), np.float32)
    kernel.draw_errors(
        standard=np.ascontiguousarray(standard.values, float),
        rows=np.asarray(standard.rows, np.int64),
        span=min(len(history), history.window_days),
        horizon=task.context.day - history.last_day,
        proxy_errors=np.ascontiguousarray(proxy_errors, np.float32),
        median_size=median_size,
        scale=scale,
        seed=zlib.crc32(f"{config.seed} {config.name}".encode()) << 32 | history.last_day % 2**32,
        errors=errors,
    )
    return errors
