"""The values of covariates, and of the user's own forecast, that each band was made from.

A weather forecast is overwritten by later ones, and at last by what was observed. A rebuild or a recut that
made its past bands from those would find them better than live ones can be, and calibrate too narrowly. So
the row of the last closed day keeps what was then known of the days ahead.
"""

from dataclasses import replace

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.series_model import SeriesCurves
from fpcb_stream.model import DayContext
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings

# A kept day that lies this many of its source's standard deviations from the present one was no forecast of
# it: the source has been sent again in another unit, or as another quantity.
_LARGEST_REVISION = 4.0
_LARGEST_KEPT = float(np.finfo(np.float32).max)


def keep_sources(curves: SeriesCurves, key: BandKey, context: DayContext) -> None:
    """Note the values in the context of a band that is being issued."""
    for name, values in _by_name(curves.settings, context).items():
        kept = values.clip(-_LARGEST_KEPT, _LARGEST_KEPT).astype(np.float32)
        curves.table.put(key.day - key.horizon, _column(name, key), kept)


def as_issued(
    curves: SeriesCurves, resolved: ResolvedSettings, key: BandKey, context: DayContext
) -> DayContext | None:
    """Return the context with the values that this band was issued with, or None if none of them are kept.

    Parameters
    ----------
    curves
        The stored days, which may have other slots and other sources than `resolved` gives.
    context
        The band's day, as the sources have it now.
    """
    settings = resolved.series
    values, found = _by_name(settings, context), False
    for name, present in values.items():
        if (kept := _kept(curves, resolved, name, key)) is not None:
            # What has not been overwritten keeps all its digits, so that the same band is made again.
            changed = np.abs(kept - present) > np.abs(present) * np.finfo(np.float32).eps
            if changed.any() and _is_plausible(curves, name, np.abs(kept - present)[changed]):
                values[name] = np.where(changed, kept, present)
            found = True
    if not found:
        return None
    forecast = values.get(settings.forecast_from or "")
    if context.covariates is None:
        return replace(context, forecast=forecast)
    return replace(
        context, forecast=forecast, covariates=np.array([*map(values.get, settings.all_covariates)])
    )


def _by_name(settings: SeriesSettings, context: DayContext) -> dict[str, FloatArray]:
    values: dict[str, FloatArray] = {}
    if context.covariates is not None:
        values |= dict(zip(settings.all_covariates, context.covariates, strict=True))
    if context.forecast is not None and settings.forecast_from:
        values[settings.forecast_from] = context.forecast
    return values


def _column(name: str, key: BandKey) -> str:
    # A slash would mark it as a column that a rebuild makes again.
    return f"issued@{key.horizon}@{key.update_time or ''}@{name.replace('/', '%2F')}"


def _kept(curves: SeriesCurves, resolved: ResolvedSettings, name: str, key: BandKey) -> FloatArray | None:
    """Return a source's kept values on the present grid, with NaN in slots that they do not reach."""
    table, column = curves.table, _column(name, key)
    row = key.day - key.horizon - table.first_day
    if column not in table or not 0 <= row < len(table) or np.isnan(table[column][row, 0]):
        return None
    kept, old, new = table[column][row].astype(float), curves.settings.calendar, resolved.series.calendar
    if old == new:
        return np.asarray(kept)
    before, after = old.slots(key.day), new.slots(key.day)
    if not len(before):
        return None
    old_middles, middles = ((slots.edges[:-1] + slots.edges[1:]) / 2 for slots in (before, after))
    values = np.interp(middles, old_middles, before.from_grid(kept))
    values[(middles < before.edges[0]) | (middles > before.edges[-1])] = np.nan
    aggregation = resolved.sources[name].aggregation
    return after.to_grid(values * (new.slot_minutes / old.slot_minutes if aggregation.is_amount else 1))


def _is_plausible(curves: SeriesCurves, name: str, revisions: FloatArray) -> bool:
    covariates = curves.settings.all_covariates
    past = (
        curves.table["covariates"][:, covariates.index(name)] if name in covariates else curves.table["curve"]
    )
    past = past[np.isfinite(past)]
    return bool(len(past) and revisions.mean() <= _LARGEST_REVISION * past.std())
