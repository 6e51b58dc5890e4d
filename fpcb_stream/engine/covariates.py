"""A covariate's readings, on the slots of the series that it helps to forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import ReadingSource
from fpcb_stream.settings import SeriesSettings

# Weather forecasts come hourly or three-hourly, so a covariate is interpolated this far from a reading.
_COVARIATE_REACH_MINUTES = 180


@dataclass(frozen=True)
class Covariate:
    aggregation: Aggregation
    source: ReadingSource


def covariate_curves(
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
