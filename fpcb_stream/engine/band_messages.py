"""A model's band, which is on the grid, as the message for a day's real slots."""

import math
import re
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE, format_instant, to_instant
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.published import Fields, Published
from fpcb_stream.model import Band
from fpcb_stream.model.band import Ranges
from fpcb_stream.settings import SeriesSettings


def message_id(name: str, key: BandKey) -> str:
    """The id of a band's message, and of its coverage message."""
    suffix = "" if key.update_time is None else f"/{key.update_time}"
    return f"{name}/{date.fromordinal(key.day).isoformat()}/{key.horizon}{suffix}"


def total_factor(settings: SeriesSettings) -> float:
    """What the sum of a day's slots is multiplied by to give its total: 1 for amounts, or a slot's hours."""
    return 1.0 if settings.aggregation.is_amount else settings.slot_minutes / 60


def total_unit(settings: SeriesSettings) -> str | None:
    """The unit of a day's total. It is None unless the slots are amounts or rates, or have no unit.

    >>> [total_unit(SeriesSettings(unit=unit)) for unit in ("kW", "m³/h", "L/s", "°C", "EUR/MWh", "")]
    ['kWh', 'm³', 'L/s·h', None, None, '']
    """
    unit = settings.unit
    if settings.aggregation.is_amount or not unit:
        return unit
    if re.fullmatch("[mkMG]?(W|VA|var|VAr|A)", unit, re.IGNORECASE):
        return f"{unit}h"
    if unit.endswith("/h"):
        return unit.removesuffix("/h")
    return f"{unit}·h" if unit.endswith(("/s", "/min", "/d", "W/m²")) else None


def message_head(kind: str, name: str, key: BandKey, issued_at: datetime) -> Fields:
    """The first fields of a band's message, and of its coverage message."""
    fields = {
        "schema": 1,
        "type": kind,
        "id": message_id(name, key),
        "series": name,
        "issued_at": format_instant(to_instant(issued_at)),
        "day": date.fromordinal(key.day).isoformat(),
        "horizon": key.horizon,
        "revision": 1,
    }
    return fields if key.update_time is None else fields | {"update_time": key.update_time}


def band_message(
    name: str, settings: SeriesSettings, key: BandKey, band: Band, issued_at: datetime, first_slot: int = 0
) -> Published:
    """The message of a day's band, or of an update if the key has a time, from the real `first_slot` on."""
    slots, levels = settings.calendar.slots(key.day), band.levels
    quantiles = settings.quantiles if len(band.quantiles) else ()
    covariates = settings.all_covariates
    edges = 1 + 2 * len(levels)
    curves: FloatArray = np.empty((edges + len(quantiles) + len(covariates), slots.grid_size))
    curves[0], curves[1:edges:2], curves[2:edges:2] = band.forecast, band.lower, band.upper
    if quantiles:
        curves[edges : edges + len(quantiles)] = band.quantiles
    if covariates:
        curves[-len(covariates) :] = 0 if band.effects is None else band.effects
    if not np.isfinite(curves).all():
        raise ValueError("the band is not finite")
    factor, unit = total_factor(settings), total_unit(settings)
    fields = message_head("band" if key.update_time is None else "update", name, key, issued_at) | {
        "timezone": settings.timezone,
        "unit": settings.unit,
        "data_through": date.fromordinal(key.day - key.horizon).isoformat(),
        "bands": [{"level": level, "calibrated": band.calibrated[row]} for row, level in enumerate(levels)],
        "method": band.method,
        "history_days": band.history_days,
        "warnings": list(band.warnings),
        "quantiles": [{"quantile": share} for share in quantiles],
        "effects": [{"covariate": covariate} for covariate in covariates],
        "total": _summary(band.total, levels, factor, unit=unit, slot_factor=factor),
        "mean": _summary(band.mean, levels, unit=settings.unit, slot_factor=1 / len(slots)),
        "running_total": _summary(band.running_total, levels, factor, unit=unit, slot_factor=factor),
        "peak": None,
        "thresholds": [
            {"name": label, "value": value, "probability": probability}
            for (label, value), probability in zip(settings.thresholds.items(), band.exceedance, strict=False)
        ],
    }
    if band.peak is not None:
        slot = band.peak_slot or 0
        if not slots.regular:  # the clocks may skip the grid's slot, or repeat it
            slot = int(abs(slots.grid_index - slot).argmin())
        fields["peak"] = _summary(band.peak, levels, time=format_instant(int(slots.edges[slot])))
    curves = (curves if slots.regular else slots.from_grid(curves))[:, first_slot:]
    return Published(fields, int(slots.edges[first_slot]), settings.slot_minutes * MINUTE, curves)


def around(band: Published, settings: SeriesSettings, forecast: FloatArray) -> Published:
    """The band with this forecast wherever it has a value, and its edges and quantiles moved by as much."""
    forecast, moved = np.where(np.isfinite(forecast), forecast, band.forecast), band.curves.copy()
    rows = slice(1, len(moved) - len(band.effects))
    moved[0], moved[rows] = forecast, settings.aggregation.clamp(moved[rows] + (forecast - band.forecast))
    return replace(band, curves=moved)


def _summary(
    ranges: Ranges | None, levels: tuple[float, ...], factor: float = 1.0, **others: object
) -> Fields | None:
    if ranges is None:
        return None
    if not math.isfinite(ranges.forecast + sum(ranges.lower) + sum(ranges.upper)):
        raise ValueError("the band's ranges are not finite")
    by_level = zip(levels, ranges.lower, ranges.upper, ranges.calibrated, strict=True)
    return {
        "forecast": factor * ranges.forecast,
        "ranges": [
            {"level": level, "lower": factor * lower, "upper": factor * upper, "calibrated": calibrated}
            for level, lower, upper, calibrated in by_level
        ],
        **others,
    }
