"""Bringing a stored series in line with new settings."""

from collections.abc import Iterable

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.engine.covariates import context_with_sources
from fpcb_stream.engine.day_values import model_curve
from fpcb_stream.engine.progress import LongerWindow, SeriesProgress
from fpcb_stream.engine.retention import LONGER_WINDOW_KEPT, kept_days
from fpcb_stream.engine.series_model import CURVE_PARTS, SeriesModel
from fpcb_stream.engine.state import Inputs, SeriesState, Transition
from fpcb_stream.errors import InputError
from fpcb_stream.model.history import LAG_MARGIN_DAYS
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings
from fpcb_stream.settings.series.model import ModelSettings
from fpcb_stream.settings.series.readings import ReadingSettings

# Stored curves were cut and aggregated by these, and cannot be cut again.
_GRID_KEYS = ("timezone", "day_start", "slot_minutes", "stamp", "aggregate")
# These say what the model sees of a measured curve.
_CURVE_KEYS = ("lower_limit", "upper_limit", "valid_range", "hours", "exclude")
# These shape the model, and leave its history as it is. Any other key of ModelSettings shapes both.
_FIT_KEYS = (
    *("levels", "horizon_days", "warmup_days", "bootstrap", "seed", "sigma", "dimension", "ridge"),
    *("calibrate", "band", "preset", "transform", "update_times", "thresholds"),
)
_HISTORY_KEYS = (
    ModelSettings.model_fields.keys()
    - ReadingSettings.model_fields.keys()
    - {*_FIT_KEYS, "threshold_probability"}
) | {*_CURVE_KEYS}


class CannotFollowError(InputError):
    """New settings would cut a series' days otherwise than its stored curves are cut."""


def check_can_follow(state: SeriesState, settings: SeriesSettings) -> None:
    """Raise if the stored curves cannot follow these settings, and cannot be made again either."""
    progress, changed = state.progress, _changed(state.settings, settings, _GRID_KEYS)
    if changed and (progress.first_published or (progress.usable_days and progress.readings_pruned)):
        key = changed[0]
        raise CannotFollowError(
            f"series {state.name!r} is stored with {key} = {getattr(state.settings, key)}, and its curves "
            f"cannot follow {key} = {getattr(settings, key)}; put the setting back, or `forget` the series, "
            "set it, and send its history again"
        )


def changes_history(state: SeriesState, resolved: ResolvedSettings) -> bool:
    """Whether adopting these settings needs the series' curves, and all of its covariates' readings."""
    old, new = state.resolved, resolved
    if state.progress.closed_day is None or _changed(old.series, new.series, _GRID_KEYS):
        return False
    shared = old.sources.keys() & new.sources.keys()
    other_sources = any(old.sources[name].aggregation != new.sources[name].aggregation for name in shared)
    return other_sources or bool(_changed(old.series, new.series, _HISTORY_KEYS))


def adopt_settings(transition: Transition, inputs: Inputs, now: int) -> None:
    """Take up `inputs.resolved`. A model that they touch is left for a worker to rebuild."""
    state, new = transition.state, inputs.resolved.series
    old, progress = state.settings, state.progress
    check_can_follow(state, new)
    new_history = changes_history(state, inputs.resolved)
    if new.window_days < old.window_days:
        days = kept_days(state, now) - LAG_MARGIN_DAYS
        progress.longer_window = LongerWindow(days=days, until=now + LONGER_WINDOW_KEPT)
    state.resolved, transition.changed = inputs.resolved, True
    if _changed(old, new, _GRID_KEYS):
        state.progress, state.job_days = SeriesProgress(readings_pruned=progress.readings_pruned), ()
        state.alerts.last_day = 0
        transition.restarted = transition.job_days_changed = True
        return
    if new_history:
        state.model = _with_new_history(state, inputs, now)
        state.job_days = [day.under(old, new) for day in state.job_days]
        transition.parts.update(CURVE_PARTS)
        transition.job_days_changed = True
    if progress.closed_day is not None and (new_history or _changed(old, new, _FIT_KEYS)):
        progress.unfitted_since = now
        if progress.job is not None and progress.job.update_times:
            progress.job = None  # it is planned again, if the new settings have that update


def _with_new_history(state: SeriesState, inputs: Inputs, now: int) -> SeriesModel:
    stored, settings, kept = state.model, state.settings, kept_days(state, now)
    assert stored is not None
    model, history = SeriesModel(state.name, settings), stored.history
    same_curves = not _changed(stored.settings, settings, _CURVE_KEYS)
    first_day = max(min([history.first_day, *stored.measured]), history.last_day - kept + 1)
    for day in range(first_day, history.last_day + 1):
        measured = stored.measured_curve(day)
        if same_curves and day in history:
            curve = history.observed_curve(day)
        else:
            curve = _as_the_model_sees(settings, day, measured)
        if day > history.last_day - model.history.capacity:
            model.history.put(curve, context_with_sources(state.resolved, day, inputs.sources))
        model.keep_measured(day, measured, curve, kept)
    return model


def _as_the_model_sees(settings: SeriesSettings, day: int, measured: FloatArray) -> FloatArray:
    curve = settings.aggregation.bound(measured[settings.calendar.grid_span])
    excluded = np.isnan(model_curve(settings, day, np.zeros(len(settings.calendar.slots(day)))))
    return np.where(excluded, np.nan, curve)


def _changed(old: SeriesSettings, new: SeriesSettings, keys: Iterable[str]) -> list[str]:
    # The order of a table's keys counts too: each threshold has its own place in the model.
    return [key for key in keys if repr(getattr(old, key)) != repr(getattr(new, key))]
