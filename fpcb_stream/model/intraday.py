"""What a day's first slots give: a band for the rest of it, and a history from which to band later days."""

from dataclasses import replace

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.band import Band
from fpcb_stream.model.builder import BandBuilder
from fpcb_stream.model.calibration import nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.head import Head
from fpcb_stream.model.history import History, fill_gaps
from fpcb_stream.model.recent import is_stuck
from fpcb_stream.model.repairs import Repairs, find_glitches
from fpcb_stream.model.residuals import is_inexact, keep_error, past_errors
from fpcb_stream.model.shapes.base import Shape
from fpcb_stream.model.task import Morning, Task

_DAY_ERRORS = "updates/error"  # the column of the errors of the days' own bands, as they were published
_TRACK = "update@"  # and its first slot

_FEWEST_DAYS = 5
_LOOKBACK_HOURS = np.array([0.1, 0.5, 1.5, 4, 24])  # of the fading means that the rest is regressed on
_RIDGE = 1.0  # in days
_LARGEST_ERROR = 15.0  # in a typical day's root mean square errors


def update_band(
    config: ModelConfig, history: History, head: Head, context: DayContext, seen: FloatArray
) -> Band | None:
    """Return the band of the rest of a day, or None if there is nothing to make one from.

    The rest of the day's errors are regressed on those so far, and the result is banded as a whole day is.
    Each time of issue is a track of its own. Before its first slot the result repeats `head.day_ahead`, and
    it has no total or peak.

    Parameters
    ----------
    seen
        The day's slots so far, NaN where unobserved.
    """
    band, first_slot, measured = head.day_ahead, len(seen), history.before(context.day)
    if band is None or np.isnan(seen).all() or not len(measured.window_rows()):
        return None
    repairs = Repairs.find(measured)
    history = repairs.apply(measured)
    history = (history if len(history.window_rows()) else measured).on_clock_of(context)
    task = Task(history, context, band.forecast, np.array(config.limits), band.informed)
    morning = _repaired_morning(history, context, seen, band.forecast)
    task = rest_of_day(config, task, morning, past_errors(history, _DAY_ERRORS, repairs).values)
    builder = BandBuilder(config, head, f"{_TRACK}{first_slot}", first_slot=first_slot)
    issued = builder.issue(builder.prepare(task, repairs))

    whole = np.concatenate([band.forecast[:first_slot], issued.forecast])
    edges = Shape(
        np.hstack([band.lower[:, :first_slot], issued.lower]),
        np.hstack([band.upper[:, :first_slot], issued.upper]),
    )
    lower, upper = nest(whole, edges, config.limits)
    calibrated, method = issued.calibrated, f"{band.method}+update"
    updated = replace(band, forecast=whole, lower=lower, upper=upper, calibrated=calibrated, method=method)
    if config.quantiles:
        updated = replace(updated, quantiles=np.hstack([band.quantiles[:, :first_slot], issued.quantiles]))
    return replace(
        updated, total=None, peak=None, peak_slot=None, exceedance=(), mean=None, running_total=None
    )


def calibrate_updates(config: ModelConfig, measured: History, head: Head) -> None:
    """Learn from the history's last day, from its own band and from its updates."""
    band, head.day_ahead = head.day_ahead, None
    if band is None:
        return
    repairs = Repairs.find(measured)
    history, observed = repairs.apply(measured), repairs.observed_curve(measured)
    for first_slot in range(config.slots):
        if (name := f"{_TRACK}{first_slot}") in head.tracks:
            BandBuilder(config, head, name, first_slot=first_slot).learn(history, observed)
    is_sound = history.usable[-1] and not is_stuck(history, len(history) - 1)
    if is_sound and is_inexact(band.forecast, history.curves[-1]):
        keep_error(history, _DAY_ERRORS, history.curves[-1] - band.forecast)


def completed_day(
    history: History, context: DayContext, seen: FloatArray, own: FloatArray, updated: FloatArray
) -> FloatArray:
    """Return the open day's likeliest curve: its repaired first slots, and a forecast of the rest.

    Parameters
    ----------
    own, updated
        The day's own forecast, and its update's, which is the same if there is none: (slots,).
    """
    return np.concatenate([_repaired_morning(history, context, seen, own), updated[len(seen) :]])


def with_provisional_day(
    config: ModelConfig, history: History, context: DayContext, seen: FloatArray, curve: FloatArray
) -> History:
    """Return a copy of the history that ends with the open day, to forecast from and never to learn from.

    The day is usable, with this completed `curve`, but only the slots that were `seen` count as observed.
    """
    provisional = History(config, history.table.copy())
    provisional.put(curve, context)
    provisional.observed[-1] = np.pad(np.isfinite(seen), (0, config.slots - len(seen)))
    # The fit was made for this weekend. It is set last, as the first reading of the table would replace it.
    provisional.weekend = history.weekend
    return provisional


def _repaired_morning(
    history: History, context: DayContext, seen: FloatArray, forecast: FloatArray
) -> FloatArray:
    """The values seen so far. A gap or a glitch takes the forecast, plus the error of the slots beside it."""
    errors = seen - forecast[: len(seen)]
    today = np.concatenate([np.where(np.isnan(seen), forecast[: len(seen)], seen), forecast[len(seen) :]])
    curves = np.vstack([history.curves[history.usable], today])
    errors[find_glitches(curves, bool(context.day_types))[-1, : len(seen)]] = np.nan
    filled: FloatArray = forecast[: len(seen)] + (fill_gaps(errors) if np.isfinite(errors).any() else 0)
    return filled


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
