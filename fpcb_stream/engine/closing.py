"""The scheduler's half of a step: amend the history, close the day and update the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.engine.context import day_context
from fpcb_stream.engine.covariates import Covariate, covariate_curves
from fpcb_stream.engine.progress import STALE_AFTER_DAYS, Job
from fpcb_stream.engine.series import Series, changes_model
from fpcb_stream.engine.timing import Close, Feed, Resume, Step, Update, remaining_updates
from fpcb_stream.model.history import History
from fpcb_stream.settings import SeriesSettings

# Late data that adds this share to what the model knew is worth a new walk, which recalibrates too.
_RELEARN_SHARE = 0.25


@dataclass(frozen=True)
class Amendments:
    days: Sequence[int] = ()  # closed days whose readings may have changed
    covariates: bool = False  # a covariate has new values for past days
    fit_lost: bool = False


def prepare(
    series: Series, step: Step, feed: Feed, covariates: Mapping[str, Covariate], amendments: Amendments
) -> None:
    """Apply the step, and leave the rest of it in `series.cursor.job`."""
    cursor = series.cursor
    if isinstance(step, Update):
        values = _as_list(feed.values(step.day))
        cursor.job = Job(day=step.day, in_progress=True, values=values, update_times=step.update_times)
        return

    job = Job(relearn=amendments.fit_lost)
    if amendments.days or amendments.covariates:
        known = _knowledge(series.history)
        amended = _amend(series, feed, covariates, amendments)
        job.relearn |= bool((_knowledge(series.history) > (1 + _RELEARN_SHARE) * known).any())
        if amended and not job.relearn:
            series.forecaster.refit()

    was_stale = cursor.stale
    if isinstance(step, Close):
        job.day = step.day
        job.update_times = [label for label, _ in remaining_updates(cursor, feed.settings, step.day)]
        job.values = _as_list(_close(series, step.day, feed, covariates, fit=not job.relearn))
    elif isinstance(step, Resume):
        if step.day != cursor.open_day:
            _close(series, step.day - 1, feed, covariates, fit=not job.relearn)
        cursor.last_data_day = step.day
    if cursor.closed_day is not None and cursor.last_data_day is not None:
        cursor.stale = cursor.closed_day - cursor.last_data_day >= STALE_AFTER_DAYS
    job.resumed = was_stale and not cursor.stale
    cursor.usable_days = int(series.history.usable[-feed.settings.window_days :].sum())
    cursor.job = job


def adopt_settings(series: Series, settings: SeriesSettings, covariates: Mapping[str, Covariate]) -> None:
    """Take up new settings. If they touch the model, the series' job is to rebuild it from the curves."""
    cursor, rebuild = series.cursor, changes_model(series.settings, settings)
    cursor.settings_json = settings.as_json
    if rebuild:
        stored, history = series.history, History(series.config)
        for day in range(stored.first_day, stored.last_day + 1):
            curve = settings.aggregation.clamp(stored.observed_curve(day))
            history.put(curve, day_context(settings, day, covariate_curves(settings, day, covariates)))
        series.reset_model(history)
        cursor.job = cursor.job or Job()
        cursor.job.relearn = True


def _close(
    series: Series, day: int, feed: Feed, covariates: Mapping[str, Covariate], fit: bool
) -> FloatArray:
    settings, cursor = feed.settings, series.cursor
    slots = settings.calendar.slots(day)
    values = feed.values(day)
    take = series.forecaster.fit if fit else series.history.put
    take(slots.to_grid(values), day_context(settings, day, covariate_curves(settings, day, covariates)))
    cursor.closed_day = day
    if feed.has_readings(day):
        cursor.last_data_day = day
    return values


def _amend(series: Series, feed: Feed, covariates: Mapping[str, Covariate], amendments: Amendments) -> bool:
    """Return whether the history changed."""
    settings, history, cursor = feed.settings, series.history, series.cursor
    amended = False
    for day in amendments.days:
        if cursor.closed_day is None or not cursor.closed_day - history.capacity < day <= cursor.closed_day:
            continue
        slots = settings.calendar.slots(day)
        values, withdrawn = settings.aggregation.into_slots(feed.source, slots.edges)
        # Old raw readings are gone, so a slot that they no longer fill keeps its stored value.
        stored, fresh = history.observed_curve(day), slots.to_grid(values)
        erased = slots.to_grid(withdrawn.astype(float)) > 0
        curve = np.where(np.isfinite(fresh) | erased, fresh, stored)
        if not np.array_equal(curve, stored, equal_nan=True):
            history.put(curve, day_context(settings, day, covariate_curves(settings, day, covariates)))
            cursor.last_data_day = max(day, cursor.last_data_day or day)
            amended = True
    if amendments.covariates:
        for row in np.flatnonzero(history.usable & ~_has_covariates(history)).tolist():
            context = day_context(
                settings,
                history.first_day + row,
                covariate_curves(settings, history.first_day + row, covariates),
            )
            if context.covariates is not None:
                history.put(history.observed_curve(context.day), context)
                amended = True
    return amended


def _has_covariates(history: History) -> BoolArray:
    return np.asarray(np.isfinite(history.covariates).all(axis=(1, 2)))


def _knowledge(history: History) -> FloatArray:
    """Usable days, and those of them with covariates."""
    return np.array([history.usable.sum(), (history.usable & _has_covariates(history)).sum()], dtype=float)


def _as_list(values: FloatArray) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]
