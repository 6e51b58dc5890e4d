"""What is known of a day beforehand: its calendar, and other series' readings on its slots."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE, Calendar
from fpcb_stream.days.day_types import is_of_type
from fpcb_stream.days.readings import Readings
from fpcb_stream.days.special import public_holidays
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.history import fill_gaps
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings

# Weather forecasts come hourly or three-hourly, so a covariate is interpolated this far from a reading.
_REACH_MINUTES = 180


def day_context(
    settings: SeriesSettings,
    day: int,
    covariates: FloatArray | None = None,
    forecast: FloatArray | None = None,
) -> DayContext:
    """The day as the series' calendar has it.

    `covariates` has a row on the grid for each, or is None. `forecast` is the user's own, on the grid and NaN
    where it has no value. It counts only if it has every slot that the day really has.
    """
    local_date, slots = date.fromordinal(day), settings.calendar.slots(day)
    holiday = settings.holidays is not None and local_date in public_holidays(settings.holidays)
    if forecast is not None:
        complete = len(slots) and np.isfinite(slots.from_grid(forecast)).all()
        forecast = fill_gaps(forecast) if complete else None
    return DayContext(
        day,
        special=holiday or is_of_type(local_date, settings.special_days),
        excluded=is_of_type(local_date, settings.excluded_days),
        covariates=covariates,
        day_types=[name for name, days in settings.day_types.items() if is_of_type(local_date, days)],
        utc_offset=_utc_offset(settings.calendar, day) if settings.follows == "sun" else None,
        slot_weights=None
        if slots.regular
        else 1.0 * np.bincount(slots.grid_index, minlength=slots.grid_size),
        forecast=forecast,
    )


def _utc_offset(calendar: Calendar, day: int) -> float:
    """In hours, at the middle of the day: on a day when the clocks change, that of most of it."""
    offset = calendar.local((calendar.start(day) + calendar.end(day)) // 2).utcoffset()
    return (offset or timedelta()) / timedelta(hours=1)


def context_with_sources(resolved: ResolvedSettings, day: int, sources: Mapping[str, Readings]) -> DayContext:
    """What is known of a day beforehand: its calendar, its covariates, and the user's own forecast."""
    settings = resolved.series
    if not settings.sources:
        return day_context(settings, day)
    curves = {name: _on_grid(resolved, name, day, sources) for name in settings.sources}
    covariates = [_interpolated(curves[name], settings.slot_minutes) for name in settings.all_covariates]
    complete = bool(covariates) and all(curve is not None for curve in covariates)
    forecast = curves.get(settings.forecast_from or "")
    return day_context(settings, day, np.array(covariates) if complete else None, forecast)


def own_forecast(resolved: ResolvedSettings, day: int, sources: Mapping[str, Readings]) -> FloatArray:
    """The user's own forecast of the day's real slots, within the limits; NaN where there is none."""
    values = _on_slots(resolved, resolved.series.forecast_from or "", day, sources)
    return resolved.series.aggregation.clamp(values)


def _on_grid(resolved: ResolvedSettings, name: str, day: int, sources: Mapping[str, Readings]) -> FloatArray:
    return resolved.series.calendar.slots(day).to_grid(_on_slots(resolved, name, day, sources))


def _on_slots(resolved: ResolvedSettings, name: str, day: int, sources: Mapping[str, Readings]) -> FloatArray:
    slots, slot = resolved.series.calendar.slots(day), resolved.series.slot_minutes * MINUTE
    if name not in sources or name not in resolved.sources:
        return np.full(len(slots), np.nan)
    aggregation = resolved.sources[name].aggregation
    if aggregation.kind != "sum":
        aggregation = replace(aggregation, step=slot, slot=slot)
    return aggregation.into_slots(sources[name], slots.edges).values


def _interpolated(curve: FloatArray, slot_minutes: int) -> FloatArray | None:
    if np.isfinite(curve).all():
        return curve
    grid = np.arange(len(curve))
    seen = grid[np.isfinite(curve)]
    if not len(seen) or np.abs(grid[:, None] - seen).min(axis=1).max() * slot_minutes > _REACH_MINUTES:
        return None
    filled: FloatArray = np.interp(grid, seen, curve[seen])
    return filled
