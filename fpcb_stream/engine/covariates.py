"""Other series' readings, on the slots of the series that they help to forecast."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.context import day_context
from fpcb_stream.model import DayContext
from fpcb_stream.settings.resolved import ResolvedSettings

# Weather forecasts come hourly or three-hourly, so a covariate is interpolated this far from a reading.
_REACH_MINUTES = 180


def context_with_sources(resolved: ResolvedSettings, day: int, sources: Mapping[str, Readings]) -> DayContext:
    """What is known of a day beforehand: its calendar, its covariates, and the user's own forecast."""
    settings = resolved.series
    curves = {name: _on_grid(resolved, name, day, sources) for name in settings.sources}
    covariates = [_interpolated(curves[name], settings.slot_minutes) for name in settings.covariates]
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
    grid = np.arange(len(curve))
    seen = grid[np.isfinite(curve)]
    if not len(seen) or np.abs(grid[:, None] - seen).min(axis=1).max() * slot_minutes > _REACH_MINUTES:
        return None
    filled: FloatArray = np.interp(grid, seen, curve[seen])
    return filled
