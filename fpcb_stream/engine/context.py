"""What is known of a day beforehand: the calendar and the covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import ReadingSource
from fpcb_stream.days.special import public_holidays
from fpcb_stream.model.history import DayContext
from fpcb_stream.settings import SeriesSettings

# Weather forecasts come hourly or three-hourly, so a covariate is interpolated this far from a reading.
_COVARIATE_REACH_MINUTES = 180


@dataclass(frozen=True)
class Covariate:
    aggregation: Aggregation
    source: ReadingSource


def day_context(settings: SeriesSettings, day: int, covariates: Mapping[str, Covariate]) -> DayContext:
    local_date = date.fromordinal(day)
    holiday = settings.holidays is not None and local_date in public_holidays(settings.holidays)
    return DayContext(
        day,
        special=holiday or any(first <= local_date <= last for first, last in settings.special_days),
        excluded=any(first <= local_date <= last for first, last in settings.exclude),
        covariates=_covariate_curves(settings, day, covariates),
    )


def _covariate_curves(
    settings: SeriesSettings, day: int, covariates: Mapping[str, Covariate]
) -> FloatArray | None:
    slots = settings.calendar.slots(day)
    grid = np.arange(slots.grid_size)
    curves = []
    for name in settings.covariates:
        if name not in covariates:
            return None
        aggregation = covariates[name].aggregation
        if aggregation.kind != "sum":
            aggregation = replace(aggregation, step=settings.slot_minutes * MINUTE)
        curve = slots.to_grid(aggregation.into_slots(covariates[name].source, slots.edges).values)
        seen = grid[np.isfinite(curve)]
        farthest = np.abs(grid[:, None] - seen).min(axis=1, initial=len(grid)).max()
        if farthest * settings.slot_minutes > _COVARIATE_REACH_MINUTES:
            return None
        curves.append(np.interp(grid, seen, curve[seen]))
    return np.array(curves) if curves else None
